"""From a table of counts to the parts that differ.

The reads are simulated. The diet triples one taxon, cuts another to a third, and leaves the rest.
Its samples are also read about five times less deeply, which makes more of their counts zero.
"""

import numpy as np
import pandas as pd

import pymc_zerocens as zc

rng, n = np.random.default_rng(0), 120
taxa = [f"taxon_{letter}" for letter in "abcdefghij"]
treated = np.arange(n) % 2 == 1
abundance = np.geomspace(100, 1, 10) * rng.lognormal(0, 0.5, (n, 10))
abundance[treated] *= [1, 3, 1, 1, 1, 1 / 3, 1, 1, 1, 1]
depth = rng.poisson(np.where(treated, 200, 1000))
df = pd.DataFrame(rng.multinomial(depth, zc.closure(abundance)), columns=taxa)
df["arm"] = np.where(treated, "diet", "control")

fit = zc.fit(df, taxa, "arm", method="laplace", random_seed=1)
print(fit, str(fit.check_zeros(random_seed=1)).split("\n\n")[0], sep="\n\n")

table = fit.effects("arm", kind="ratio", reference="median")
print("\nRatios against the median taxon's, with 90% intervals:")
print(table[["share", "share_lower", "share_upper", "q_value"]].round(3))
print("\nThese differ:", ", ".join(table.query("q_value < 0.1").index.get_level_values("part")))

fit.plot_differences("arm")[0].figure.savefig("count_differences.png", dpi=100)
print("\nWrote count_differences.png.")

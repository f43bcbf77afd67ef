"""From a laboratory's file to a regression, a completed table and a biplot.

The soils are simulated, in mg/kg. Those on basalt have twice the nickel and chromium. Two
laboratories measured them, with different detection limits, and a few values of zinc were lost.
"""

import numpy as np
import pandas as pd

import pymc_zerocens as zc

rng, n = np.random.default_rng(0), 150
elements = ["Ba", "Zn", "Cr", "Ni", "Pb", "As"]
rock, lab = rng.choice(["granite", "basalt"], n), rng.choice(["A", "B"], n)
ore = np.outer(rng.normal(size=n), [0, 0.4, 0, 0, 0.5, 0.6])
true = [200, 60, 30, 10, 20, 4] * np.exp(ore + rng.normal(0, 0.2, (n, 6)))
true[rock == "basalt"] *= [1, 1, 2, 2, 1, 1]
soils = pd.DataFrame(true.round(1), columns=elements).assign(rock=rock, lab=lab)
for element, limit in {"Ni": np.where(lab == "A", 6, 12), "As": np.full(n, 3)}.items():
    soils[element] = np.where(soils[element] < limit, [f"<{x}" for x in limit], soils[element])
soils.loc[::15, "Zn"] = np.nan
soils.to_csv("soils.csv", index=False)

df = pd.read_csv("soils.csv")
fit = zc.fit(df, elements, "rock", missing="model", method="laplace", random_seed=1)
print(fit, str(fit.check_zeros(random_seed=1)).split("\n\n")[0], sep="\n\n")

table = fit.effects("rock", kind="ratio", reference="Ba")
print("\nRatios against barium's, with 90% intervals:")
print(table[["share", "share_lower", "share_upper"]].round(2))
print("\nAs reported:", df.head(), "\nCompleted:", fit.impute().head().round(1), sep="\n")

fit.plot_biplot(by="rock").figure.savefig("soil_biplot.png", dpi=100)
print("\nWrote soils.csv and soil_biplot.png.")

"""The simulated example of Tsagris and Alharbi, with its ternary and contour figures."""

import matplotlib.pyplot as plt
import mpltern  # noqa: F401
import numpy as np
import pandas as pd
import pymc as pm

import pymc_zerocens as zc

MU, COV = [0.625, 0.821], [[0.149, -0.2], [-0.2, 1.523]]

sampler = zc.ZeroCensoredMvNormal.dist(MU, COV, censoring="paper", size=(200, 500))
samples = pm.draw(sampler, random_seed=1)
fits = [zc.fit_em(sample, censoring="paper") for sample in samples]
results = np.array(
    [
        [*em.mu, *em.cov[np.triu_indices(2)], np.sum(sample == 0)]
        for sample, em in zip(samples, fits)
    ]
)
rows = {
    "truth": [*MU, 0.149, -0.2, 1.523, np.nan],
    "printed, for the paper's sample": [0.656, 0.788, 0.129, -0.132, 1.477, 197],
    "mean of 200 simulated samples": results.mean(axis=0),
    "their standard deviation": results.std(axis=0),
}
names = ["μ₁", "μ₂", "Σ₁₁", "Σ₁₂", "Σ₂₂", "zeros"]
print(pd.DataFrame(rows, index=names).T.round(3).to_string(na_rep=""))

x = pd.DataFrame(samples[0], columns=["x1", "x2", "x3"])
figure, axes = plt.subplots(
    1, 2, figsize=(10, 4.6), subplot_kw={"projection": "ternary"}, layout="constrained"
)
zc.plot_ternary(x, ax=axes[0])
zc.plot_ternary(x, fit=zc.fit_em(x, censoring="paper"), ax=axes[1])
figure.savefig("paper_example.png", dpi=90)
print("Wrote paper_example.png.")

"""The simulated example of Tsagris and Alharbi, with its ternary and contour figures."""

import matplotlib.pyplot as plt
import mpltern  # noqa: F401
import numpy as np
import pandas as pd
import pymc as pm

import pymc_zerocens as zc

MU, COV = [0.625, 0.821], [[0.149, -0.2], [-0.2, 1.523]]

sampler = zc.ZeroCensoredMvNormal.dist(MU, COV, censoring="paper", size=500)
x = pd.DataFrame(pm.draw(sampler, random_seed=1), columns=["x1", "x2", "x3"])
print(
    f"{(x == 0).any(axis=1).sum()} of 500 simulated rows have a zero. The paper's sample had 197."
)

em = zc.fit_em(x, censoring="paper")
rows = {
    "truth": [*MU, 0.149, -0.2, 1.523],
    "printed, for the paper's sample": [0.656, 0.788, 0.129, -0.132, 1.477],
    "ours, for this sample": [*em.mu, *em.cov[np.triu_indices(2)]],
}
print(pd.DataFrame(rows, index=["μ₁", "μ₂", "Σ₁₁", "Σ₁₂", "Σ₂₂"]).T.round(3))

figure, axes = plt.subplots(
    1, 2, figsize=(10, 4.6), subplot_kw={"projection": "ternary"}, layout="constrained"
)
zc.plot_ternary(x, ax=axes[0])
zc.plot_ternary(x, fit=em, ax=axes[1])
figure.savefig("paper_example.png", dpi=90)
print("Wrote paper_example.png.")

"""How far the value that replaces a zero moves a log-ratio regression. The data are simulated.

The predictor moves latent share from food to drink, which is zero in about a fifth of the rows.
Rent has no zeros and no latent effect.
"""

import numpy as np

import pymc_zerocens as zc
from tests.datasets import centred_noise, from_latent
from tests.studies.rivals import replace_zeros

COEF = np.array([[0.45, 0.3, 0.19, 0.06], [-0.03, 0, 0, 0.03]])
VALUES = 1e-2, 1e-3, 1e-4, 1e-6, 1e-9
RENT, DRINK = 1, 3


def simulate(z, rng):
    return from_latent(COEF[0] + np.outer(z, COEF[1]) + centred_noise(rng, (len(z), 4), 0.06))


def log_ratio_fit(x, X, value, noise):
    """Centred log-ratio slopes, and the change in drink's expected share from z = −1 to 1."""
    y = zc.alpha_transform(replace_zeros(x, value), 0)
    coef = np.linalg.lstsq(X, y)[0]
    spread = noise @ np.linalg.cholesky(np.cov((y - X @ coef).T)).T
    return summarise(coef, spread, lambda y: zc.inverse_alpha_transform(y, 0), zc.helmert(4))


def summarise(coef, spread, to_shares, to_parts):
    low, high = (to_shares(coef[0] + z * coef[1] + spread).mean(axis=0) for z in (-1, 1))
    return *(coef[1] @ to_parts)[[DRINK, RENT]], (high - low)[DRINK]


def run(n_replicates=500):
    rng = np.random.default_rng(0)
    low, high = (simulate(np.full(10**6, z), rng).mean(axis=0) for z in (-1, 1))
    results = {name: [] for name in [*VALUES, "Zero-censored"]}
    for _ in range(int(n_replicates)):
        z, noise = rng.normal(size=300), rng.normal(size=(4000, 3))
        x, X = simulate(z, rng), np.column_stack([np.ones(300), z])
        for value in VALUES:
            results[value].append(log_ratio_fit(x, X, value, noise))
        em = zc.fit_em(x, X)
        results["Zero-censored"].append(
            summarise(em.coef, noise @ em.chol.T, zc.censor, zc.helmert(4) / 4)
        )
    yield "Zeros become", "Slope of drink", "Slope of rent", "Change in drink's share"
    for name, rows in results.items():
        yield name, *(f"{m:.3f} ({s:.3f})" for m, s in zip(np.mean(rows, 0), np.std(rows, 0)))
    yield "Truth", "0.030", "0", f"{(high - low)[DRINK]:.3f}"

"""Smooths and unpenalised splines on simulated curves: the error, and what 90% bands cover."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.datasets import centred_noise, from_latent, quick_fit

CURVES = {
    "straight": lambda x: 2 * x - 1,
    "wavy": lambda x: np.sin(3 * np.pi * x),
    "bump": lambda x: 2 * np.exp(-(((x - 0.4) / 0.15) ** 2)) - 1,
}
# The first spline has as many columns as the smooth, and the second as many as people often take.
FORMULAS = "s(x)", "cr(x, df=11)", "bs(x, df=5)"
LEVEL, CHANGE, SD = np.array([0.5, 0.35, 0.15]), np.array([-0.1, 0.02, 0.08]), 0.12
GRID = np.linspace(0.02, 0.98, 25)


class Result(NamedTuple):
    """For each point of the grid and each part's expected share."""

    error: np.ndarray
    covered: np.ndarray


def simulate(curve, x, rng):
    w = LEVEL + np.outer(CURVES[curve](x), CHANGE)
    return from_latent(w + centred_noise(rng, w.shape, SD))


@cache
def truth(curve):
    rng = np.random.default_rng(0)
    return np.array([simulate(curve, np.full(40_000, x), rng).mean(axis=0) for x in GRID])


def fit_curve(curve, formula, seed, draws=500, n_rows=200):
    rng = np.random.default_rng(seed)
    x = np.r_[0, rng.uniform(size=n_rows - 2), 1]
    table = pd.DataFrame(simulate(curve, x, rng)).assign(x=x)
    fit = quick_fit(table, range(3), formula, alpha=1, chains=1, draws=draws, random_seed=seed)
    new = pd.DataFrame({"x": GRID})
    share = fit.predict(new, n_points=256, random_seed=seed, progressbar=False)["share"][0].values
    lower, upper = np.quantile(share, [0.05, 0.95], axis=0)
    return Result(
        share.mean(axis=0) - truth(curve), (lower < truth(curve)) & (truth(curve) < upper)
    )


def run(*curves, n_replicates=100):
    yield "Curve", "Formula", "RMS error, points of share", "90% bands cover, %"
    for curve in curves or CURVES:
        for formula in FORMULAS:
            results = [fit_curve(curve, formula, seed) for seed in range(n_replicates)]
            error = np.sqrt(np.mean([result.error**2 for result in results]))
            covered = 100 * np.array([result.covered.mean() for result in results])
            coverage = f"{covered.mean():.0f} ± {covered.std() / np.sqrt(n_replicates):.0f}"
            yield curve, f"`{formula}`", f"{100 * error:.2f}", coverage

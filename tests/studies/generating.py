"""Parameters from the documented priors, and tables from those, by NumPy and SciPy alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import pymc_zerocens as zc
from pymc_zerocens.censoring.draws import draw
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.prior_scales import LEAST_CLASS_SCALE
from tests.plain import zero_sum_cov

SLOPE, GROUP = 0.05, 0.08
PATH = "ar(t, by=g)"


class Case(NamedTuple):
    """``options`` has some of "hurdle", "student" (with a spread), "available" and "rank".

    ``term`` is "corr" for correlated group effects, or "ar" for a path in each group besides.
    With "hurdle" it may have "classes", for three. With a ``total`` the rows are counts. With
    a ``limit`` they are amounts whose totals vary about 1, and a twentieth of the cells is blank.
    """

    censoring: str
    n_parts: int
    n_rows: int
    residual: float
    alpha: float = 1.0
    n_groups: int = 0
    options: tuple = ()
    intercept: float = 0.1
    term: str = ""
    total: int = 0
    limit: float = 0.0


class Simulated(NamedTuple):
    """``truth`` has the variables of a fit, and ``keywords`` are for fit."""

    table: pd.DataFrame
    formula: str
    keywords: dict
    truth: dict


def project(w, present):
    """Onto the simplex of the present parts, by bisection for the threshold."""
    w = np.where(present, w, -np.inf)
    level = w.max(axis=1, keepdims=True) - 0.5
    for step in 0.5 ** np.arange(2, 55):
        level += step * np.sign(np.maximum(w - level, 0).sum(axis=1, keepdims=True) - 1)
    return np.maximum(w - level, 0)


def simulate(case, rng):
    D, n, H = case.n_parts, case.n_rows, zc.helmert(case.n_parts)

    def zero_sum(scale, size):
        return rng.multivariate_normal(np.zeros(D - 1), H @ zero_sum_cov(scale, D) @ H.T, size) @ H

    z, formula = np.linspace(-1.5, 1.5, n), "1"
    table, truth = pd.DataFrame({"z": z}), {"coef": 1 / D + zero_sum(case.intercept, 1)}
    priors = {"Intercept": {"mean": np.full(D, 1 / D), "scale": case.intercept}}
    keywords = {"censoring": case.censoring, "alpha": case.alpha, "priors": priors}
    mean = np.tile(truth["coef"], (n, 1))
    if case.n_groups:
        table["g"] = rng.permutation(np.repeat(range(case.n_groups), [1, 2, 4, 8, 13, 20]))
        formula, priors["z"], priors["1|g"] = "z + (1 | g)", SLOPE, GROUP
        truth["coef"] = np.vstack([truth["coef"], zero_sum(SLOPE, 1)])
        truth["1|g_scale"] = np.abs(rng.normal(0, GROUP, D))
        truth["1|g"] = zero_sum(truth["1|g_scale"], case.n_groups)
        if case.term == "corr":
            scatter = 4 * H @ zero_sum_cov(truth["1|g_scale"], D) @ H.T
            L = np.linalg.cholesky(stats.invwishart(4 + D - 2, scatter).rvs(random_state=rng))
            formula, truth["1|g_chol"] = "z + corr(1 | g)", L[np.tril_indices(D - 1)]
            truth["1|g"] = rng.normal(size=(case.n_groups, D - 1)) @ L.T @ H
        mean += np.outer(z, truth["coef"][1]) + truth["1|g"][table["g"]]
    if case.term == "ar":
        table["t"] = np.array([0, 1, 2, 3, 4.5, 7, 8, 9])[table.groupby("g").cumcount() % 8]
        formula = f"{formula} + {PATH}"
        priors[PATH] = {"scale": 2 * GROUP, "shortest": 1, "longest": 20}
        mean += _path(table, D, rng, truth)

    root = _residual(case, rng, keywords, truth)
    if case.options:
        shares = _with_options(case, rng, mean, root, table, keywords, truth)
    else:
        chol = np.linalg.cholesky(H @ root.T @ root @ H.T) * D / case.alpha
        shares = draw(find_rule(case.censoring), mean @ H.T * D / case.alpha, chol, case.alpha, rng)
    if case.total:
        keywords["counts"], shares = True, rng.multinomial(case.total, shares)
    if case.limit:
        keywords |= {"limits": case.limit, "missing": "model"}
        shares = shares * rng.lognormal(0, 1, (n, 1))
        shares = np.where(rng.random((n, D)) < 0.05, np.nan, shares * (shares >= case.limit))
    return Simulated(pd.DataFrame(shares).join(table), formula, keywords, truth)


def _path(table, D, rng, truth):
    """Each step is that of independent autoregressions, given that they then sum to zero."""
    scale = truth[f"{PATH}_scale"] = np.abs(rng.normal(0, 2 * GROUP, D))
    timescale = stats.geninvgauss(0, 2 / 20**0.5, scale=20**0.5).rvs(D, random_state=rng)
    levels, where = np.unique(table[["g", "t"]], axis=0, return_inverse=True)
    path = np.zeros((len(levels), D))
    for i, (moved, gap) in enumerate(np.diff(levels, axis=0, prepend=-1)):
        rho = np.zeros(D) if moved else np.exp(-gap / timescale)
        variance = scale**2 * (1 - rho**2)
        free = rng.normal(rho * path[i - 1], np.sqrt(variance))
        path[i] = free - variance * free.sum() / variance.sum()
    truth |= {PATH: path, f"{PATH}_timescale": timescale}
    return path[where.ravel()]


def _residual(case, rng, keywords, truth):
    """A root of the covariance of the latent shares."""
    D, H, df = case.n_parts, zc.helmert(case.n_parts), case.n_parts + 10
    if "rank" in case.options:
        keywords["rank"], keywords["priors"]["Residual"] = 2, case.residual
        own = truth["own_sd"] = rng.lognormal(np.log(case.residual), 0.5, D)
        truth["loadings"] = rng.normal(0, own[:, None] / np.sqrt(2), (D, 2))
        return np.vstack([truth["loadings"].T, np.diag(own)]) @ H.T @ H
    keywords["priors"]["Residual"] = {"scale": case.residual, "df": df}
    cov = stats.invwishart(df, df * H @ zero_sum_cov(case.residual, D) @ H.T).rvs(random_state=rng)
    truth["chol"] = np.linalg.cholesky(cov)[np.tril_indices(D - 1)] * D / case.alpha
    return np.linalg.cholesky(cov).T @ H


def _classes(z, D, rng, keywords, truth):
    """What each row's class adds to its mean, its scale, and what it adds to its log-odds."""
    keywords |= {"classes": 3, "membership": "z"}
    scales = {"": (0.2, (3, D)), "spread_": (0.3, 3), "hurdle_": (0.8, (3, D))}
    for role, (scale, shape) in scales.items():
        keywords["priors"][f"{role}classes".replace("_", ":")] = scale
        truth[f"{role}class_offset"] = rng.normal(0, scale, shape)
    keywords["priors"] |= {"membership:Intercept": 0.7, "membership:z": 0.7}
    coef = rng.normal(0, 0.7, (2, 3))
    coef = truth["membership_coef"] = coef - coef.mean(axis=1, keepdims=True)
    chances = special.softmax(coef[0] + z * coef[1], axis=1)
    kind = np.array([rng.choice(3, p=own) for own in chances])
    logs, shift = truth["spread_class_offset"], truth["class_offset"][kind]
    logs = np.log(np.exp(2 * logs) + LEAST_CLASS_SCALE**2 * np.exp(2 * logs).mean()) / 2
    scale = np.exp(logs - chances.mean(axis=0) @ logs)[kind, None]
    return shift - shift.mean(axis=1, keepdims=True), scale, truth["hurdle_class_offset"][kind]


def _with_options(case, rng, mean, root, table, keywords, truth):
    (n, D), priors, z = mean.shape, keywords["priors"], table["z"].to_numpy()[:, None]
    noise, psi = rng.normal(size=(n, len(root))) @ root, np.ones((n, D))
    if "student" in case.options:
        keywords |= {"tails": "student", "spread": "z"}
        priors |= {"nu": {"mean": 8, "shape": 4}, "spread:z": 0.3}
        nu, truth["spread_coef"] = rng.gamma(4, 8 / 4), rng.normal(0, 0.3, 1)
        truth["nu"] = np.array(nu)
        noise *= np.exp(z * truth["spread_coef"]) * np.sqrt(nu / rng.chisquare(nu, (n, 1)))
    if "hurdle" in case.options:
        keywords["hurdle"] = dict.fromkeys(range(D), "z")
        priors |= {"hurdle:Intercept": {"mean": 1.2, "scale": 0.7}, "hurdle:z": 0.5}
        truth["hurdle_coef"] = rng.normal([[1.2], [0]], [[0.7], [0.5]], (2, D))
        log_odds = truth["hurdle_coef"][0] + z * truth["hurdle_coef"][1]
        if "classes" in case.options:
            shift, scale, rise = _classes(z, D, rng, keywords, truth)
            mean, noise, log_odds = mean + shift, noise * scale, log_odds + rise
        psi = special.expit(log_odds)
    w = mean + noise
    if "available" in case.options:  # for equal typical shares, which the study then gives to fit
        keywords["available"] = {0: "first", 1: "second"}
        table["first"], table["second"] = np.arange(n) % 2, np.arange(n) % 3 > 0
        psi[:, :2] *= table[["first", "second"]].to_numpy(float)
        w = w / (psi > 0).mean(axis=1, keepdims=True)
    present = np.zeros((n, D), bool)
    while (empty := ~present.any(axis=1)).any():
        present[empty] = rng.random((empty.sum(), D)) < psi[empty]
    return zc.closure(project(w, present) ** (1 / case.alpha))

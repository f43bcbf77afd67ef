"""Simulation-based calibration of fit, with fixed priors. It also writes calibration.png.

Parameters are drawn with NumPy and SciPy from the documented priors, not by the model. The
posterior's kernel is compiled once, and each replicate hands it new data.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.censoring import find_rule
from pymc_zerocens.censoring.density import Rows
from pymc_zerocens.censoring.draws import draw
from tests.datasets import quick_fit
from tests.plain import zero_sum_cov

KEPT, THIN = 99, 4
SLOPE, GROUP = 0.05, 0.08


class Case(NamedTuple):
    censoring: str
    n_parts: int
    n_rows: int
    residual: float
    alpha: float = 1.0
    n_groups: int = 0


CASES = {
    "facet3": Case("facet", 3, 40, 0.3, alpha=0.7),
    "facet6": Case("facet", 6, 40, 0.25),
    "ray4": Case("ray", 4, 40, 0.25),
    "hierarchical": Case("facet", 3, 48, 0.25, n_groups=6),
    "paper3": Case("paper", 3, 200, 0.4),
}


def replicate(case, rng):
    """The truth's rank in each quantity, the divergences, and the rows with three or more zeros."""
    D, n, df = case.n_parts, case.n_rows, case.n_parts + 10
    H, rule = zc.helmert(D), find_rule(case.censoring)
    to_y = H.T * D / case.alpha

    def zero_sum(scale, size):
        return rng.multivariate_normal(np.zeros(D - 1), H @ zero_sum_cov(scale, D) @ H.T, size) @ H

    priors = {
        "Intercept": {"mean": np.full(D, 1 / D), "scale": 0.1},
        "Residual": {"scale": case.residual, "df": df},
    }
    cov = stats.invwishart(df, df * H @ zero_sum_cov(case.residual, D) @ H.T).rvs(random_state=rng)
    truth = {"coef": 1 / D + zero_sum(0.1, 1), "cov": H.T @ cov @ H}
    z, g, X, formula = np.linspace(-1.5, 1.5, n), np.zeros(n, int), np.ones((n, 1)), "1"
    if case.n_groups:
        g = rng.permutation(np.repeat(range(case.n_groups), [1, 2, 4, 8, 13, 20]))
        X, formula = np.column_stack([X, z]), "z + (1 | g)"
        priors |= {"z": SLOPE, "1|g": GROUP}
        truth["coef"] = np.vstack([truth["coef"], zero_sum(SLOPE, 1)])
        truth["1|g_scale"] = np.abs(rng.normal(0, GROUP, D))
        truth["1|g"] = zero_sum(truth["1|g_scale"], case.n_groups)

    def parameters(at):
        w = X @ at["coef"] + (at["1|g"][g] if case.n_groups else 0)
        return w @ to_y, np.linalg.cholesky(to_y.T @ at["cov"] @ to_y)

    x = draw(rule, *parameters(truth), case.alpha, rng)
    if not x.any(axis=0).all():  # fit refuses this, and a choice by the data alone biases nothing
        return replicate(case, rng)
    fit = quick_fit(
        pd.DataFrame(x).assign(z=z, g=g), range(D), formula, censoring=case.censoring,
        alpha=case.alpha, priors=priors, chains=1, tune=200, draws=KEPT * THIN, random_seed=rng,
    )  # fmt: skip
    rows = Rows.of(x, case.alpha, rule)

    def quantities(at):
        rest = [at[name].ravel() for name in truth if name != "cov"]
        return np.hstack([*rest, at["cov"][np.tril_indices(D)], rows.logp(*parameters(at)).sum()])

    kept = {name: fit.idata["posterior"][name].to_numpy()[0, ::THIN] for name in truth}
    values = np.array([quantities({name: kept[name][i] for name in kept}) for i in range(KEPT)])
    divergences = int(fit.idata["sample_stats"]["diverging"].sum())
    return np.sum(values < quantities(truth), axis=0), divergences, np.mean((x == 0).sum(1) >= 3)


def ecdf_counts(ranks):
    return np.sum(ranks[..., None] <= np.arange(KEPT), axis=0)


def extremity(counts, n):
    """The smallest pointwise binomial tail of each ECDF."""
    table = stats.binom(n, np.arange(1, KEPT + 1) / (KEPT + 1))
    k = np.arange(n + 1)[:, None]
    return np.minimum(table.cdf(k), table.sf(k - 1))[counts, np.arange(KEPT)].min(axis=-1)


def judge(ranks):
    """How many ECDFs leave the simultaneous 95% band, the adjusted p-value, and the band's tail.

    The band's tail probability is found by simulation, with Bonferroni's rule over the quantities.
    """
    n, n_quantities = ranks.shape
    uniform = np.random.default_rng(0).multinomial(n, [1 / (KEPT + 1)] * (KEPT + 1), 100_000)
    null = extremity(uniform.cumsum(axis=1)[:, :-1], n)
    tail, found = np.quantile(null, 0.05 / n_quantities), extremity(ecdf_counts(ranks), n)
    return int(np.sum(found < tail)), min(1, n_quantities * np.mean(null <= found.min())), tail


def calibrate(name, n_replicates):
    rng = np.random.default_rng(list(CASES).index(name))
    return [np.array(a) for a in zip(*(replicate(CASES[name], rng) for _ in range(n_replicates)))]


def run(*names, n_replicates=200):
    names = names or list(CASES)
    size = 2.6 * len(names), 2.6
    figure, axes = plt.subplots(
        1, len(names), figsize=size, sharey=True, layout="constrained", squeeze=False
    )
    yield (
        "Case",
        "Rows with 3+ zeros",
        "Quantities",
        "Outside the band",
        "Adjusted p",
        "Divergences",
    )
    for name, ax in zip(names, axes[0]):
        ranks, divergences, many = calibrate(name, n_replicates)
        outside, p_value, tail = judge(ranks)
        at = np.arange(1, KEPT + 1) / (KEPT + 1)
        band = stats.binom.ppf([[tail], [1 - tail]], n_replicates, at) / n_replicates - at
        ax.fill_between(at, *band, color="0.85")
        ax.plot(at, (ecdf_counts(ranks) / n_replicates - at).T, color="tab:blue", lw=0.6)
        ax.set(title=name, xlabel="Fractional rank", ylim=(-0.36, 0.36))
        yield (
            name,
            f"{many.mean():.0%}",
            ranks.shape[1],
            outside,
            f"{p_value:.2f}",
            divergences.sum(),
        )
    axes[0, 0].set_ylabel("ECDF minus uniform")
    figure.savefig("calibration.png", dpi=90)

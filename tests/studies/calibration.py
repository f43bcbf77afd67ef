"""Simulation-based calibration of fit, with fixed priors. It also writes calibration.png."""

import os
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from pymc_zerocens.answers.posterior import Draw
from tests.datasets import quick_fit
from tests.studies.generating import Case, simulate

KEPT, THIN = 99, 4
CASES = {
    "facet3": Case("facet", 3, 40, 0.3, alpha=0.7),
    "facet6": Case("facet", 6, 40, 0.25),
    "ray4": Case("ray", 4, 40, 0.25),
    "hierarchical": Case("facet", 3, 48, 0.25, n_groups=6),
    "paper3": Case("paper", 3, 200, 0.4),
    "hurdle": Case("facet", 6, 48, 0.2, n_groups=6, options=("hurdle",)),
    "student": Case("facet", 4, 48, 0.2, alpha=0.7, options=("student",)),
    "available": Case("facet", 5, 48, 0.2, alpha=0.7, options=("available",)),
    "rank": Case("facet", 30, 48, 0.08, options=("rank",), intercept=0.03),
    "corr": Case("facet", 3, 48, 0.2, n_groups=6, term="corr"),
    "ar": Case("facet", 3, 48, 0.2, n_groups=6, term="ar"),
    "classes": Case("facet", 4, 60, 0.15, options=("hurdle", "classes")),
    "counts20": Case("facet", 4, 48, 0.12, alpha=0.5, n_groups=6, total=20),
    "counts1000": Case("facet", 4, 48, 0.15, alpha=0.5, options=("hurdle",), total=1000),
    "counts_rank": Case("facet", 8, 48, 0.05, 0.5, options=("rank",), intercept=0.04, total=20),
    "limits": Case("facet", 4, 48, 0.1, alpha=0.5, options=("student",), limit=0.03),
}


def replicate(case, rng):
    """The true and drawn quantities, the divergences, and the rows with three or more zeros."""
    table, formula, keywords, truth = simulate(case, rng)
    D, x = case.n_parts, table[list(range(case.n_parts))].to_numpy()
    if (
        not (x > 0).any(axis=0).all()
    ):  # fit refuses this, and a choice by the data alone biases nothing
        return replicate(case, rng)
    # Like the priors, the typical shares are fixed here, where fit would read them from the data.
    with mock.patch("pymc_zerocens.design.availability.typical_shares", lambda *_: np.ones(D) / D):
        short = {"chains": 1, "tune": 150, "draws": KEPT * THIN, "random_seed": rng}
        fit = quick_fit(table, range(D), formula, **keywords, **short)
    spec, points = fit._spec, fit._spec.points(fit._data.observed)

    def quantities(at):
        derived = {name: own.formula(at) for name, own in spec.derived.items()}
        residual = derived["sd"] if spec.rank else derived["cov"][np.tril_indices(D)]
        names = [name for name in truth if "class" not in spec.free[name].dims]
        rest = [at[name].ravel() for name in names if name not in ("chol", "loadings")]
        if spec.mixture:  # these do not depend on the labels
            size = derived["class_size"]
            rest += [np.sort(size), np.sort(derived["class_scale"])]
            rest += [np.sort(at["membership_coef"][1])]
            rest += [size @ derived[f"{role}class_intercept"] for role in ("", "hurdle_")]
        loglik = Draw(spec, at).latent(spec.data.designs).logp(points).sum()
        return np.hstack([*rest, residual, loglik])

    kept = {name: fit.idata["posterior"][name].to_numpy()[0, ::THIN] for name in truth}
    values = np.array([quantities({name: kept[name][i] for name in kept}) for i in range(KEPT)])
    divergences = int(fit.idata["sample_stats"]["diverging"].sum())
    return np.vstack([quantities(truth), values]), divergences, np.mean((x == 0).sum(1) >= 3)


def ranks_of(values):
    """The truth's, for ``values`` of shape (replicate, truth and draws, quantity)."""
    return np.sum(values[:, 1:] < values[:, :1], axis=1)


def judge_jointly(values):
    """The p-value of the truth's distance from the draws' centre, in all quantities at once.

    That distance has a uniform rank too. It sees an error that many quantities share from a few
    replicates, where each quantity alone needs hundreds.
    """
    z = (values - values.mean(axis=1, keepdims=True)) / (values.std(axis=1, keepdims=True) + 1e-300)
    ranks = ranks_of(np.sum(z**2, axis=2, keepdims=True))
    return 2 * stats.norm.sf(
        abs(stats.norm.ppf((ranks + 0.5) / (KEPT + 1)).sum()) / len(ranks) ** 0.5
    )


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


def kept(name, n_replicates):
    """A case's replicates, which stay in the folder that ZEROCENS_FITS names, if it is set."""
    if not (folder := os.environ.get("ZEROCENS_FITS")):
        return calibrate(name, n_replicates)
    if not (path := Path(folder, f"calibration_{name}_{n_replicates}.npz")).exists():
        np.savez(path, *calibrate(name, n_replicates))
    return list(np.load(path).values())


def calibrate(name, n_replicates):
    rng = np.random.default_rng(list(CASES).index(name))
    return [np.array(a) for a in zip(*(replicate(CASES[name], rng) for _ in range(n_replicates)))]


def run(*names, n_replicates=200):
    names = names or list(CASES)
    shape = -(-len(names) // 4), min(len(names), 4)
    figure, axes = plt.subplots(
        *shape,
        figsize=(2.6 * shape[1], 2.6 * shape[0]),
        sharey=True,
        layout="constrained",
        squeeze=False,
    )
    yield (
        "Case",
        "Rows with 3+ zeros",
        "Quantities",
        "Outside the band",
        "Adjusted p",
        "Joint p",
        "Divergences",
    )
    for name, ax in zip(names, axes.flat):
        values, divergences, many = kept(name, n_replicates)
        ranks = ranks_of(values)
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
            f"{judge_jointly(values):.2f}",
            divergences.sum(),
        )
    for ax in axes.flat[len(names) :]:
        ax.remove()
    figure.supylabel("ECDF minus uniform", size="medium")
    figure.savefig("calibration.png", dpi=90)

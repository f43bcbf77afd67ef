"""Weights, clusters and strata, against weighted least squares and against simulated truths."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.sampling.survey import sandwich
from tests import datasets
from tests.answers.fits import SAMPLES
from tests.datasets import centred_noise, quick_fit
from tests.studies import designs


def table(rng, n=500):
    """No zeros, so that at alpha = 1 the model is a linear regression of the shares."""
    z = rng.normal(size=n)
    x = np.outer(z, [0.02, -0.02, 0]) + centred_noise(rng, (n, 3), 0.03) + np.array([0.5, 0.3, 0.2])
    return pd.DataFrame(x).assign(z=z, weight=np.exp(25 * x[:, 0] + 0.3 * z), one=7.0)


def coef(rows, **options):
    draws = quick_fit(rows, range(3), "z", alpha=1, draws=1000, **options).idata["posterior"][
        "coef"
    ]
    return draws.mean(SAMPLES).to_numpy(), draws.std(SAMPLES).to_numpy()


def test_the_draws_have_the_sandwichs_centre_and_width(rng):
    rows = table(rng)
    X, x, w = (
        np.column_stack([np.ones(500), rows.z]),
        rows[[0, 1, 2]].to_numpy(),
        rows.weight.values,
    )
    influence = np.linalg.solve(X.T * w @ X, X.T * w)
    errors = np.sqrt(influence**2 @ (x - X @ influence @ x) ** 2)
    mean, sd = coef(rows, weights="weight")
    assert (np.abs(mean - influence @ x) < 0.15 * errors).all()
    assert_allclose(sd, errors, rtol=0.15)
    assert np.mean(errors / coef(rows)[1]) > 1.3  # so an unweighted width would not pass


def test_equal_weights_give_the_unweighted_fit(rng):
    rows = table(rng)
    (mean, sd), plain = coef(rows, weights="one"), coef(rows)
    assert (np.abs(mean - plain[0]) < 0.15 * sd).all()
    assert_allclose(sd, plain[1], rtol=0.15)


def test_weights_that_leave_a_few_rows_to_carry_the_fit_are_warned_of(rng):
    rows = table(rng, 2000).assign(weight=np.where(np.arange(2000) < 8, 1e4, 1))
    with pytest.warns(UserWarning, match="a few rows carry the fit"):
        quick_fit(rows, range(3), alpha=1, weights="weight")


def test_the_stretch_is_the_sandwich_and_keeps_the_draws_on_a_bent_ridge(rng):
    """A ratio of 2 doubles a variance, however wide the draws are. Its noise does not."""
    away = rng.normal(size=(20_000, 2)) * [1, 30]
    stretched = sandwich._stretch(away, np.array([[2, 0.2], [0.2, 2]]))
    assert stretched.var(axis=0) / away.var(axis=0) == pytest.approx([2, 2], rel=0.03)


def linearised(rows, influence, residuals):
    """The standard errors of a stratified cluster sample, by the textbook's sum."""
    variance = 0
    for _, stratum in rows.reset_index(drop=True).groupby("stratum"):
        clusters = [own.index for _, own in stratum.groupby("psu")]
        totals = np.array([influence[:, own] @ residuals[own] for own in clusters])
        variance += len(totals) / (len(totals) - 1) * np.sum((totals - totals.mean(0)) ** 2, 0)
    return np.sqrt(variance)


def widths(draws):
    return np.diff(np.quantile(draws, [0.05, 0.95], axis=(0, 1)), axis=0)[0]


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "weight", "clusters": "psu", "strata": "stratum", "draws": 1000},
        {"clusters": "psu", "strata": "stratum", "method": "laplace", "draws": 1000},
        {"clusters": "psu", "method": "laplace", "draws": 1000},
        {"weights": "weight", "strata": "stratum", "method": "laplace", "draws": 1000},
    ],
)
def test_a_design_gives_the_width_of_linearisation_with_students_quantile(rng, options):
    rows, number = table(rng, 720), np.arange(720) // 60
    rows[[0, 1, 2]] += centred_noise(rng, (12, 3), 0.01)[number]
    rows[[0, 1, 2]] += centred_noise(rng, (4, 3), 0.02)[number // 3]
    rows["stratum"] = number // 3 if "strata" in options else 0
    rows["psu"] = number % 3 if "strata" in options else number
    if "clusters" not in options:
        rows["psu"] = range(720)
    X, x = np.column_stack([np.ones(720), rows.z]), rows[[0, 1, 2]].to_numpy()
    w = rows[options.get("weights", "one")].to_numpy()
    influence = np.linalg.solve(X.T * w @ X, X.T * w)
    df = rows.groupby(["stratum", "psu"]).ngroups - rows.stratum.nunique()
    expected = 2 * scipy.stats.t.ppf(0.95, df) * linearised(rows, influence, x - X @ influence @ x)
    fit = zc.fit(
        rows, range(3), "z", alpha=1, chains=2, random_seed=0, progressbar=False, **options
    )
    assert_allclose(widths(fit.idata["posterior"]["coef"]), expected, rtol=0.2)


def test_the_diets_mean_shares_have_the_width_of_linearisation():
    rows, parts = datasets.load("diet_us")
    x, w = zc.closure(rows[parts].to_numpy()), (rows.weight / rows.weight.sum()).to_numpy()
    fit = quick_fit(
        rows, parts, weights="weight", clusters="psu", strata="stratum", alpha=0.7, draws=500
    )
    share = fit.predict(rows[:1], n_points=256, progressbar=False)["share"]
    expected = 2 * scipy.stats.t.ppf(0.95, 16) * linearised(rows, w[None], x - w @ x)
    assert_allclose(widths(share), expected, rtol=0.2)


@pytest.mark.parametrize("weight", [100.0, 10_000.0])
def test_a_light_subgroup_with_its_own_line_gets_its_own_fit(rng, weight):
    x, small = rng.normal(size=300), np.arange(300) >= 150
    rows = table(rng, 300).assign(x=x, f=np.where(small, "small", "big"))
    fit = quick_fit(rows, range(3), "f * x", weights=np.where(small, 1, weight), alpha=1, draws=400)
    found = fit.effects("x", step=1, by="f", progressbar=False).loc["small"]
    X, y = np.column_stack([np.ones(150), x[small]]), rows.loc[small, [0, 1, 2]].to_numpy()
    hat = np.linalg.pinv(X)
    errors = np.sqrt(hat[1] ** 2 @ (y - X @ hat @ y) ** 2)
    assert (np.abs(found["share"] - hat[1] @ y) < 0.3 * errors).all()
    assert_allclose(found["share_upper"] - found["share_lower"], 2 * 1.645 * errors, rtol=0.2)


def test_the_weight_of_a_group_as_a_whole_gives_the_populations_mean_and_spread(rng):
    """Groups far above the mean in the first part were five times as likely to be drawn."""
    effects = centred_noise(rng, (900, 3), 0.03)
    w = np.where(effects[:, 0] > 0.02, 1.0, 5.0)
    drawn = np.flatnonzero(rng.random(900) < 1 / w)
    g = drawn.repeat(4)
    x = np.array([0.4, 0.3, 0.3]) + effects[g] + centred_noise(rng, (len(g), 3), 0.02)
    rows = pd.DataFrame(x).assign(g=g, w=w[g])
    draws = quick_fit(rows, range(3), "(1 | g)", weights="w", alpha=1).idata["posterior"]
    means, share = x.reshape(-1, 4, 3).mean(axis=1), w[drawn] / w[drawn].sum()
    errors = np.sqrt(share**2 @ (means - share @ means) ** 2)
    assert means[:, 0].mean() > 0.4 + 5 * errors[0]
    assert (np.abs(draws["coef"].mean(SAMPLES)[0] - share @ means) < 0.3 * errors).all()
    assert_allclose(draws["coef"].std(SAMPLES)[0], errors, rtol=0.25)
    between = share @ (means - share @ means) ** 2 - 0.02**2 / 4
    assert_allclose(draws["1|g_sd"].mean(SAMPLES), np.sqrt(between), rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"clusters": "g"}])
def test_so_does_that_of_a_path(rng, options):
    """Units that start above the mean were four times as likely to be drawn."""
    paths = [centred_noise(rng, (150, 3), 0.03)]
    for _ in range(3):
        paths.append(0.9 * paths[-1] + centred_noise(rng, (150, 3), 0.013))
    w = np.where(paths[0][:, 0] > 0, 1.0, 4.0)
    drawn = rng.random(150) < 1 / w
    x = np.array([0.4, 0.3, 0.3]) + np.stack(paths, axis=1)[drawn]
    x, share = x + centred_noise(rng, x.shape, 0.01), w[drawn] / w[drawn].sum()
    g, t = np.divmod(np.arange(4 * len(x)), 4)
    rows = pd.DataFrame(x.reshape(-1, 3)).assign(g=g, t=t, w=share[g])
    fit = quick_fit(rows, range(3), "ar(t, by=g)", weights="w", alpha=1, draws=500, **options)
    coef, means = fit.idata["posterior"]["coef"], x.mean(axis=1)
    errors = np.sqrt(share**2 @ (means - share @ means) ** 2)
    assert means[:, 0].mean() > (share @ means + 2.5 * errors)[0]
    assert (np.abs(coef.mean(SAMPLES)[0] - share @ means) < 0.6 * errors).all()
    assert_allclose(coef.std(SAMPLES)[0], errors, rtol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["faint_groups", "hurdle", "spread", "crossed"])
def test_weights_that_tell_nothing_do_not_inflate_the_spread_of_groups(rng, name):
    found = [designs.errors(name, rng, draws=200)["group sd"] for _ in range(4)]
    _, error, sd = np.mean(found, axis=(0, 2))
    assert abs(error) < sd


def test_nor_the_wiggliness_of_a_smooth(rng):
    """Weights of 1 and 100 leave about the heavy rows, whose own fit is the reference."""
    heavy = np.arange(1000) < 100
    rows = table(rng, 1000).assign(w=np.where(heavy, 100, 1))
    weighted, alone = (
        quick_fit(own, range(3), "s(z)", alpha=1, draws=300, **options).summary().loc["sd(s(z))"]
        for own, options in [(rows, {"weights": "w"}), (rows[heavy], {})]
    )
    assert weighted["mean"].mean() < 1.3 * alone["mean"].mean()


def test_groups_that_span_clusters_allow_for_them(rng):
    """Rows that repeat within their cluster tell as much as one row each."""
    g = np.arange(200) % 5
    x = np.array([0.4, 0.3, 0.3]) + centred_noise(rng, (5, 3), 0.05)[g]
    rows = pd.DataFrame(x + centred_noise(rng, x.shape, 0.03)).assign(g=g, psu=range(200))

    def sd(own, **options):
        fit = quick_fit(own, range(3), "(1 | g)", alpha=1, draws=400, **options)
        effects = fit.idata["posterior"]["1|g"]
        return float((effects - effects.mean("g")).std(SAMPLES).mean())

    assert sd(pd.concat([rows] * 6), clusters="psu") == pytest.approx(sd(rows), rel=0.15)

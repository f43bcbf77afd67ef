"""Fits of counts and of limits recover what was simulated, and complete the table."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from pymc_zerocens.compat import arviz
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.sampling.laplace.differences import Differences
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.laplace.mode import first_target
from tests.cells.tables import ALPHA, PARTS, SD, laplace, true_shares, two_arms, two_laboratories
from tests.model.cases import prepare

COUNTS, SHARES = two_arms(np.random.default_rng(0), 400)
SHOWN, AMOUNTS = two_laboratories(np.random.default_rng(0), 400)
IS_BLANK = np.random.default_rng(1).random(AMOUNTS.shape) < 0.05
SHOWN[PARTS] = SHOWN[PARTS].mask(IS_BLANK)
LIMITS = {"limits": dict.fromkeys(PARTS, "limit"), "missing": "model", "alpha": 0.2}
IS_HIDDEN = ~(SHOWN[PARTS].to_numpy() > 0)


@pytest.fixture(scope="module")
def counted():
    return laplace(COUNTS, PARTS, "arm", alpha=ALPHA)


@pytest.fixture(scope="module")
def limited():
    return laplace(SHOWN, PARTS, "lab", **LIMITS)


def means(fit, name):
    return fit.idata["posterior"][name].mean(("chain", "draw")).to_numpy()


def test_the_fit_says_how_it_read_the_cells(counted, limited):
    assert "counts" in repr(counted)
    assert f"{np.sum(IS_HIDDEN & ~IS_BLANK)} cells are under a detection limit" in repr(limited)


def test_two_limits_make_no_difference_between_laboratories(limited):
    def of_the_rarest(fit):
        return fit.effects("lab", kind="ratio", prob=0.99, progressbar=False).iloc[-1]

    assert of_the_rarest(limited)["share_lower"] < 1 < of_the_rarest(limited)["share_upper"]
    assert of_the_rarest(laplace(SHOWN.dropna(), PARTS, "lab"))["share_lower"] > 1


@pytest.mark.parametrize("rank", [None, 1])
def test_the_noise_of_counting_is_not_taken_for_spread(rank, rng):
    shares = true_shares(rng, 4000, np.array([0.26, 0.22, 0.2, 0.17, 0.15]), SD)
    counts = pd.DataFrame(rng.multinomial(10, shares))
    fit = laplace(counts, range(5), counts=True, alpha=ALPHA, rank=rank)
    assert means(fit, "sd").mean() == pytest.approx(SD, rel=0.1)


def test_totals_of_a_million_give_the_fit_of_exact_shares(rng):
    counts = pd.DataFrame(rng.multinomial(10**6, true_shares(rng, 200, sd=0.04)))
    fits = [laplace(counts, range(5), counts=kind, alpha=ALPHA) for kind in (True, False)]
    first, second = (fit.summary() for fit in fits)
    assert (abs(first["mean"] - second["mean"]) <= 0.15 * second["sd"] + 1e-9).all()


def test_estimated_shares_beat_a_pseudo_count(counted):
    found, padded = counted.impute(progressbar=False), zc.closure(COUNTS[PARTS].to_numpy() + 0.5)
    assert_allclose(found.sum(axis=1), 1)
    errors = [np.mean((np.sqrt(x) - np.sqrt(SHARES)) ** 2) for x in (found.to_numpy(), padded)]
    assert errors[0] < errors[1]


def test_the_completed_table_keeps_what_was_seen_and_the_limits(limited):
    for found in limited.impute(progressbar=False), limited.impute(draws=1, random_seed=0):
        found = found.to_numpy()
        assert_array_equal(found[~IS_HIDDEN], AMOUNTS[~IS_HIDDEN])
        assert (found <= SHOWN[["limit"]].to_numpy())[IS_HIDDEN & ~IS_BLANK].all()


def test_drawn_tables_cover_the_hidden_values(limited):
    tables = limited.impute(draws=99, random_seed=0, progressbar=False).to_numpy()
    ordered = np.sort(tables.reshape(99, *AMOUNTS.shape), axis=0)
    assert 0.85 <= np.mean(((ordered[4] <= AMOUNTS) & (ordered[94] >= AMOUNTS))[IS_HIDDEN]) <= 0.95


def test_a_part_that_a_new_table_lacks_is_predicted(limited, rng):
    new, truth = two_laboratories(rng, 100)
    found = limited.impute(new.drop(columns="b"), progressbar=False)["b"]
    errors = np.log(found / truth[:, 1])
    assert abs(errors.mean()) < 0.15 and errors.std() < np.log(truth[:, 1]).std() * 1.1


def test_fits_that_read_the_cells_differently_are_not_compared(counted):
    exact = laplace(COUNTS, PARTS, "arm", alpha=ALPHA, counts=False)
    scores = {"counts": counted.loo(progressbar=False), "exact": exact.loo(progressbar=False)}
    with pytest.raises(ValueError) as error:
        arviz().compare(scores)
    assert "counts" in str(error.value.__cause__ or error.value)


@pytest.mark.parametrize("name", ["counted", "limited"])
def test_the_integral_is_found_accurate(name, request):
    found = request.getfixturevalue(name).check_approximation(draws=1, random_seed=0)
    assert found.n_rows > 100 and abs(found.table.loc["mean_row_error", "estimate"]) < 0.02


@pytest.mark.parametrize(
    ("name", "table", "formula", "options"),
    [("counted", COUNTS, "arm", {"alpha": ALPHA}), ("limited", SHOWN, "lab", LIMITS)],
)
def test_dask_gives_the_fit_of_pandas(name, table, formula, options, request):
    fit = request.getfixturevalue(name)
    found = laplace(dd.from_pandas(table, 3), PARTS, formula, **options).summary()
    assert (abs(found["mean"] - fit.summary()["mean"]) <= 0.2 * found["sd"] + 1e-9).all()


def test_em_recovers_the_mean_of_counts_and_of_limits():
    for table, truth, options in [
        (COUNTS[PARTS], SHARES, {"counts": True, "alpha": ALPHA}),
        (SHOWN[PARTS][1::2], AMOUNTS[1::2], {"limits": 10, "missing": "model", "alpha": 0.2}),
    ]:
        found, whole = zc.fit_em(table, **options), zc.fit_em(truth, alpha=options["alpha"])
        assert found.converged
        assert_allclose(found.mu, whole.mu, atol=0.15 * np.sqrt(np.diag(whole.cov)).max())


def test_the_biplot_separates_groups_that_differ(rng):
    kind = np.arange(120) % 2
    latent = np.array([[0.35, 0.1, 0.2, 0.2, 0.15], [0.1, 0.35, 0.2, 0.2, 0.15]])
    shares = np.vstack([true_shares(rng, 1, latent[k], 0.03) for k in kind])
    table = pd.DataFrame(rng.multinomial(80, shares), columns=PARTS).assign(kind=kind.astype(str))
    ax = laplace(table, PARTS, counts=True, alpha=ALPHA).plot_biplot(by=table["kind"])
    first, second = (dots.get_offsets()[:, 0] for dots in ax.collections)
    assert first.max() < second.min() or second.max() < first.min()
    tips = {text.get_text(): text.xy[0] for text in ax.texts}
    assert tips["a"] * first.mean() > 0 and tips["b"] * second.mean() > 0


@pytest.mark.slow
def test_the_chance_of_a_true_zero_allows_for_the_choice_of_the_power(rng):
    """Totals of 30 hardly tell a true zero from a small share. How little varies with the table."""
    ratios = {30: [], np.inf: []}
    for _ in range(3):
        table = two_arms(rng, 150, (30, 30))[0]
        chosen = laplace(table, PARTS, counts=True)
        fits = chosen, laplace(table, PARTS, counts=True, alpha=chosen.alpha)
        for total, found in ratios.items():
            chances = (x.predict(table[:1], totals=total, random_seed=0)["p_zero"] for x in fits)
            free, fixed = (float(x.sel(part="e").std()) for x in chances)
            found.append(free / (fixed + 1e-9))
    assert_allclose(ratios[30], 1, atol=0.1)
    assert min(ratios[np.inf]) > 1 and np.median(ratios[np.inf]) > 1.5


@pytest.mark.parametrize("options", [{"tails": "student"}, {"weights": np.arange(400) % 2 + 1}])
def test_an_option_does_not_start_hidden_cells_at_zero(options):
    """At a small power that is a hundred sds off, and it would scale the priors too."""
    fits = [laplace(SHOWN, PARTS, **LIMITS | {"alpha": 0.01} | more) for more in ({}, options)]
    assert_allclose(*(means(fit, "sd") for fit in fits), rtol=0.15)


def test_warm_starts_keep_the_energy_of_a_trajectory(rng):
    """Sites that lag behind the parameters would act as friction, and narrow the posterior."""
    table = pd.DataFrame(rng.poisson(np.geomspace(5, 0.05, 40) * rng.lognormal(0, 1, (150, 40))))
    spec, start = prepare("1", table, range(40), counts=True, rank=2, alpha=0.2)
    warm = first_target(Likelihood.of(spec), start)
    centre, density = warm.composed.points([start])[0], warm.density()
    ends, angles = rng.normal(size=(2, len(centre))), np.linspace(0, 2 * np.pi, 50)
    path = centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ ends
    slopes = np.array([density(point)[1] for point in path])
    work_round_the_loop = np.sum((slopes[1:] + slopes[:-1]) / 2 * np.diff(path, axis=0))
    assert abs(work_round_the_loop) < 0.3


def test_a_jump_between_centres_leaves_no_trace_in_the_curvature(rng):
    """Warm starts have an error, which a difference would divide by its step."""
    spec, start = prepare("1", pd.DataFrame(rng.poisson(0.7, (100, 12))), range(12), counts=True)
    warm = first_target(Likelihood.of(spec), start)
    cold = replace(warm, likelihood=warm.likelihood.cold())
    centres = warm.composed.points([start]) + rng.normal(size=(3, warm.composed.size))
    steps = 0.02 * np.eye(warm.composed.size)[:8]
    found, expected = (Differences(Gradients(x.density), centres)(steps) for x in (warm, cold))
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)

    samples, direction = warm.composed.values(centres), 0.01 * (np.eye(12)[0] - 1 / 12)
    found, expected = (
        Curvature(x.likelihood, samples).times("mean", direction) for x in (warm, cold)
    )
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)

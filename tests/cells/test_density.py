"""The integral over a row's open cells, against the reference values and its limiting cases."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert

from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.limits import LimitedAmounts
from tests.cells.tables import hidden_soils
from tests.studies.generating import project

CASES = json.loads((Path(__file__).parents[1] / "reference" / "logp_cells.json").read_text())
COUNTS = [case for case in CASES if "counts" in case]
AMOUNTS = [case for case in CASES if "counts" not in case]
pytestmark = pytest.mark.parametrize("form", [Full, Factors])


def latent_of(case, form, nu=None):
    loadings, sd, mu, psi = (np.array(case[name]) for name in ("loadings", "sd", "mu", "psi"))
    H, psi = helmert(len(sd)), psi[None] if psi.min() < 1 else None
    if form is Factors:
        return Latent(FACET, case["alpha"], mu[None] @ H, Factors(loadings, sd), psi, None, nu)
    cov = H @ (loadings @ loadings.T + np.diag(sd**2)) @ H.T
    return Latent(FACET, case["alpha"], mu[None], Full(np.linalg.cholesky(cov)), psi, None, nu)


def observed_in(case):
    if "counts" in case:
        return Counts(np.array([case["counts"]], float))
    limits = [np.inf if limit is None else limit for limit in case["limit"]]
    return LimitedAmounts(np.array([case["amounts"]]), np.array([limits]))


def logp(case, form, observed=None):
    observed = observed_in(case) if observed is None else observed
    return latent_of(case, form).logp(observed.points(case["alpha"], FACET, form))[0]


def errors(cases, form):
    return np.abs([logp(case, form) - case["logp"] for case in cases])


def test_counts_have_the_reference_values(form):
    found, totals = errors(COUNTS, form), np.array([sum(case["counts"]) for case in COUNTS])
    assert found[totals >= 30].mean() <= 0.02 and found[totals >= 30].max() <= 0.1
    assert found[totals < 30].max() <= 0.3


def test_limits_and_blanks_have_the_reference_values(form):
    found = errors(AMOUNTS, form)
    assert found.mean() <= 0.02 and found.max() <= 0.05


@pytest.mark.parametrize("are_counts", [False, True])
def test_rows_with_one_seen_part_have_their_simulated_chance(form, are_counts, rng):
    """These are the hardest for the sweeps, with other parts that are either absent or large.

    The first part shows 3. Each other is blank, or else a count of 0 or under a limit of 0.3.
    """
    is_blank = np.array([(False, *rest) for rest in product([False, True], repeat=3)][:-1])
    cells, misses = np.tile([3.0, 0, 0, 0], (len(is_blank), 1)), []
    observed = LimitedAmounts(cells, np.where(is_blank, np.inf, 0.3))
    if are_counts:
        observed = Counts(np.where(is_blank, np.nan, cells))
    for alpha in [0.2, 0.5, 1] * 4:
        case = {"alpha": alpha, "mu": rng.normal(size=3), "sd": rng.lognormal(0, 0.3, 4)}
        case |= {"loadings": rng.normal(0, 0.4, (4, 1)), "psi": rng.choice([0.7, 0.99, 1], 4)}
        found = latent_of(case, form).call(observed.points(alpha, FACET, form), np.ones(7))
        assert all(np.isfinite(gradient).all() for gradient in found.gradients.values())

        noise = rng.normal(size=(20_000, 5)) @ np.vstack([case["loadings"].T, np.diag(case["sd"])])
        is_present = rng.random(noise.shape) < case["psi"]
        latent = (case["mu"] @ helmert(4) + noise)[is_present[:, 0]] * alpha / 4
        x = project(latent, is_present[is_present[:, 0]]) ** (1 / alpha)
        ratios = x[x[:, 0] > 0, None, 1:] / x[x[:, 0] > 0, None, :1] * ~is_blank[:, 1:]
        shown = (1 + ratios.sum(axis=2)) ** -3 if are_counts else (ratios < 0.1).all(axis=2)
        chances = shown.sum(axis=0) / len(noise)
        misses += list((found.logp - np.log(chances + 1e-9))[chances > 0.005])
    # A second mode can be missed, but a value that is too high would attract an optimiser.
    assert np.isfinite(misses).all() and np.median(np.abs(misses)) < 0.1 and max(misses) < 0.3


def test_trace_elements_beside_major_ones_have_a_value_at_any_power(form, rng):
    table, parts, limits, _ = hidden_soils(rng)
    observed = read_data(table, parts, "1", FACET, "raise", limits=limits).observed
    for alpha in 1, 0.5:
        points = observed.points(alpha, FACET, form)
        mean, sd = points.y.mean(axis=0, keepdims=True), points.y.std(axis=0)
        cov = (
            Full(np.linalg.cholesky(np.cov(points.y.T)))
            if form is Full
            else Factors(sd[:, None], sd)
        )
        assert np.isfinite(Latent(FACET, alpha, mean, cov, None, None, None).logp(points)).all()


def test_the_gradient_is_the_slope_of_the_value(form, rng):
    for case in CASES[::3]:
        latent = latent_of(case, form, 5.0 if form is Full else None)
        points = observed_in(case).points(case["alpha"], FACET, form)
        for name, gradient in latent.call(points, np.ones(1)).gradients.items():
            owner = latent.cov if name in vars(latent.cov) else latent
            at = np.atleast_1d(getattr(owner, name))
            direction = 0.3 * rng.normal(size=at.shape) * (at < 1 if name == "psi" else 1)
            values = []
            for step in 1e-4, -1e-4:
                moved = replace(owner, **{name: at + step * direction})
                moved = moved if owner is latent else replace(latent, cov=moved)
                values.append(moved.call(points, np.ones(1)).logp[0])
            slope = (values[0] - values[1]) / 2e-4
            assert np.sum(gradient * direction) == pytest.approx(slope, abs=3e-3), name


def test_under_a_hurdle_it_is_so_with_one_seen_part_and_in_any_company(form, rng):
    """Such rows go without the second-order terms, and about one in twenty does not settle."""
    gaps, changes = [], []
    for alpha in [0.3, 0.6, 1] * 3:
        case = {"alpha": alpha, "mu": rng.normal(size=3), "sd": rng.lognormal(0, 0.3, 4)}
        case |= {"loadings": rng.normal(0, 0.4, (4, 1)), "psi": rng.choice([0.5, 0.8, 0.97], 4)}
        limits = np.where(rng.random((16, 4)) < 0.3, np.inf, rng.lognormal(-0.5, 1, (16, 4)))
        points = LimitedAmounts(np.eye(4)[np.arange(16) % 4], limits).points(alpha, FACET, form)
        latent = latent_of(case, form)
        mean, step = np.repeat(latent.mean, 16, axis=0), 1e-3 * rng.normal(size=latent.mean.shape)
        here, ahead, behind = (
            replace(latent, mean=mean + k * step).call(points, np.ones(16)) for k in (0, 1, -1)
        )
        gaps += list((ahead.logp - behind.logp) / 2 - here.gradients["mean"] @ step[0])
        changes += [
            latent.call(points.take([i]), np.ones(1)).logp - here.logp[i] for i in range(16)
        ]
    assert np.quantile(np.abs(gaps), 0.9) < 1e-6 and np.quantile(np.abs(changes), 0.9) < 1e-4


def test_a_limit_of_zero_is_a_true_zero(form):
    for case in AMOUNTS:
        amounts = np.array([case["amounts"]])
        found = logp(case, form, LimitedAmounts(amounts, np.zeros(amounts.shape)))
        assert found == pytest.approx(logp(case, form, ExactShares.of(amounts)), abs=1e-10)


def test_huge_totals_weigh_the_parameters_as_exact_shares_do(form):
    for case in COUNTS[::5]:
        shares = (np.array([case["counts"]]) + 1.0) / (sum(case["counts"]) + len(case["counts"]))
        moved = case | {"mu": list(np.array(case["mu"]) + 0.1)}
        changes = [
            logp(moved, form, observed) - logp(case, form, observed)
            for observed in (Counts(np.round(shares * 1e9)), ExactShares.of(shares))
        ]
        assert_allclose(*changes, atol=1e-3)


def test_a_row_that_shows_nothing_has_the_probability_1(form):
    case = AMOUNTS[0]
    zeros = np.zeros((1, len(case["sd"])))
    assert logp(case, form, Counts(zeros)) == 0
    assert logp(case, form, LimitedAmounts(zeros, zeros + np.inf)) == 0

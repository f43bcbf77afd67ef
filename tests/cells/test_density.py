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
        misses += [(alpha, x) for x in (found.logp - np.log(chances + 1e-9))[chances > 0.005]]
    powers, misses = np.transpose(misses)
    assert np.median(np.abs(misses)) < 0.1 and np.abs(misses[powers < 1]).max() < 0.3
    # At a power of 1, a blank's ratio to a part near zero has a long tail, which can be missed.
    # But a value that is too high would attract an optimiser.
    assert np.isfinite(misses).all() and misses.max() < 0.3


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
    """Such rows are summed over their patterns of presence, which share blocks with other rows."""
    gaps, changes = [], []
    for alpha in [0.01, 0.3, 0.6, 1] * 2:
        case = {"alpha": alpha, "mu": rng.normal(size=3), "sd": rng.lognormal(0, 0.3, 4)}
        case |= {"loadings": rng.normal(0, 0.4, (4, 1)), "psi": rng.choice([0.5, 0.8, 0.97], 4)}
        limits = rng.choice([np.inf, 1, 1, 0], (16, 4)) * rng.lognormal(-0.5, 1, (16, 4))
        limits[np.arange(16), np.arange(1, 17) % 4] = 0.5
        points = LimitedAmounts(np.eye(4)[np.arange(16) % 4], limits).points(alpha, FACET, form)
        latent = latent_of(case, form)
        rows = {name: np.repeat(getattr(latent, name), 16, axis=0) for name in ("mean", "psi")}
        here = replace(latent, **rows).call(points, np.ones(16))
        for name, size in ("mean", 1e-3), ("psi", 1e-4):
            step = size * rng.normal(size=rows[name].shape[1])
            ahead, behind = (
                replace(latent, **{name: rows[name] + k * step}).call(points, np.ones(16)).logp
                for k in (1, -1)
            )
            gaps += list(((ahead - behind) / 2 - here.gradients[name] @ step) / size)
        changes += [
            latent.call(points.take([i]), np.ones(1)).logp - here.logp[i] for i in range(16)
        ]
    assert np.quantile(np.abs(gaps), 0.98) < 1e-3 and np.abs(changes).max() < 1e-4


def test_a_hurdle_on_limits_makes_no_jump_in_a_rows_value(form, rng):
    """One Gaussian jumped by tenths of a nat between the modes, which spoiled curvatures."""
    path, limits = np.linspace(-2, 2, 200)[:, None], np.full((200, 3), 0.4)
    points = LimitedAmounts(np.tile([1.0, 0, 0], (200, 1)), limits).points(0.01, FACET, form)
    for _ in range(10):
        case = {"alpha": 0.01, "mu": rng.normal(size=2), "sd": rng.lognormal(-0.5, 0.3, 3)}
        case |= {"loadings": rng.normal(0, 0.3, (3, 1)), "psi": np.array([1, 0.95, 0.7])}
        latent = latent_of(case, form)
        mean = latent.mean + path * rng.normal(0, 0.5, latent.mean.shape)
        values = replace(latent, mean=mean).call(points, np.ones(200)).logp
        assert np.abs(np.diff(values, 2)).max() < 0.01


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

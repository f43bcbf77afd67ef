"""A few random combinations of options, and the faults that others showed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.answers.fits import pointwise
from tests.faults_inputs import CENTRE, PARTS, QUICK, QUIET, fit, panel, table
from tests.studies import combinations


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 23, 35, 42, 43, 79, 94, 145, 147])
def test_a_combination_holds_to_its_truths(seed):
    assert combinations.faults(seed) == {}


@pytest.fixture
def shares(rng):
    return table(CENTRE + rng.normal(0, 0.2, (80, 3)))


@pytest.mark.parametrize("options", [{"tails": "student"}, {"weights": np.ones(81)}])
def test_a_row_with_nothing_seen_adds_nothing_to_em_under_options(shares, options):
    with_empty_row = shares.reindex(range(81))
    found = zc.fit_em(with_empty_row, missing="model", **options, **QUIET)
    expected = zc.fit_em(shares, tails=options.get("tails", "normal"), **QUIET)
    assert found.loglik == pytest.approx(expected.loglik, abs=0.01)


def test_a_blank_is_no_zero_by_rule_in_em(shares):
    is_available = shares["c"] > 0
    shares.loc[shares.index[is_available][:20], "c"] = np.nan
    listed, given = (
        zc.fit_em(shares, missing="model", available=available, **QUIET)
        for available in (["c"], {"c": is_available})
    )
    assert listed.loglik == pytest.approx(given.loglik)


def test_new_rows_have_the_limits_of_their_laboratory(shares):
    laboratory = np.arange(len(shares)) % 2
    limits = np.array([0.1, 0.25])[laboratory]
    cells = shares["c"].astype(object).mask(shares["c"] < limits, [f"<{x}" for x in limits])
    df = shares.assign(c=cells, laboratory=laboratory)
    fitted = fit(df, draws=10)
    expected = fitted.predict(**QUIET)["p_zero"]
    assert_allclose(fitted.predict(df, **QUIET)["p_zero"], expected, atol=1e-9)


def test_a_total_is_odd_only_if_no_cell_hides_some_of_it(rng):
    amounts = 100 * rng.dirichlet([5, 5, 5], 80)
    amounts[:5, 0], amounts[5, 1], amounts[6, 2] = 0, np.nan, 500
    with pytest.warns(UserWarning, match="1 row has a total other than the 100"):
        zc.fit_em(amounts, limits=30, missing="model", **QUIET)


def test_a_path_passes_a_time_with_nothing_seen(rng):
    df = panel(rng, times=10, units=4, phi=0.9)
    df.loc[21, PARTS] = np.nan
    kept, dropped = (
        fit(x, "ar(t, by=unit)", missing="model", draws=50).predict(df, **QUIET)["share"]
        for x in (df, df.dropna())
    )
    assert_allclose(kept.mean(("chain", "draw")), dropped.mean(("chain", "draw")), atol=0.01)


@pytest.mark.parametrize(("counts", "n_parts"), [(False, 7), (True, 4)])
def test_one_stratum_leaves_the_widths_of_a_right_model(rng, counts, n_parts):
    """The sandwich's differences are far smaller than the error of a warm start."""
    shares = zc.censor(rng.normal(0, 3, (600, n_parts - 1)))
    df = pd.DataFrame(rng.multinomial(12, shares) if counts else shares).assign(stratum=0)
    plain, designed = (
        zc.fit(df, range(n_parts), counts=counts, strata=strata, draws=100, **QUICK).summary()
        for strata in (None, "stratum")
    )
    assert_allclose(designed["sd"], plain["sd"], rtol=0.25)


@pytest.mark.parametrize("classes", [1, 2])
@pytest.mark.filterwarnings("ignore:Other classes")
def test_loo_scores_a_row_of_total_zero_as_certain(shares, rng, classes):
    totals = np.r_[0, 0, 0, np.full(len(shares) - 3, 30)]
    df = pd.DataFrame(rng.multinomial(totals, shares), columns=PARTS)
    score = fit(df, counts=True, classes=classes, draws=100).loo(**QUIET)
    assert_allclose(pointwise(score)[:3], 0, atol=1e-8)
    assert (score.pareto_k[:3] < 0.5).all()

"""K-fold cross-validation."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import logsumexp

import pymc_zerocens as zc
from pymc_zerocens.answers.held_out import predictive_density
from pymc_zerocens.regression.kfold import assign_folds, forward_folds
from tests.answers.fits import elpd, pointwise, thinned
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k|The chains have not mixed|Sampling had")
SHORT = {"draws": 150, "tune": 100, "cores": 1}


def test_kfold_agrees_with_loo_and_ranks_models(fitted, table):
    found, loo = fitted.kfold(4, **SHORT), fitted.loo()
    gap = pointwise(found) - pointwise(loo)
    assert abs(gap.sum()) < 3 * np.sqrt(gap.size) * gap.std() < 20
    assert np.corrcoef(pointwise(found), pointwise(loo))[0, 1] > 0.97
    assert "elpd" in str(found)

    plain = quick_fit(table, PARTS, alpha=0.8)
    serial = plain.kfold(2, random_seed=1)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(
            pointwise(plain.kfold(2, random_seed=1, executor=executor)), pointwise(serial)
        )
    ranking = az.compare({"plain": serial, "true": found})
    assert list(ranking.index) == ["true", "plain"]
    assert abs(ranking["elpd_diff"].iloc[1]) > 3 * ranking["dse"].iloc[1] > 0
    assert elpd(fitted.kfold(2, by="region", **SHORT)) < elpd(found) - 10


def test_a_new_groups_effect_is_integrated_out(fitted, table, rng):
    posterior, held = thinned(fitted, 1)._posterior(), (table.region == "r1").to_numpy()
    data = posterior.spec.data
    rest = replace(posterior, spec=replace(posterior.spec, data=data.take(np.flatnonzero(~held))))
    rows = data.take(np.flatnonzero(held))
    new = data.designs_of(data.read_new(table[held].assign(region="new")))
    points = posterior.spec.points(rows.observed)
    logp = [one.latent(new, rng).logp(points) for one in posterior.walk() for _ in range(1500)]
    error = predictive_density(rest, rows)[0] - (logsumexp(logp, axis=0) - np.log(len(logp)))
    assert np.abs(error).mean() < 0.03


def test_kfold_with_every_option(rich):
    with pytest.warns(UserWarning, match="available= as given"):
        found, loo = rich.kfold(2, chains=1, **SHORT), rich.loo()
    assert np.corrcoef(pointwise(found), pointwise(loo))[0, 1] > 0.9


def test_folds_are_even_keep_groups_whole_and_ignore_the_order(fitted, table):
    data, order = fitted._data, np.random.default_rng(1).permutation(len(table))
    folds = assign_folds(data, 7, None, np.random.default_rng(0))
    assert np.ptp(np.bincount(folds)) == 1
    assert_array_equal(
        assign_folds(data.take(order), 7, None, np.random.default_rng(0)), folds[order]
    )
    folds = assign_folds(data, 4, data.levels("region"), np.random.default_rng(0))
    assert (pd.Series(folds).groupby(table.region).nunique() == 1).all()
    assert np.ptp(np.bincount(folds)) < 15


def test_what_is_refused_or_warned_of(fitted):
    with pytest.raises(ValueError, match="k=9 needs as many levels of 'region', and there are 8"):
        fitted.kfold(9, by="region")
    with pytest.raises(ValueError, match="k must be"):
        fitted.kfold(1)
    with pytest.raises(TypeError, match="Did you mean 'draws'"):
        fitted.kfold(2, draw=10)
    with pytest.warns(UserWarning, match="predicted from its prior|rests on one or two"):
        assert np.isfinite(elpd(fitted.kfold(2, by="tenure", chains=1, **SHORT)))


@pytest.mark.parametrize("option", ["spread", "hurdle"])
def test_a_level_that_no_refit_sees_is_named_in_any_formula(table, option):
    rows = table.rename(columns={"tenure": "home type"})
    fit = quick_fit(rows, PARTS, alpha=0.8, draws=20, tune=40, **{option: "`home type`"})
    with pytest.warns(UserWarning, match=r"300 rows .* its prior.*\(1 \| `home type`\)") as caught:
        fit.kfold(3, by="home type", chains=1)
    assert not any("more draws" in str(warning.message) for warning in caught)


def test_forward_folds_fit_the_past_and_score_the_next_time(table):
    """A part jumps in the last year, which only a fit that has seen that year can know."""
    rows = table.assign(year=2005 + np.arange(300) % 6)
    rows.loc[rows.year == 2010, PARTS] = (rows[PARTS] + [0, 0, 3, 0]) / 4
    fit = quick_fit(rows, PARTS, alpha=0.8)
    found = fit.kfold(2, forward="year", **SHORT)
    late = rows[rows.year >= 2009]
    assert found.n_data_points == len(late) == 100
    past = quick_fit(rows[rows.year < 2009], PARTS, alpha=0.8, draws=300)._posterior()
    expected = predictive_density(past, fit._data.take(np.flatnonzero(rows.year == 2009)))[0]
    assert np.abs(pointwise(found)[late.year == 2009] - expected).mean() < 0.1
    assert pointwise(found)[late.year == 2010].mean() < pointwise(fit.loo())[5::6].mean() - 5
    assert len(az.compare({"one": found, "same": found})) == 2
    with pytest.raises(ValueError):
        az.compare({"forward": found, "loo": fit.loo()})


def test_times_have_their_own_order(fitted):
    step = np.arange(300) % 12
    dates = pd.Timestamp("2019-11-20") + pd.to_timedelta(9 * step, "D")
    for times in step - 5.5, dates, [f"wave {t}" for t in step], dates.to_period("W"):
        assert_array_equal(forward_folds(fitted._data, times, 3), step - 9)
    for options, message in [
        ({"forward": dates.strftime("%d/%m/%y")}, "order in time"),
        ({"forward": np.where(step, step, np.nan)}, "25 rows have no"),
        ({"forward": step % 3}, "needs 4 times"),
        ({"forward": step, "by": "region"}, "takes no by="),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.kfold(3, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_kfold_on_threads_leaves_the_warning_filters_alone(table):
    """``warnings.catch_warnings`` is not thread-safe."""
    options = {"method": "laplace", "alpha": 1, "draws": 10, "progressbar": False}
    fit = zc.fit(table[:120], PARTS, classes=2, **options)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)  # so that the threads overlap on any processor
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(4) as pool:
            for _ in range(4):
                fit.kfold(4, executor=pool, progressbar=False, cores=1)
                assert ("ignore", None, Warning, None, 0) not in warnings.filters
    finally:
        sys.setswitchinterval(interval)

"""Answers for counts, detection limits and blanks, on simulated tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.answers.fits import SAMPLES
from tests.faults_inputs import PARTS, fit

pytestmark = pytest.mark.filterwarnings("ignore:The Laplace approximation")
N = 300


def arms(rng):
    """True shares that do not differ between two arms, of which c is rare."""
    shares = np.exp(rng.normal([0, -0.5, -3.5], 0.5, (N, 3)))
    predictors = {"deep": np.arange(N) % 2 == 1, "x": rng.normal(size=N), "z": rng.normal(size=N)}
    return shares / shares.sum(axis=1, keepdims=True), predictors


@pytest.fixture(scope="module")
def counted():
    shares, columns = arms(rng := np.random.default_rng(0))
    totals = np.where(columns["deep"], 400, 20) * (np.arange(N) > 0)
    df = pd.DataFrame(rng.multinomial(totals, shares), columns=PARTS).assign(**columns)
    return df, fit(df, "deep + x + z", counts=True, alpha=0.1, draws=60)


@pytest.fixture(scope="module")
def limited():
    shares, columns = arms(rng := np.random.default_rng(0))
    df = pd.DataFrame(100 * shares, columns=PARTS).assign(**columns)
    df["limit"] = np.where(df.deep, 1.0, 2.0)
    df["c"] *= df.c >= df.limit
    df.loc[rng.random(N) < 0.2, "b"] = np.nan
    options = {"limits": {"c": "limit"}, "missing": "model", "alpha": 0.1, "draws": 60}
    return df, fit(df, "deep + x + z", **options)


@pytest.fixture(params=["counted", "limited"])
def recorded(request):
    return request.getfixturevalue(request.param)


def test_chances_of_zero_are_those_that_the_table_shows(recorded):
    df, fitted = recorded
    found = fitted.predict(random_seed=0).sel(part="c")
    expected = found["p_zero"].mean(SAMPLES).to_pandas().groupby(df.deep).mean()
    assert_allclose(expected, (df.c == 0).groupby(df.deep).mean(), atol=0.08)
    assert (found["composition"] > 0).all()
    true = fitted.predict(totals=np.inf, random_seed=0).sel(part="c")
    assert true["p_zero"].max() < 0.01
    assert_allclose(true["share"], found["share"], rtol=0.05)
    simulated = fitted.simulate(4000, random_seed=0)
    assert (simulated.c == 0).mean() == pytest.approx(expected.mean(), abs=0.03)


def test_both_sides_of_an_effect_keep_each_rows_recording(recorded):
    df, fitted = recorded
    found = fitted.effects("deep").droplevel(0)
    assert abs(found["p_zero"]["c"]) < 0.1  # the arms' own zeros differ by 0.4 or more
    before, after = (fitted.predict(df.assign(deep=x))["p_zero"].mean("obs") for x in (False, True))
    assert_allclose(found["p_zero"], (after - before).mean(SAMPLES), atol=0.004)
    curve = fitted.plot_effect("deep", parts=["c"])[1].lines[0].get_ydata()
    assert_allclose(curve, [x.sel(part="c").mean() for x in (before, after)], atol=0.005)
    assert fitted.effects("deep", totals=np.inf)["p_zero"].abs().max() < 0.005
    chances = fitted.plot_effect(["x", "z"], parts=["c"], draws=4)[1].collections[0].get_array()
    assert np.nanmedian(chances.compressed()) == pytest.approx(curve.mean(), abs=0.08)


def test_a_right_model_passes_both_checks(recorded):
    df, fitted = recorded
    zeros = fitted.check_zeros(random_seed=0)
    assert_array_equal(zeros.by_part["observed"], (df[PARTS] == 0).sum())
    assert zeros.advice == fitted.check_shares(random_seed=0).advice == []
    for part, ax in zip("bc", fitted.plot_predictive(parts=["b", "c"], draws=5)):
        assert ax.lines[0].get_ydata().sum() == pytest.approx((df[part].dropna() == 0).mean())
    assert fitted._data.observed.describe() in repr(fitted)


def test_predicted_counts_have_the_totals_that_are_asked_for(counted):
    df, fitted = counted
    new = pd.DataFrame({"deep": True, "x": 0, "z": 0, "reads": [5, 50, 5]})
    found = fitted.predict(new, totals="reads", random_seed=0)
    assert (found["counts"].sum("part") == new.reads.to_numpy()).all()
    expected = ((1 - found["composition"]) ** new.reads.to_numpy()[:, None]).mean(SAMPLES)
    assert_allclose(found["p_zero"].mean(SAMPLES), expected, atol=0.04)
    assert fitted.predict(new, totals=np.inf, draws=1)["counts"].isnull().all()
    assert set(fitted.simulate(random_seed=0).sum(axis=1)) <= set(df[PARTS].sum(axis=1))
    assert "1 row with nothing seen" in repr(fitted)


def test_ratios_are_those_of_the_pooled_counts_whatever_the_depth(counted):
    df, fitted = counted
    shallow, deep = df.groupby("deep")[PARTS].sum().to_numpy()
    found = fitted.effects("deep", kind="ratio", reference="a")
    assert_allclose(found["share"], deep / shallow / (deep / shallow)[0], rtol=0.1)


def test_exact_shares_take_no_totals(fitted):
    with pytest.raises(ValueError, match="exact shares"):
        fitted.effects("income", totals=100)

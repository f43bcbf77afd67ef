"""Effects along a path and on a map, ratios to nothing, and the arguments' other spellings."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.faults_inputs import CENTRE, QUIET, SWAP, fit, shares, table

pytestmark = pytest.mark.filterwarnings("ignore:The Laplace approximation")
YEAR, UNIT = np.tile(np.arange(11), 6), np.arange(6).repeat(11)
MONTHS = pd.period_range("2020-03", periods=11, freq="M")
NAMES = list("kjihgfedcba")


def hump():
    """The share of a rises by 0.3 until the middle, and is 0.1 up at the end."""
    rng, rise = np.random.default_rng(0), 0.25 * np.sin(np.pi * YEAR / 10) + 0.01 * YEAR
    latent = np.array([0.15, 0.55, 0.3]) + np.outer(rise, SWAP) + rng.normal(0, 0.02, (66, 3))
    return table(latent + rng.normal(0, 0.03, (6, 3))[UNIT], year=YEAR, unit=UNIT)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numerical")
@pytest.mark.parametrize(
    ("times", "trend"),
    [
        (np.arange(11), "year + "),
        (np.arange(2000, 2011), ""),
        (MONTHS, ""),
        (MONTHS.start_time, ""),
        (pd.Categorical(NAMES, NAMES, ordered=True), ""),
    ],
    ids=["with a trend", "numbers", "periods", "dates", "labels"],
)
def test_the_effect_of_time_moves_along_the_path(times, trend):
    df = hump().assign(year=times[YEAR])
    fitted = fit(df, f"{trend}(1 | unit) + ar(year, by=unit)", draws=30)
    observed = df.a.groupby(YEAR).mean().to_numpy()
    found = fitted.effects("year", values=[times[0], times[5]], **QUIET)["share"].iloc[0]
    assert found == pytest.approx(observed[5] - observed[0], abs=0.03)
    assert_allclose(fitted.plot_effect("year")[0].lines[0].get_ydata(), observed, atol=0.03)
    start = np.minimum(np.arange(11), 7)  # a standard deviation is three years
    usual = observed[start + 3] - observed[start] if isinstance(times, np.ndarray) else None
    expected = observed[-1] - observed[0] if usual is None else usual.mean()
    assert fitted.effects("year")["share"].iloc[0] == pytest.approx(expected, abs=0.02)


def test_steps_past_the_last_time_and_other_units_are_those_of_predict():
    df = hump()
    fitted = fit(df, "(1 | unit) + ar(year, by=unit)", draws=100)
    changes = [
        ("year", {"step": 2}, df, df.assign(year=YEAR + 2)),
        ("unit", {"values": [0, 1]}, df.assign(unit=0), df.assign(unit=1)),
    ]
    for name, options, before, after in changes:
        expected = (shares(fitted, after) - shares(fitted, before)).mean(axis=1)
        found = fitted.effects(name, **options)
        assert_allclose(found["share"], expected.mean(axis=0), atol=0.003)
        assert_allclose(found["share_upper"], np.quantile(expected, 0.95, axis=0), atol=0.005)


@pytest.mark.filterwarnings("error:.*far from")
@pytest.mark.parametrize("shape", ["square", "diagonal band"])
def test_the_default_effect_of_a_coordinate_stays_on_the_map(shape):
    """The truth is a plane, so any step that stays on the map has the same slope."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 6, (2, 300))
    lat = lat if shape == "square" else lon + lat / 12
    latent = CENTRE + np.outer(0.03 * (lon - 3), SWAP) + rng.normal(0, 0.01, (300, 3))
    found = fit(table(latent, lon=lon, lat=lat), "s(lon, lat)", draws=50).effects("lon", **QUIET)
    step = float(re.match(r"lon (\S+)", found.index[0][0])[1])
    if shape == "square":
        assert step == pytest.approx(lon.std(), rel=0.01)
    assert found["share"].iloc[0] == pytest.approx(0.03 * step, abs=0.008)


@pytest.fixture(scope="module")
def lands():
    """c cannot occur in the north. Elsewhere it is zero more often as x rises."""
    rng, land = np.random.default_rng(0), np.resize(["north", "south", "west"], 600)
    x = rng.normal(size=600)
    latent = np.outer(x, [0.05, 0.05, -0.1]) + rng.normal([0.45, 0.4, 0.15], 0.08, (600, 3))
    latent[land == "north", 2] = -9
    return table(latent, land=land, x=x)


def test_advice_rules_a_part_out_only_where_it_is_lacking(lands):
    df = lands.copy()
    with pytest.warns(UserWarning, match="Some parts are zero") as caught:
        fit(df, "x + land", draws=5)
    said = next(str(x.message) for x in caught if "Some parts" in str(x.message))
    code, rules = re.search(r"run `(.*)` and write available=({.*})", said).groups()
    exec(code, {"df": df})
    found = fit(df, "x + land", available=eval(rules), draws=50)
    right = fit(df.assign(on=df.land != "north"), "x + land", available={"c": "on"}, draws=50)
    pd.testing.assert_frame_equal(found.effects("x"), right.effects("x"))


def test_what_is_ruled_out_has_a_bounded_ratio_and_is_not_drawn(lands):
    df = lands.assign(on=lands.land != "north")
    fitted = fit(df, "x + (1 | land)", available={"c": "on"}, draws=50)
    found = fitted.effects("on", kind="ratio").droplevel(0).loc["c"]
    assert 100 < found["share_lower"] < found["share"] < found["share_upper"] == np.inf
    back = fitted.effects("on", kind="ratio", values=[True, False]).droplevel(0).loc["c"]
    assert back["share"] == back["share_upper"] == 0

    effects = fitted.plot_groups(parts=["c"])[0].lines[-1].get_xdata()
    assert np.isnan(effects).tolist() == [True, False, False]
    lines = fitted.plot_effect("x", by="land", parts=["c"], draws=5)[1].lines
    assert [np.isnan(line.get_ydata()).all() for line in lines] == [True, False, False]


def test_a_sum_of_parts_may_be_a_set(fitted):
    options = {"draws": 2, "random_seed": 0}
    found = fitted.predict(parts={"wants": {"fun", "drink"}}, **options)
    assert found.equals(fitted.predict(parts={"wants": ["fun", "drink"]}, **options))
    chosen = fitted.effects("tenure", parts={"drink", "food"}, draws=1)
    assert list(chosen.index.unique("part")) == ["food", "drink"]


def test_predict_says_that_a_dask_table_is_not_taken(fitted):
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(TypeError, match="in memory, and this is a Dask DataFrame"):
        fitted.predict(dd.from_pandas(fitted._data.table, npartitions=2))

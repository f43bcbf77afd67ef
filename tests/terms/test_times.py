"""The reader of times, and paths on a regular grid. All tables are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.regression.kfold import forward_folds
from tests.faults_inputs import CENTRE, PARTS, SWAP, fit, panel, shares, table

DAYS = pd.Timestamp("2021-01-05") + pd.to_timedelta([0, 9, 18, 45, 54], "D")
MONTHS = pd.date_range("2020-11-01", periods=7, freq="MS")[[0, 1, 2, 5, 6]]
HOURS = pd.date_range("2020-10-25 00:30", periods=7, freq="20min", tz="UTC")[[0, 1, 2, 5, 6]]
STEPS, PHASES = np.array([0, 1, 2, 5, 6]), list("abcdefg")
# Each has the times 0, 1, 2, 5 and 6, in some unit.
SPELLINGS = {
    **{form: DAYS.strftime(form) for form in ("%d %b %Y", "%B %d, %Y", "%Y/%m/%d", "%m/%d/%Y")},
    "day first": DAYS.strftime("%d.%m.%Y"),
    "names of months": MONTHS.strftime("%Y-%b"),
    "ends of months": MONTHS + pd.offsets.MonthEnd(),
    "clocks go back": HOURS.tz_convert("Europe/Berlin"),
    "fiscal quarters": pd.period_range("2020Q3", periods=7, freq="Q-MAR")[STEPS],
    "fiscal years": pd.period_range("2020", periods=7, freq="Y-JUN")[STEPS],
    "old months": pd.period_range("1600-11", periods=7, freq="M")[STEPS],
    "old decades": (np.datetime64("1660") + 10 * STEPS).astype("datetime64[s]"),
    "weeks": (DAYS[0] + pd.to_timedelta(7 * STEPS - 21, "D")).strftime("%G-W%V"),
    "school years": [f"{2009 + t}-{10 + t}" for t in STEPS],
    "durations": pd.to_timedelta(12 * STEPS - 100, "h"),
    "negative days": [f"day {t - 12}" for t in STEPS],
    "waves": [f"wave-{t + 8}" for t in STEPS],
    "categories": pd.Categorical.from_codes(STEPS, PHASES, ordered=True),
    "reversed numbers": pd.Categorical.from_codes(STEPS, range(9, 2, -1), ordered=True),
}


def read(times, formula="ar(t)"):
    times = pd.Series(times).repeat(3).reset_index(drop=True)
    rows = table(CENTRE + np.random.default_rng(0).normal(0, 0.03, (len(times), 3)), t=times)
    return read_data(rows, PARTS, formula, FACET, "raise")


def levels_of(data, times):
    """The columns of the path in which new rows fall."""
    return data.designs_of(data.read_new(pd.DataFrame({"t": times}))).mean.pooled[0].indices


@pytest.mark.parametrize("name", SPELLINGS)
def test_paths_and_folds_read_times_alike(name):
    times = pd.Series(SPELLINGS[name])
    data = read(times)
    found = data.layout.paths[0].times
    assert found.is_regular
    assert_allclose(found.time, STEPS, atol=0.1)
    assert_array_equal(levels_of(data, times[[3, 0]]), [3, 0])
    assert_array_equal(levels_of(data, times[[0]]), [0])
    for forward in "t", times.repeat(3).reset_index(drop=True):
        assert_array_equal(forward_folds(read(times, "1"), forward, 2)[::3], [-3, -2, -1, 0, 1])


@pytest.mark.parametrize("name", ["fiscal quarters", "fiscal years"])
def test_a_fiscal_period_counts_from_its_start(name):
    periods = SPELLINGS[name]
    assert_array_equal(levels_of(read(periods), periods.start_time), range(5))
    if "quarters" in name:
        assert_array_equal(levels_of(read(periods.start_time), periods), range(5))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2020", "01/03/2020", "01/04/2020"], "the day or the month"),
        (["13/02/2020", "02/14/2020", "02/15/2020"], "the day or the month"),
        (["2020-01-01 00:00+01:00", "2020-01-02", "2020-01-03"], "time zone"),
        (["2015 Spring", "2015 Fall", "2016 Spring"], "order in time"),
        (["Jan-20", "Feb-20", "Mar-20"], "four digits"),
        (["5.1.21", "6.1.21", "13.1.21"], "four digits"),
        (["t-3", "t-2", "t-1"], "order in time"),
        (["1 year ago", "2 year ago", "3 year ago"], "order in time"),
    ],
)
def test_times_of_unclear_order_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        read(times)
    with pytest.raises(ValueError, match=message):
        forward_folds(read(times, "1"), "t", 1)


@pytest.mark.parametrize(
    "times",
    [
        [202111, 202112, 202201],
        [20211230, 20211231, 20220101],
        [20213, 20214, 20221],
        [2021.1, 2021.12, 2022.01],
    ],
)
def test_a_year_run_together_with_its_month_has_an_order_and_no_spacing(times):
    with pytest.raises(ValueError, match="run together"):
        read(times)
    assert_array_equal(forward_folds(read(times, "1"), "t", 1)[::3], [-2, -1, 0])


def test_new_times_need_a_zone_if_and_only_if_the_fitted_have_one():
    assert_array_equal(levels_of(read(HOURS), HOURS.tz_convert("Asia/Tokyo")), range(5))
    for fitted, new in (HOURS, HOURS.tz_localize(None)), (HOURS.tz_localize(None), HOURS):
        with pytest.raises(ValueError, match="time zone"):
            levels_of(read(fitted), new)


def test_an_ordered_arrow_dictionary_keeps_its_order():
    pa = pytest.importorskip("pyarrow")
    sizes = pd.Categorical.from_codes([0, 1, 2], ["low", "middle", "high"], ordered=True)
    arrow = pa.table({"t": pa.array(sizes)}).to_pandas(types_mapper=pd.ArrowDtype)["t"]
    assert read(arrow, "t").layout.names == ["Intercept", "t[middle]", "t[high]"]
    assert read(arrow).layout.paths[0].levels == ["low", "middle", "high"]


def test_a_path_that_alternates_has_a_negative_persistence():
    found = fit(panel(np.random.default_rng(0), 20, 8, -0.8), "ar(t, by=unit)").summary()
    assert_allclose(found.loc["persistence(ar(t, by=unit))", "mean"], -0.8, atol=0.15)


def test_a_rotation_in_yearly_dates_is_forecast_and_stored(tmp_path):
    """Two parts swap each year, and some years are missing."""
    rng, year, unit = np.random.default_rng(1), np.arange(12).repeat(8), np.tile(range(8), 12)
    truth = CENTRE + np.outer(0.1 * (-1) ** (year + unit), SWAP)
    days = pd.to_datetime((2000 + year).astype(str))
    rows = table(truth + rng.normal(0, 0.02, truth.shape), t=days, unit=unit)
    past = rows[(year < 10) & (rng.random(len(rows)) < 0.9)]
    fit(past, "(1 | unit) + ar(t, by=unit)").save(tmp_path / "fit.nc")
    found = shares(zc.load(tmp_path / "fit.nc"), rows[year >= 10]).mean(axis=0)
    assert np.abs(found - truth[year >= 10]).mean() < 0.02

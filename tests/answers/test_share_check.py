"""The check of the shares. tests/studies/share_check.py measures its false alarms and its power."""

import ast
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.answers.shares.statistics import normal_scores
from tests.faults_inputs import CENTRE, SWAP, fit, panel, table
from tests.studies.share_check import CASES, simulated

pytestmark = pytest.mark.filterwarnings("ignore:The Laplace approximation")


def check(df, formula, **options):
    return fit(df, formula, draws=50, **options).check_shares(random_seed=0)


def remedy(advice):
    """The arguments of fit that an advice names."""
    name, code = re.search(r"""Try (?:the )?(formula|spread)[ =](".*?"|'.*')""", advice).groups()
    return {name: ast.literal_eval(code)}


@pytest.mark.parametrize("name", [name for name in CASES if "missing" in name])
def test_each_missing_term_gets_the_advice_that_mends_it(name):
    pattern, formula, term = CASES[name]
    df = simulated(pattern, 1, size=0.8)
    found = check(df, formula)
    (advice,) = found.advice
    assert term in advice and found.p_value < 0.05
    verdict, misfit = repr(found).splitlines()[:2]
    assert "passes" not in verdict and misfit.startswith("Worst misfit")
    mended = check(df, **{"formula": formula} | remedy(advice))
    assert mended.advice == [] and "passes" in repr(mended)


def test_a_fit_with_every_option_passes(rich):
    assert rich.check_shares(random_seed=0).advice == []


def test_the_figure_has_the_observed_means_by_group():
    df = simulated("group", 0).assign(unit=lambda d: "u" + (d.unit % 8).astype(str))
    (ax,) = check(df, "z").plot()
    drawn = pd.concat(pd.Series(*line.get_data()[::-1]) for line in ax.lines).sort_index()
    assert_allclose(drawn, df.groupby("unit")[ax.get_title()[0]].mean(), rtol=1e-5)


def test_dates_odd_names_and_a_path_that_alternates():
    df = panel(np.random.default_rng(0), 20, 8, -0.8)
    df["seen on"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * df.pop("t"), "D")
    found = check(df, "1")
    assert "alternate" in found.advice[0]
    assert remedy(found.advice[0]) == {"formula": "ar(`seen on`, by=unit)"}


def test_places_are_remembered_but_not_stored_and_can_be_given_again(tmp_path):
    df = simulated("map", 0)
    df.loc[3, "z"] = np.nan
    with pytest.warns(UserWarning, match="dropped"):
        fitted = fit(df, "z", draws=50, missing="drop")
    assert "s(lon, lat)" in fitted.check_shares(random_seed=0).advice[0]
    fitted.save(tmp_path / "fit.nc")
    for copy in zc.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fitted)):
        assert "lon" not in copy.check_shares(random_seed=0).table.index.unique("columns")
    assert "s(lon, lat)" in copy.check_shares(by=df[["lon", "lat"]], random_seed=0).advice[0]


def test_clusters_may_be_alike_without_a_term_for_them(rng):
    village, x = np.arange(40).repeat(15), rng.normal(size=40).repeat(15)
    latent = CENTRE + rng.normal(0, 0.04, (40, 3))[village] + rng.normal(0, 0.04, (600, 3))
    df = table(latent, village=village, x=x, z=rng.normal(size=600))
    assert check(df, "x + z").advice
    assert check(df, "x + z", clusters="village").advice == []
    bent = table(latent + np.outer(0.03 * df.z**2, SWAP), village=village, x=x, z=df.z)
    assert "s(z)" in check(bent, "x + z", clusters="village").advice[0]


def test_a_table_with_nothing_to_look_along_is_refused(rng):
    with pytest.raises(ValueError, match="no predictor, group, time or place"):
        check(table(CENTRE + rng.normal(0, 0.05, (50, 3))), "1")


@pytest.mark.parametrize("formula", ["scale(z)", "z + I(z > 0):scale(lon)", "center(kids) + z"])
def test_advice_drops_the_terms_that_it_would_be_collinear_with(formula):
    df = simulated("bend", 0, size=0.8)
    if "kids" in formula:
        df = df.assign(kids=np.digitize(df.z, [-1, 1]), z=df.lat)
    options = remedy(check(df, formula).advice[0])
    assert ("C(kids)" if "kids" in formula else "s(z)") in options["formula"]
    assert check(df, **options).advice == []


def test_residuals_are_the_normal_quantiles_of_mean_ranks(rng):
    shares = rng.random((7, 301, 3)).round(2).clip(0.3) - 0.3
    expected = stats.norm.ppf((stats.rankdata(shares, axis=1) - 0.5) / 301)
    assert_allclose(normal_scores(shares), expected - expected.mean(1, keepdims=True), atol=1e-5)

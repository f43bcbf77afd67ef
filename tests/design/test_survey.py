"""Reading clusters and strata, and what carries them: subsets, folds, files and the printed fit."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.design.survey import Survey
from pymc_zerocens.model.weighting import effective_weights
from pymc_zerocens.regression import kfold
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import households, quick_fit
from tests.model.cases import prepare

ROW = np.arange(240)
TABLE = households(n=240).assign(
    stratum=ROW // 40, psu=ROW // 10 % 4, w=np.random.default_rng(0).lognormal(0, 0.7, 240)
)
DESIGN = {"clusters": "psu", "strata": "stratum"}


def read(table=TABLE, missing="raise", **options):
    return read_data(table, PARTS, "1", FACET, missing, **DESIGN | options).survey


def test_clusters_are_nested_in_strata_however_they_are_given():
    survey = read()
    assert_array_equal(survey.clusters, ROW // 10)
    assert (survey.df, str(survey)) == (18, "24 clusters and 6 strata")
    for same in (
        read(clusters=TABLE.psu[::-1], strata=TABLE.stratum.astype(str).tolist()),
        read(pl.DataFrame(TABLE.to_dict("list")), clusters=pl.Series(2**60 + ROW // 10)),
    ):
        assert_array_equal([same.clusters, same.strata], [survey.clusters, survey.strata])
    assert (survey.take(ROW[50:]).df, survey.take(ROW[50:]).strata[0]) == (15, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": "pus"}, "Did you mean 'psu'"),
        ({"clusters": "food"}, "both a part"),
        ({"clusters": ROW[1:]}, "clusters has 239 values for 240 rows"),
        ({"strata": TABLE[["psu", "stratum"]]}, "strata must be a column's name"),
        ({"strata": np.where(ROW == 7, np.nan, 1)}, "blank.*'strata'.*label 7"),
        ({"clusters": 0 * ROW, "strata": None}, "one cluster"),
    ],
)
def test_a_bad_design_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(**options)


def test_a_cluster_without_fitted_rows_stays_in_the_design():
    with pytest.warns(UserWarning, match="leaving"):
        table = TABLE.assign(psu=TABLE.psu.where(ROW > 9), w=1.0 * (ROW < 230))
        survey = read(table, "drop", weights="w")
    assert_array_equal(survey.clusters, ROW[:220] // 10)
    assert_array_equal(survey.sizes, [3, 4, 4, 4, 4, 4])  # a blank label names no cluster
    with pytest.warns(UserWarning, match="leaving"):
        some = read(TABLE.assign(food=TABLE.food.mask(ROW % 40 < 10 * (ROW // 40))), "drop")
    totals = np.random.default_rng(0).normal(size=(24, 2))
    totals[(is_empty := np.arange(24) % 4 < np.arange(24) // 4)] = 0
    assert_allclose(some.variance(totals[~is_empty]), read().variance(totals))


def test_a_lonely_cluster_is_compared_with_the_whole_sample():
    with pytest.warns(UserWarning, match=r"1 stratum has only one cluster \('5'\).*whole sample"):
        assert read(TABLE[:210]).df == 15
    with pytest.warns(UserWarning, match="leave 3 degrees of freedom"):
        read(strata=None)
    survey = Survey(np.arange(3), np.array([0, 0, 1]))
    assert survey.variance(np.array([[1.0], [3], [8]])) == pytest.approx(2 * 2 + 1.5 * (8 - 4) ** 2)


def test_effective_weights_sum_to_the_effective_size_of_each_level_of_crossed_terms():
    spec, _ = prepare("(1 | region) + (1 | size)", TABLE, spread="(1 | psu)", weights="w")
    rows = TABLE.assign(v=effective_weights(spec), squares=effective_weights(spec) ** 2)
    for name in "region", "size", "psu":
        sums = rows.groupby(name)[["v", "squares"]].sum()
        assert_allclose(sums["v"], sums["squares"], rtol=0.01)
    assert (rows.v / rows.w).groupby([rows.region, rows["size"], rows.psu]).std().max() < 1e-9


def test_the_design_is_printed_stored_and_kept_whole_in_folds(tmp_path, monkeypatch):
    quick_fit(TABLE, PARTS, "(1 | region)", alpha=1, weights="w", **DESIGN).save(tmp_path / "a.nc")
    fit = zc.load(tmp_path / "a.nc")
    assert "240 weighted rows in 24 clusters and 6 strata" in str(fit)
    seen, refit = [], kfold.refit
    monkeypatch.setattr(kfold, "refit", lambda *x: seen.append(x[1]) or refit(*x))
    with pytest.warns(UserWarning, match="not mixed"):
        fit.kfold(2, draws=50, progressbar=False)
    assert [set(np.bincount(ROW[rows] // 10)) for rows in seen] == [{0, 10}] * 2


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_model_says_that_it_ignores_the_design():
    with pytest.warns(UserWarning, match="do not change the model"):
        zc.build_model(TABLE, PARTS, alpha=1, **DESIGN)

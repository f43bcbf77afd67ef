"""Programs from the manual of the third release, with classes, panels and maps, keep running."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import pymc_zerocens as zc
from tests.released.results import has_marks

PARTS = ["a", "b", "c", "d"]
QUICK = {"method": "laplace", "draws": 50, "chains": 2, "cores": 1, "random_seed": 1}
QUICK["progressbar"] = False
pytestmark = pytest.mark.slow


@pytest.fixture
def df():
    rng, n = np.random.default_rng(3), 240
    kind, unit = rng.random(n) < 0.3, np.arange(n) % 24
    y = (
        0.4 * rng.normal(size=(n, 3))
        + np.outer(kind, [2, 0, 0])
        + 0.2 * rng.normal(size=(24, 3))[unit]
    )
    columns = {
        "x": kind + rng.normal(size=n),
        "lon": rng.random(n),
        "lat": rng.random(n),
        "w": rng.uniform(1, 2, n),
    }
    return pd.DataFrame(zc.censor(y), columns=PARTS).assign(
        unit=unit, year=2000 + np.arange(n) // 24, **columns
    )


def test_a_program_with_classes(df):
    fit = zc.fit(df, PARTS, classes=2, membership="x", hurdle="1", **QUICK)
    assert {"class_size", "class_scale", "class_intercept", "membership_coef"} <= set(
        fit.idata["posterior"].data_vars
    )
    assert fit.classify().shape == (240, 2) and np.allclose(fit.classify(df.head(3)).sum(axis=1), 1)
    assert fit.profiles().loc[(1, "a"), "size"] == pytest.approx(0.3, abs=0.08)
    assert fit.predict(df.head(2))["p_class"].dims == ("chain", "draw", "obs", "class")
    assert len(fit.summary().loc["class size"]) == 2 and has_marks(fit.plot_profiles())
    assert {"observed", "expected"} <= set(fit.check_zeros(random_seed=1).by_pair)
    assert az.compare({"one": zc.fit(df, PARTS, **QUICK).loo(), "two": fit.loo()}).index[0] == "two"


def test_a_program_with_a_panel(df):
    fit = zc.fit(df, PARTS, "x + corr(1 | unit) + ar(year, by=unit)", alpha=1, **QUICK)
    assert len(fit.summary().loc["persistence(ar(year, by=unit))"]) == 4
    assert fit.correlations("1|unit").shape == (4, 4)
    assert np.isfinite(
        fit.predict(df.head(3).assign(year=2012), random_seed=1)["composition"]
    ).all()
    summed = fit.effects("x", parts={"ab": ["a", "b"], "rest": ["c", "d"]}, draws=20)
    assert list(summed) == [
        "share",
        "share_lower",
        "share_upper",
        "p_zero",
        "p_zero_lower",
        "p_zero_upper",
    ]
    plain = zc.fit(df, PARTS, "x", alpha=1, **QUICK)
    assert (
        len(
            az.compare(
                {
                    name: f.kfold(1, forward="year")
                    for name, f in {"path": fit, "plain": plain}.items()
                }
            )
        )
        == 2
    )


def test_a_program_with_a_surveyed_map(df):
    fit = zc.fit(
        df.assign(zone=df.unit // 6),
        PARTS,
        "s(lon, lat, k=8)",
        weights="w",
        clusters="unit",
        strata="zone",
        **QUICK,
    )
    assert np.allclose(fit.predict(df.head(2), random_seed=1)["share"].sum("part"), 1, atol=1e-3)
    assert len(np.ravel(fit.plot_effect(["lon", "lat"], draws=10))) >= 4


def test_a_program_on_dask(df):
    dd = pytest.importorskip("dask.dataframe")
    lazy, whole = (
        zc.fit(t, PARTS, "x", alpha=1, **QUICK).summary()
        for t in (dd.from_pandas(df, npartitions=3), df)
    )
    assert (abs(lazy["mean"] - whole["mean"]) < 0.5 * whole["sd"]).all()

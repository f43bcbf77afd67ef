"""The table of estimates."""

import re

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.compat import groups_of
from tests.answers.fits import SAMPLES
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit


def test_summary(fitted):
    summary = fitted.summary(prob=0.99)
    assert list(summary) == [
        "mean",
        "sd",
        "lower",
        "upper",
        "mcse_mean",
        "ess_bulk",
        "ess_tail",
        "r_hat",
    ]
    assert list(summary.index.unique("term"))[-2:] == ["sd(1|region)", "sd(Residual)"]
    for term, truth in ("log(income)", [-0.1, 0, 0, 0.1]), ("sd(Residual)", 0.08):
        assert (np.abs(summary.loc[term, "mean"] - truth) < 4 * summary.loc[term, "sd"]).all()
    assert summary.loc["Intercept", "mean"].sum() == pytest.approx(1)
    theirs = az.summary(fitted.idata, var_names=["coef"], round_to="none")
    assert_allclose(theirs["ess_bulk"], summary["ess_bulk"][:16])
    assert "alpha=0.8" in repr(fitted)
    assert fitted.em.coef.shape == (4, 3)


def test_the_summary_has_every_option_and_no_entry_that_is_held_at_zero(rich):
    summary, draws = rich.summary(), groups_of(rich.idata)["posterior"]
    assert list(summary.loc["hurdle: Intercept"].index) == ["fun", "drink"]
    assert list(summary.loc["hurdle: log(income)"].index) == ["fun"]
    means = draws.mean(SAMPLES)
    for row, expected in {
        ("hurdle: log(income)", "fun"): means["hurdle_coef"].loc["log(income)", "fun"],
        ("spread: log(income)", "(all)"): means["spread_coef"][0],
        ("nu", "(all)"): means["nu"],
        ("sd(s(age, k=5))", "rent"): means["s(age, k=5)_sd"].loc["rent"],
    }.items():
        assert summary["mean"][row] == pytest.approx(float(expected))
    assert np.isfinite(summary.to_numpy()).all()
    assert all(word in repr(rich) for word in ("hurdle=", "available=", "student", "weighted"))


def test_no_coefficient_prints_as_zero(table):
    summary = quick_fit(table.assign(income=table.income * 1e4), PARTS, "income", alpha=1).summary()
    for shown in repr(summary), summary._repr_html_(), repr(summary.loc["income"]):
        assert not re.search(r"0\.0+\b", shown)
        assert re.search(r"\de-0[78]", shown)

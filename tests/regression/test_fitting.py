"""What goes into a fit, and what comes out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.answers.fits import SAMPLES
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit
from tests.plain import PLAIN


def test_order_and_units_change_no_prediction(fitted, table):
    changed = table.assign(income=table.income * 1000)
    other = quick_fit(
        changed,
        PARTS[::-1],
        "log(income) + tenure + (1 | region)",
        draws=400,
        alpha=0.8,
        random_seed=1,
    )
    one, two = (
        fit.predict(t.iloc[:20])["share"].sel(part=PARTS)
        for fit, t in ((fitted, table), (other, changed))
    )
    assert (np.abs(one.mean(SAMPLES) - two.mean(SAMPLES)) < 0.25 * one.std(SAMPLES)).all()


def test_a_tight_prior_takes_over(table):
    prior = {"mean": [0.02, -0.02, 0, 0], "scale": 1e-4}
    fit = quick_fit(
        table, PARTS, "log(income)", priors={"log(income)": prior}, alpha=0.8, draws=400
    )
    summary = fit.summary().loc["log(income)"]
    assert_allclose(summary["mean"], prior["mean"], atol=1e-4)
    assert summary["ess_bulk"].min() > 200


def test_the_same_seed_gives_the_same_fit(table):
    one, two, other = (quick_fit(table, PARTS, random_seed=seed).summary() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert not one.equals(other)


@pytest.mark.slow
def test_numpyro_samples_the_same_posterior(table, tmp_path):
    options = {"df": table.iloc[:100], "parts": PARTS, "formula": "(1 | region)", "alpha": 0.8}
    fit = quick_fit(**options, nuts_sampler="numpyro", chains=1, draws=200, max_treedepth=3)
    found, expected = fit.summary(), quick_fit(**options, draws=1000).summary()
    error = np.hypot(found["mcse_mean"], expected["mcse_mean"])
    assert (np.abs(found["mean"] - expected["mean"]) < 4.5 * error).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zc.load(tmp_path / "fit.nc").summary(), found)


def test_other_keywords_reach_pm_sample(table):
    options = {"nuts_sampler": "pymc", "compile_kwargs": {"mode": PLAIN}, "cores": 1}
    fit = quick_fit(
        table, PARTS, alpha=0.8, draws=10, tune=10, discard_tuned_samples=False, **options
    )
    assert fit.idata["warmup_posterior"]["coef"].shape == (2, 10, 1, 4)


def test_trouble_comes_as_a_warning_with_advice(table):
    with pytest.warns(UserWarning) as caught:
        zc.fit(
            table,
            PARTS,
            "(1 | region)",
            alpha=1,
            draws=50,
            tune=50,
            target_accept=0.05,
            random_seed=0,
            progressbar=False,
        )
    messages = " ".join(str(warning.message) for warning in caught)
    assert "divergences" in messages
    assert "target_accept=" in messages
    assert "R-hat is" in messages

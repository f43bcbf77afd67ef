"""Whatever the input, the result is finite and valid, or the error is one of ours."""

import contextlib
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from tests.datasets import quick_fit
from tests.plain import draws, gradients, logp

RULES = st.sampled_from(["facet", "facet", "ray", "paper"])
POWERS = st.sampled_from([1.0, 1e-3]) | st.floats(0.01, 1)


@contextlib.contextmanager
def clear_errors_allowed():
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            yield
    except ValueError as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(origin.filename).is_relative_to(zc.__path__[0]) and origin.line.startswith(
            "raise"
        )
        if isinstance(error, np.linalg.LinAlgError) or not ours:
            raise


@st.composite
def problems(draw, most_parts=40, most_rows=8):
    """Rough compositions, and rough parameters for them."""
    rng, censoring = np.random.default_rng(draw(st.integers(0, 2**32))), draw(RULES)
    D, n = draw(st.integers(2, most_parts)), draw(st.integers(1, most_rows))
    x = 10.0 ** -(
        draw(st.sampled_from([1, 5, 300])) * rng.random((n, D)) ** draw(st.sampled_from([1, 8]))
    )
    k = rng.integers(0, 1 + draw(st.integers(0, D - 1 if censoring == "facet" else 1)), n)
    x[rng.permuted(np.arange(D) < k[:, None], axis=1)] = 0
    rotation = np.linalg.qr(rng.normal(size=(D - 1, D - 1)))[0]
    values = np.logspace(0, -draw(st.integers(0, 10)), D - 1) * 10.0 ** draw(st.integers(-4, 4))
    return {
        "x": zc.closure(x),
        "mu": rng.normal(size=D - 1) * 10.0 ** draw(st.integers(-2, 2)),
        "cov": rotation * values @ rotation.T,
        "alpha": 1.0 if censoring == "paper" else draw(POWERS),
        "censoring": censoring,
    }


def assert_compositions(x):
    assert np.min(x) >= 0
    assert_allclose(np.sum(np.asarray(x), axis=-1), 1)


@settings(max_examples=300)
@given(problems())
def test_logp_and_its_gradient_are_finite(problem):
    assert np.isfinite(logp(**problem)).all()
    assert all(np.isfinite(gradient).all() for gradient in gradients(**problem))


@given(problems())
def test_geometry(problem):
    x, alpha = problem["x"], problem["alpha"]
    y = zc.alpha_transform(x, alpha)
    assert_allclose(zc.inverse_alpha_transform(y, alpha), x, atol=1e-9)
    for scale in 1, 1e3, 1e200:
        assert_compositions(zc.censor(y * scale, problem["censoring"], alpha))


@settings(max_examples=40)
@given(problems())
def test_draws(problem):
    del problem["x"]
    with clear_errors_allowed():
        x = draws(20, **problem)
        assert_compositions(x)
        assert_array_equal(x, draws(20, **problem))
        assert np.isfinite(logp(x, **problem)).all()


@settings(max_examples=120)
@given(problems(most_parts=8, most_rows=40), st.sampled_from([None, "weak"]))
def test_em(problem, prior):
    options = {name: problem[name] for name in ("alpha", "censoring")}
    with clear_errors_allowed():
        em = zc.fit_em(problem["x"], prior=prior, max_iter=200, progressbar=False, **options)
        assert np.isfinite([*em.mu, *em.cov.flat, em.loglik]).all()
        assert_compositions(em.simulate(5, random_seed=0))
        result = em.test_zeros(n_boot=1, random_seed=0, progressbar=False)
        assert result.by_part["expected"].between(0, len(problem["x"])).all()
        assert 0 <= result.p_value_chi2 <= 1


@settings(max_examples=40)
@given(problems(most_parts=6, most_rows=25), st.sampled_from(["1", "z", "(z | g)"]), st.booleans())
def test_regression(problem, formula, auto):
    x = problem["x"]
    table = pd.DataFrame(x).assign(z=np.sin(np.arange(len(x))) * 1e6, g=np.arange(len(x)) % 3)
    options = {"alpha": "auto" if auto else problem["alpha"], "censoring": problem["censoring"]}
    with clear_errors_allowed():
        fit = quick_fit(table, range(x.shape[1]), formula, draws=10, tune=20, chains=1, **options)
        assert np.isfinite(fit.summary()[["mean", "sd", "lower", "upper"]].to_numpy()).all()
        predicted = fit.predict(table.assign(g=9), n_points=64, random_seed=0)
        assert_compositions(predicted["share"])
        assert_compositions(predicted["composition"])
        assert ((predicted["p_zero"] >= 0) & (predicted["p_zero"] <= 1)).all()
        assert 0 < fit.check_zeros(random_seed=0).p_value <= 1
        assert np.isfinite(fit.check_approximation(random_seed=0).table.to_numpy()).all()
        if formula == "z":
            assert np.isfinite(fit.effects("z").to_numpy()).all()


def test_limits_are_met_before_memory_is_taken(em_sample, table):
    huge = np.broadcast_to(1.0, (10**9, 2001))
    for call in zc.fit_em, zc.closure, zc.alpha_transform, zc.censor:
        with pytest.raises(ValueError, match="limit of (200|2,000)"):
            call(huge)
    with pytest.raises(ValueError, match="GiB"):
        zc.fit_em(em_sample).simulate(10**12)
    with pytest.raises(ValueError, match="GiB"):
        quick_fit(table, ["food", "rent"], draws=10**10)

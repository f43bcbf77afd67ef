"""Sampling weights, against the sandwich of weighted least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.sampling import sandwich
from tests.answers.fits import SAMPLES
from tests.datasets import centred_noise, quick_fit


def table(rng, n=500):
    """No zeros, so that at alpha = 1 the model is a linear regression of the shares."""
    z = rng.normal(size=n)
    x = np.outer(z, [0.02, -0.02, 0]) + centred_noise(rng, (n, 3), 0.03) + np.array([0.5, 0.3, 0.2])
    return pd.DataFrame(x).assign(z=z, weight=np.exp(25 * x[:, 0] + 0.3 * z), one=7.0)


def coef(rows, **options):
    draws = quick_fit(rows, range(3), "z", alpha=1, draws=1000, **options).idata["posterior"][
        "coef"
    ]
    return draws.mean(SAMPLES).to_numpy(), draws.std(SAMPLES).to_numpy()


def test_the_draws_have_the_sandwichs_centre_and_width(rng):
    rows = table(rng)
    X, x, w = (
        np.column_stack([np.ones(500), rows.z]),
        rows[[0, 1, 2]].to_numpy(),
        rows.weight.values,
    )
    influence = np.linalg.solve(X.T * w @ X, X.T * w)
    errors = np.sqrt(influence**2 @ (x - X @ influence @ x) ** 2)
    mean, sd = coef(rows, weights="weight")
    assert (np.abs(mean - influence @ x) < 0.15 * errors).all()
    assert_allclose(sd, errors, rtol=0.15)
    assert (sd > 1.3 * coef(rows)[1]).all()


def test_equal_weights_give_the_unweighted_fit(rng):
    rows = table(rng)
    (mean, sd), plain = coef(rows, weights="one"), coef(rows)
    assert (np.abs(mean - plain[0]) < 0.15 * sd).all()
    assert_allclose(sd, plain[1], rtol=0.15)


def test_weights_that_leave_a_few_rows_to_carry_the_fit_are_warned_of(rng):
    rows = table(rng, 2000).assign(weight=np.where(np.arange(2000) < 8, 1e4, 1))
    with pytest.warns(UserWarning, match="a few rows carry the fit"):
        quick_fit(rows, range(3), alpha=1, weights="weight")


def test_the_stretch_is_the_sandwich_and_ignores_the_width_of_a_bent_ridge(rng):
    """Squared scores of twice the curvature double a variance, however wide the draws are."""
    away = rng.normal(size=(20_000, 2)) * [1, 10]
    stretch = sandwich._stretch(away, np.array([2 * np.eye(2), np.eye(2)]))
    assert np.var(away @ stretch, axis=0) / np.var(away, axis=0) == pytest.approx([2, 2], rel=0.03)

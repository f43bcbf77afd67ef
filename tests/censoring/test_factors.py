"""The density under a covariance of factors, against the full one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from tests.censoring.rows import Remembering, as_in_a_chain, slopes


def table(rng, hurdle=False, n=100, D=24, scale=3.0):
    """Compositions, with their distribution and points in both forms."""
    W, sd, H = scale * rng.normal(size=(D, 3)) / 2, scale * rng.uniform(0.5, 1.5, D), zc.helmert(D)
    psi = rng.choice([0, 0.7, 1], (n, D), p=[0.1, 0.3, 0.6]) if hurdle else None
    mu, spread = rng.normal(size=(n, D - 1)), rng.uniform(0.7, 1.5, n)
    low = Latent(FACET, 0.8, mu @ H, Factors(W, sd), psi, spread)
    chol = np.linalg.cholesky(H @ (W @ W.T + np.diag(sd**2)) @ H.T)
    x, full = low.draw(rng), replace(low, mean=mu, cov=Full(chol))
    return (low, Points.of(x, 0.8, FACET, Factors)), (full, Points.of(x, 0.8, FACET))


@pytest.mark.slow
@pytest.mark.parametrize("hurdle", [False, True])
def test_it_agrees_with_an_accurate_integral_of_the_full_covariance(rng, hurdle):
    (low, points), (full, same) = table(rng, hurdle)
    assert points.is_zero.mean() > 0.5
    accurate = full.sampled_logp(same, rng).mean(axis=1)
    for found in low.logp(points), low.sampled_logp(points, rng).mean(axis=1):
        assert np.abs(found - accurate).mean() < 0.02
        assert np.abs(found - accurate).max() < 0.2


def test_up_to_one_zero_is_exact(rng):
    (low, points), (full, same) = table(rng, D=6, scale=0.6)
    exact = ~low.approximated(points)
    assert set(points.is_zero[exact].sum(axis=1)) == {0, 1}
    assert_allclose(low.logp(points)[exact], full.logp(same)[exact], atol=1e-7)


@pytest.mark.parametrize("hurdle", [False, True])
def test_gradients_agree_with_finite_differences(rng, hurdle):
    assert_allclose(*zip(*slopes(*table(rng, hurdle)[0], rng)), rtol=1e-3, atol=1e-2)


def test_neither_the_order_of_the_parts_nor_a_rotation_changes_it(rng):
    (low, points), order = table(rng)[0], rng.permutation(24)
    turned = low.cov.loadings[order] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    other = replace(low, mean=low.mean[:, order], cov=Factors(turned, low.cov.sd[order]))
    moved = replace(points, y=points.y[:, order], is_zero=points.is_zero[:, order]).take(...)
    assert_allclose(other.logp(moved), low.logp(points), atol=1e-6)


def test_it_is_smooth(rng):
    (low, points), direction = table(rng, n=1)[0], rng.normal(size=24)
    line = replace(low.take([0] * 801), mean=np.outer(np.linspace(-4, 4, 801), direction))
    assert np.abs(np.diff(line.logp(points.take([0] * 801)), 4)).max() < 1e-5


def test_the_value_does_not_depend_on_the_last_call(rng):
    (low, points), memory = table(rng)[0], Remembering()
    for shift in 0.1, 1, 1e3, 1e9, np.nan:
        mean = low.mean + shift * rng.normal(size=low.mean.shape)
        as_in_a_chain(replace(low, mean=mean), points, memory)
        warm = as_in_a_chain(low, points, memory).logp + points.offset
        assert_allclose(warm, low.logp(points), atol=1e-4)


def test_a_hurdle_with_strong_factors_leaves_every_row_finite(rng):
    """Negative sites can then leave no proper Gaussian."""
    D, n, memory = 30, 500, Remembering()
    psi, mean = np.tile(rng.uniform(0.05, 1, D), (n, 1)), rng.normal(size=(n, D))
    W, sd = 3 * rng.normal(size=(D, 3)), rng.uniform(0.5, 3, D)
    points = Points.of(Latent(FACET, 1.0, mean, Factors(W, sd), psi).draw(rng), 1.0, FACET, Factors)
    for _ in range(30):
        cov = Factors(W + rng.normal(size=W.shape), sd * np.exp(0.3 * rng.normal(size=D)))
        latent = Latent(FACET, 1.0, mean, cov, psi)
        warm, cold = (as_in_a_chain(latent, points, own).logp for own in (memory, Remembering()))
        assert np.abs(warm - cold).max() < 1

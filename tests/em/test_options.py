"""EM with a hurdle, availability, Student tails and weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from tests.studies.generating import project

MU, COV = np.array([0.3, 0.4, 0.5]), np.array([[0.5, -0.1, 0], [-0.1, 0.7, 0.2], [0, 0.2, 0.6]])


def simulate(rng, n, psi=1.0, nu=None, alpha=1.0):
    noise = rng.multivariate_normal(np.zeros(3), COV, n)
    noise *= 1 if nu is None else np.sqrt(nu / rng.chisquare(nu, (n, 1)))
    w = (alpha * (MU + noise) @ zc.helmert(4) + 1) / 4
    return zc.closure(project(w, rng.random((n, 4)) < psi) ** (1 / alpha))


def logp(em, x, psi=None):
    psi = em.psi[None] if psi is None else psi
    latent = Latent(FACET, em.alpha, em.coef, Full(em.chol), psi, None, em.nu)
    return latent.logp(Points.of(x, em.alpha, FACET))


def test_the_truth_is_recovered_with_its_power(rng):
    x = simulate(rng, 20_000, [1, 0.7, 1, 0.85], 5, alpha=0.6)
    em = zc.fit_em(x, alpha="auto", hurdle=True, tails="student")
    assert em.converged
    assert_allclose([em.alpha, *em.psi], [0.6, 1, 0.7, 1, 0.85], atol=0.03)
    assert em.nu == pytest.approx(5, abs=0.5)
    assert_allclose([em.mu, *em.cov], [MU, *COV], atol=0.07)
    assert em.loglik == pytest.approx(logp(em, x).sum())
    assert np.diff(em.history).min() > -1e-6
    assert_allclose(
        (em.simulate(random_seed=0) == 0).mean(axis=0), (x == 0).mean(axis=0), atol=0.02
    )
    assert set(em.initvals()) == {"mu", "chol", "psi", "nu"}


def test_a_needless_hurdle_costs_next_to_nothing(rng):
    x, new = simulate(rng, 1000), simulate(rng, 50_000)
    plain, hurdle = (zc.fit_em(x, hurdle=on, prior="weak") for on in (False, True))
    assert np.mean(logp(plain, new) - logp(hurdle, new)) < 0.01


def test_unavailable_parts_do_not_drag_the_mean_down(rng):
    available = np.ones((4000, 4), bool)
    available[::2, 0] = False
    x = simulate(rng, 4000, available)
    em = zc.fit_em(x, available=available)
    assert_allclose([em.mu, *em.cov], [MU, *COV], atol=0.05)
    assert em.loglik == pytest.approx(logp(em, x, 1.0 * available).sum())
    assert np.abs(zc.fit_em(x).mu - MU).max() > 0.4
    assert not em.simulate(random_seed=0)[::2, 0].any()
    with pytest.raises(ValueError, match="where available= says that it cannot occur"):
        zc.fit_em(x, available=available[::-1])


@pytest.mark.parametrize("options", [{}, {"hurdle": True, "tails": "student"}])
def test_whole_weights_are_repeated_rows_on_any_scale(rng, options):
    x, times = simulate(rng, 400, [1, 0.7, 1, 1], 4), rng.integers(1, 4, 400)
    weighted = zc.fit_em(x, weights=1e4 * times, **options)
    repeated = zc.fit_em(x.repeat(times, axis=0), **options)
    assert weighted.converged
    assert weighted.n_iter < 100
    assert_allclose([weighted.mu, *weighted.cov], [repeated.mu, *repeated.cov], atol=1e-4)
    assert_allclose(weighted.psi, repeated.psi, atol=1e-3)


@pytest.mark.parametrize("options", [{"hurdle": True}, {"tails": "student"}])
def test_the_other_rules_refuse_the_options(em_sample, options):
    with pytest.raises(ValueError, match='censoring="facet"'):
        zc.fit_em(em_sample[(em_sample == 0).sum(axis=1) < 2], censoring="ray", **options)


@pytest.mark.parametrize("shape", [(30, 9), (10, 20)])
def test_the_weak_prior_does_not_make_a_short_normal_table_heavy_tailed(rng, shape):
    x = zc.censor(rng.normal(0, 0.5, shape))
    em = zc.fit_em(x, prior="weak", tails="student")
    assert em.nu > 5
    assert 0.5 < np.mean(em.cov.diagonal()) / 0.25 < 2  # a collapse takes it under 0.01

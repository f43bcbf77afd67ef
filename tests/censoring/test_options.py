"""The density with a hurdle, a scale and Student tails."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from tests.censoring.rows import Remembering, as_in_a_chain, face_rule, row_of, slopes
from tests.plain import random_cov, reference

CASES = reference("logp_richer")
OPTIONS = list(product([False, True], [None, 4.0]))


def is_exact(case):
    counted = np.sum((np.array(case["x"]) == 0) & (np.array(case["psi"] or 1) > 0))
    return counted <= (1 if case["nu"] else 2)


def error(case):
    latent, points = row_of(case)
    assert latent.approximated(points)[0] != is_exact(case)
    return abs(latent.logp(points)[0] - case["logp"])


def table(rng, hurdle, nu, n=200, D=8):
    psi = rng.choice([0, 0.5, 0.8, 1], (n, D), p=[0.1, 0.2, 0.3, 0.4]) if hurdle else None
    cov = Full(np.linalg.cholesky(random_cov(rng, D - 1, 4)))
    latent = Latent(FACET, 0.7, rng.normal(size=(n, D - 1)), cov, psi, rng.uniform(0.5, 2, n), nu)
    return latent, Points.of(latent.draw(rng), 0.7, FACET)


def test_reference_values():
    for case in filter(is_exact, CASES):
        # A sampled reference has a standard error. The next test holds those rows to 1e-7.
        assert error(case) <= max(1e-6, 4 * case["uncertainty"])
    errors = [error(case) for case in CASES if not is_exact(case)]
    assert max(errors) <= 0.05
    assert np.mean(errors) <= 0.005


def test_two_gaps_among_unavailable_parts_are_exact():
    """Against the latent normal's own marginal, integrated by SciPy."""
    cases = [c for c in CASES if c["kind"] == "unavailable" and is_exact(c)]
    assert all(c in cases for c in CASES if is_exact(c) and c["uncertainty"] > 1e-6)
    for case in cases:
        (latent, points), psi = row_of(case), np.array(case["psi"])
        zeros = np.flatnonzero(points.is_zero[0])
        V, P = -zc.helmert(len(psi))[:, zeros], np.linalg.inv(case["cov"]) / case["spread"] ** 2
        cov, bounded = np.linalg.inv(V.T @ P @ V), psi[zeros] > 0
        mean = (cov @ V.T @ P @ (latent.mean - points.y)[0])[bounded]
        gaps = cov[np.ix_(bounded, bounded)]
        chance = stats.multivariate_normal.cdf(mean, cov=gaps, abseps=1e-12) if len(mean) else 1
        unbounded = replace(latent, psi=1.0 * ~points.is_zero).logp(points)
        assert_allclose(latent.logp(points), unbounded + np.log(chance), atol=1e-7)


@pytest.mark.parametrize("nu", [3.0, 5.0, 12.0])
def test_two_zeros_may_be_absences_or_a_heavy_tail(rng, nu):
    """Against the exact normal density, mixed over the row's scale."""
    n, cov = 200, Full(0.4 * np.linalg.cholesky(random_cov(rng, 3, 3)))
    psi = 1 - 10 ** rng.uniform(-4, 0, (n, 4))
    latent = Latent(FACET, 0.8, 0.6 * rng.normal(size=(n, 3)), cov, psi, nu=nu)
    points = Points.of(zc.closure(rng.uniform(0.5, 1, (n, 4)) * [1, 1, 0, 0]), 0.8, FACET)
    log_lam, step = np.linspace(-14, 4, 200, retstep=True)
    weights = stats.gamma(nu / 2, scale=2 / nu).pdf(np.exp(log_lam)) * np.exp(log_lam) * step
    normals = [replace(latent, spread=np.full(n, np.exp(-x / 2)), nu=None) for x in log_lam]
    expected = np.log(weights @ np.exp([normal.logp(points) for normal in normals]))
    assert_allclose(latent.logp(points), expected, atol=0.02)
    assert_allclose(*zip(*slopes(latent, points, rng)), rtol=1e-4, atol=1e-3)


def test_the_accurate_method_matches_the_reference(rng):
    for case in filter(lambda case: case["zeros"], CASES):
        latent, points = row_of(case)
        found = np.log(np.exp(latent.sampled_logp(points, rng, 16) - case["logp"]).mean())
        assert abs(found) < 5e-3 + 4 * case["uncertainty"]


def test_gradients_agree_with_finite_differences(rng):
    for case in CASES:
        assert_allclose(*zip(*slopes(*row_of(case), rng)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("hurdle", "nu"), OPTIONS)
def test_a_table_is_the_sum_of_its_rows(rng, hurdle, nu):
    latent, points = table(rng, hurdle, nu)
    alone = [latent.take([i]).logp(points.take([i]))[0] for i in range(0, 200, 7)]
    assert_allclose(latent.logp(points)[::7], alone, atol=1e-6)
    assert_allclose(*zip(*slopes(latent, points, rng)), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("psi", "nu"), [([0.6, 1, 0.8, 0.3], None), ([0.7, 0, 1, 0.9], 3.0), (None, 5.0)]
)
def test_each_face_has_the_samplers_mass(rng, psi, nu):
    n, cov = 400_000, Full(np.linalg.cholesky(random_cov(rng, 3, 3)))
    psi = None if psi is None else np.array([psi])
    one = Latent(FACET, 0.7, rng.normal(size=(1, 3)) / 2, cov, psi, np.array([1.3]), nu)
    is_zero, total = one.take(np.zeros(n, int)).draw(rng) == 0, 0
    for mask in map(np.array, list(product([False, True], repeat=4))[:-1]):
        shares, weights = face_rule(4 - mask.sum(), 24)
        x = np.zeros((len(shares), 4))
        x[:, ~mask] = shares
        mass = weights @ np.exp(one.take(np.zeros(len(x), int)).logp(Points.of(x, 0.7, FACET)))
        assert abs(np.mean((is_zero == mask).all(axis=1)) - mass) <= 4.5 * np.sqrt(mass / n)
        total += mass
    assert total == pytest.approx(1, abs=1e-3)


def test_the_options_reduce_to_the_plain_model(rng):
    latent, points = table(rng, False, None)
    plain = latent.logp(points)
    assert_allclose(replace(latent, psi=np.ones((1, 8))).logp(points), plain, atol=1e-9)
    student = replace(latent, nu=1e7)
    errors = np.abs(student.logp(points) - plain)
    assert (errors < np.where(points.is_zero.sum(axis=1) == 2, 0.02, 1e-4)).all()  # 2 was exact
    doubled = replace(latent, spread=latent.spread / 2, cov=Full(2 * latent.cov.chol))
    assert_allclose(doubled.logp(points), plain, atol=1e-9)


def test_a_row_without_zeros_is_a_student_density(rng):
    x, mu, cov = rng.dirichlet(np.ones(5), 20), rng.normal(size=(1, 4)), random_cov(rng, 4)
    latent = Latent(FACET, 1.0, mu, Full(np.linalg.cholesky(cov)), nu=3.5)
    expected = stats.multivariate_t(mu[0], cov, 3.5).logpdf(zc.alpha_transform(x))
    assert_allclose(latent.logp(Points.of(x, 1.0, FACET)), expected + 4.5 * np.log(5))


@pytest.mark.parametrize(("hurdle", "nu"), OPTIONS)
@pytest.mark.parametrize("shift", [0, 30, 1000])
def test_values_and_gradients_stay_finite(rng, hurdle, nu, shift):
    latent, points = table(rng, hurdle, nu)
    far = replace(latent, mean=latent.mean + shift * rng.normal(size=latent.mean.shape))
    call = far.call(points, np.ones(200))
    assert all(np.isfinite(x).all() for x in [call.logp, *call.gradients.values()])


def test_negative_sites_from_the_last_call_do_no_harm(rng):
    """Many zeros under a hurdle, where kept sites can leave the next Gaussian improper."""
    D, n, memory = 17, 1000, Remembering()
    psi, mean = np.tile(rng.uniform(0.05, 1, D), (n, 1)), rng.normal(size=(n, D - 1))
    root = np.linalg.cholesky(random_cov(rng, D - 1, 4))
    points = Points.of(Latent(FACET, 1.0, mean, Full(root), psi).draw(rng), 1.0, FACET)
    for _ in range(20):
        chol = root @ (np.eye(D - 1) + 0.2 * np.tril(rng.normal(size=root.shape)))
        latent = Latent(FACET, 1.0, mean, Full(chol), psi)
        warm, cold = (as_in_a_chain(latent, points, own).logp for own in (memory, Remembering()))
        assert np.abs(warm - cold).max() < 5  # a rare row has several modes
        assert np.median(np.abs(warm - cold)) < 1e-4


@pytest.mark.parametrize(("hurdle", "nu"), OPTIONS)
def test_the_value_does_not_depend_on_the_last_call(rng, hurdle, nu):
    (latent, points), memory = table(rng, hurdle, nu), Remembering()
    cold = latent.call(points, np.ones(200))
    for shift in 0.1, 1, 10, 1e3, 1e9, np.nan:
        mean = latent.mean + shift * rng.normal(size=latent.mean.shape)
        as_in_a_chain(replace(latent, mean=mean), points, memory)
        warm = as_in_a_chain(latent, points, memory)
        assert_allclose(warm.logp, cold.logp, atol=1e-4)
        assert_allclose(warm.gradients["mean"], cold.gradients["mean"], atol=5e-3)

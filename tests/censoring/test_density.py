"""The log-density against reference values, quadrature, the sampler and other libraries."""

from itertools import combinations

import mpmath
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert
from scipy.optimize import nnls

import pymc_zerocens as zc
from tests.censoring.rows import face_rule, row_of
from tests.plain import PLAIN, draws, gradients, logp, paper_logp, random_cov, reference

CASES = reference("logp")


def arguments(case):
    arrays = {name: np.array(case[name]) for name in ("x", "mu", "cov")}
    return arrays | {"alpha": case["alpha"], "censoring": case["censoring"]}


def error(case):
    return abs(logp(**arguments(case))[0] - case["logp"])


@pytest.mark.parametrize("case", [c for c in CASES if c["zeros"] <= 2])
def test_reference_values_up_to_two_zeros(case):
    assert error(case) <= (1e-8 if case["zeros"] <= 1 else 1e-6) * max(1, abs(case["logp"]))


def test_reference_values_for_more_zeros():
    errors = [error(case) for case in CASES if case["zeros"] > 2]
    assert max(errors) <= 0.005
    assert np.mean(errors) <= 0.0015


@pytest.mark.parametrize("case", CASES)
def test_gradients_agree_with_finite_differences(case, rng):
    at = arguments(case)
    chol, d = np.linalg.cholesky(at["cov"]), len(at["mu"])
    moves = {"mu": chol @ rng.normal(size=d), "cov": chol @ random_cov(rng, d) @ chol.T, "alpha": 1}
    for (name, move), gradient in zip(moves.items(), gradients(**at)):
        if name == "alpha" and case["censoring"] == "paper":
            continue
        # One-sided and of second order, since alpha may be at its upper limit.
        f0, f1, f2 = (logp(**at | {name: at[name] - k * 1e-5 * move})[0] for k in range(3))
        assert_allclose(
            np.sum(gradient * move), (3 * f0 - 4 * f1 + f2) / 2e-5, rtol=1e-4, atol=1e-4
        )


@pytest.mark.parametrize("alpha", [1.0, 0.5])
@pytest.mark.parametrize(("censoring", "D"), [("facet", 3), ("facet", 4), ("ray", 3), ("ray", 4)])
def test_each_face_has_the_samplers_mass_and_all_sum_to_one(rng, censoring, D, alpha):
    mu, cov, n = rng.normal(size=D - 1) * 0.5, random_cov(rng, D - 1, 2 / alpha**2), 400_000
    is_zero = draws(n, mu, cov, alpha=alpha, censoring=censoring) == 0
    total = 0
    for k in range(D if censoring == "facet" else 2):
        points, weights = face_rule(D - k)
        for zeros in combinations(range(D), k):
            mask = np.isin(range(D), zeros)
            x = np.zeros((len(points), D))
            x[:, ~mask] = points
            mass = weights @ np.exp(logp(x, mu, cov, alpha, censoring))
            assert abs(np.mean((is_zero == mask).all(axis=1)) - mass) < 4.5 * np.sqrt(mass / n)
            total += mass
    assert total == pytest.approx(1, abs=2e-4 if (censoring, D) == ("facet", 4) else 1e-6)


def test_the_published_likelihood_is_not_a_density():
    mu, cov = np.array([0.625, 0.821]), np.array([[0.149, -0.2], [-0.2, 1.523]])
    (inside, area), (edge, length) = face_rule(3), face_rule(2)
    total = area @ np.exp(logp(inside, mu, cov, censoring="paper"))
    for j in range(3):
        total += length @ np.exp(logp(np.insert(edge, j, 0, axis=1), mu, cov, censoring="paper"))
    assert total > 1.5


@pytest.mark.parametrize("censoring", ["facet", "ray", "paper"])
def test_the_order_of_the_parts_changes_nothing(rng, censoring):
    mu, cov, order = (
        rng.normal(size=7),
        random_cov(rng, 7, 0.5 if censoring == "paper" else 6),
        rng.permutation(8),
    )
    x = draws(300, mu, cov, censoring=censoring)
    R = zc.helmert(8) @ zc.helmert(8)[:, order].T
    permuted = logp(x[:, order], R @ mu, R @ cov @ R.T, censoring=censoring)
    assert_allclose(permuted, logp(x, mu, cov, censoring=censoring), atol=1e-7)


@pytest.mark.parametrize("censoring", ["facet", "ray"])
def test_two_parts_are_a_censored_normal(censoring):
    first, mu, sd = np.array([0, 0.2, 0.9, 1]), 0.3, 0.7
    normal = pm.Normal.dist(0.5 + mu / np.sqrt(8), sd / np.sqrt(8))
    expected = pm.logp(pm.Censored.dist(normal, 0, 1), first).eval(mode=PLAIN)
    x = np.column_stack([first, 1 - first])
    assert_allclose(logp(x, [mu], [[sd**2]], censoring=censoring), expected, rtol=1e-7)


@pytest.mark.parametrize("D", [3, 5, 12])
def test_paper_equals_its_literal_form(rng, D):
    mu, cov = rng.normal(size=D - 1) * 0.3, random_cov(rng, D - 1, 0.5)
    x = draws(60, mu, cov, censoring="paper")
    assert (x == 0).any()
    assert_allclose(logp(x, mu, cov, censoring="paper"), [paper_logp(r, mu, cov) for r in x], 1e-10)


@pytest.mark.parametrize("shift", [-40, -3, -0.5, 0, 0.5, 3])
def test_the_ray_with_many_parts_agrees_with_quadrature(rng, shift):
    D = 100
    x = np.append(0, rng.dirichlet(np.ones(D - 1)))
    y = zc.alpha_transform(x)
    mu, size = y * (1 + shift), float(y @ y)

    def integrand(g):
        return (1 + g) ** (D - 2) * mpmath.exp(size * g * (shift - g / 2))

    cuts = [0, *np.geomspace(1e-5, 20, 60)]
    expected = float(mpmath.log(mpmath.quad(integrand, cuts))) - size * shift**2 / 2
    expected += (D - 1.5) * np.log(D) - (D - 1) / 2 * np.log(2 * np.pi)
    assert logp(x, mu, np.eye(D - 1), censoring="ray")[0] == pytest.approx(expected, rel=1e-9)


def test_a_row_does_not_depend_on_the_rows_beside_it(rng):
    mu, cov = rng.normal(size=9), random_cov(rng, 9, 8)
    x = draws(5000, mu, cov)
    alone = [logp(row, mu, cov)[0] for row in x[::97]]
    assert_allclose(logp(x, mu, cov)[::97], alone, atol=1e-8)


def test_many_zeros_far_in_a_tail_of_a_thin_normal(rng):
    """No density can exceed the normal's own peak by much, and none may be lost to rounding."""
    for _ in range(40):
        x = zc.censor(rng.normal(size=(8, 19)) * 5)
        rotation = np.linalg.qr(rng.normal(size=(19, 19)))[0]
        variances = np.logspace(-2, -8, 19)
        found = logp(x, rng.normal(size=19) * 30, rotation * variances @ rotation.T)
        assert np.isfinite(found).all()
        assert found.max() < 20 * np.log(20) - 0.5 * np.log(variances).sum()


@pytest.mark.parametrize("n_zeros", [2, 3, 8])
@pytest.mark.parametrize("sd", [1e-6, 1e-9, 1e-12])
def test_deep_in_a_tail_the_nearest_latent_point_decides(rng, n_zeros, sd):
    """The rest of the log-density grows only like the log of the distance."""
    for _ in range(20):
        x = zc.closure(rng.permuted(rng.random((16, 12)) * (np.arange(12) >= n_zeros), axis=1))
        mu, cov = rng.normal(size=11), random_cov(rng, 11)
        whiten = np.linalg.inv(np.linalg.cholesky(cov))
        residuals, normals = (zc.alpha_transform(x, 1.0) - mu) @ whiten.T, whiten @ helmert(12)
        distance = np.array([nnls(normals[:, row == 0], r)[1] for row, r in zip(x, residuals)])
        assert_allclose(logp(x, mu, cov * sd**2), -0.5 * (distance / sd) ** 2, rtol=1e-9)
        slope = gradients(x, mu, cov * sd**2)[1]
        assert_allclose(np.sum(slope * cov) * sd**4, 0.5 * np.sum(distance**2), rtol=1e-6)


def test_many_zeros_are_smooth(rng):
    mu, cov, direction = rng.normal(size=7), random_cov(rng, 7, 4), rng.normal(size=7)
    x = [0, 0, 0, 0, 0, 0.2, 0.3, 0.5]
    values = [logp(x, mu + t * direction, cov)[0] for t in np.linspace(-8, 8, 1601)]
    assert np.abs(np.diff(values, 4)).max() < 1e-6


@pytest.mark.parametrize("case", [c for c in CASES if c["zeros"] > 1 and c["shift_sd"] < 50])
def test_the_accurate_method_matches_the_reference(case, rng):
    latent, points = row_of(case)
    found = latent.sampled_logp(points, rng, 4096)
    assert abs(np.log(np.exp(found - case["logp"]).mean())) < 1e-3 + 4 * case["uncertainty"]

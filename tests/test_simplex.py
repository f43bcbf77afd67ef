import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import pymc_zerocens as zc


def test_helmert_has_the_papers_signs():
    expected = [np.array([1, -1, 0]) / np.sqrt(2), np.array([1, 1, -2]) / np.sqrt(6)]
    assert_allclose(zc.helmert(3), expected)


def test_helmert_cannot_be_spoiled_by_a_caller():
    zc.helmert(4)[:] = 0
    assert_allclose(zc.helmert(4) @ zc.helmert(4).T, np.eye(3), atol=1e-15)


def test_closure_keeps_labels_and_extreme_parts():
    table = pd.DataFrame([[1, 3], [0, 2]], index=["a", "b"], columns=["x", "y"])
    pd.testing.assert_frame_equal(zc.closure(table), table.div(table.sum(axis=1), axis=0))
    assert_allclose(zc.closure([1e308, 1e308]), 0.5)
    assert zc.closure([1e-300, 1e300])[0] > 0


@pytest.mark.parametrize("alpha", [1, 0.5, 0.01, -0.5])
def test_alpha_transform_is_the_literal_formula_and_inverts(rng, alpha):
    x = rng.dirichlet(np.ones(5), 20)
    u = x**alpha / np.sum(x**alpha, axis=1, keepdims=True)
    y = zc.alpha_transform(x, alpha)
    assert_allclose(y, (5 * u - 1) @ zc.helmert(5).T / alpha, atol=1e-11)
    assert_allclose(zc.inverse_alpha_transform(y, alpha), x, atol=1e-13)


def test_power_zero_is_the_ilr_and_the_limit(rng):
    x = rng.dirichlet(np.ones(4), 5)
    ilr = (np.log(x) - np.log(x).mean(axis=1, keepdims=True)) @ zc.helmert(4).T
    assert_allclose(zc.alpha_transform(x, 0), ilr)
    assert_allclose(zc.alpha_transform(x, 1e-12), ilr, atol=1e-10)
    assert_allclose(zc.inverse_alpha_transform(ilr, 0), x)


def test_zeros_survive_a_round_trip():
    x = np.array([[0, 0.3, 0.7], [0, 0, 1]])
    for back in zc.inverse_alpha_transform, lambda y, alpha: zc.censor(y, alpha=alpha):
        assert_array_equal(back(zc.alpha_transform(x, 0.4), 0.4) == 0, x == 0)


def test_facet_is_the_nearest_point_of_the_simplex(rng):
    for y in rng.normal(size=(10, 4)) * 3:
        w = (y @ zc.helmert(5) + 1) / 5
        nearest = minimize(
            lambda u, w=w: np.sum((u - w) ** 2),
            np.full(5, 0.2),
            bounds=[(0, 1)] * 5,
            constraints={"type": "eq", "fun": lambda u: u.sum() - 1},
            tol=1e-14,
        )
        assert_allclose(zc.censor(y), nearest.x, atol=1e-6)


def test_ray_moves_towards_the_centre(rng):
    y = rng.normal(size=(50, 3)) * 20
    x = zc.censor(y, "ray")
    back = zc.alpha_transform(x)
    assert_array_equal((x == 0).sum(axis=1), 1)
    assert_allclose(np.sum(back * y, 1), np.linalg.norm(back, axis=1) * np.linalg.norm(y, axis=1))


def test_paper_uses_the_facet_and_falls_back_on_the_ray():
    near, far = (3 * np.array([[-0.1, 0.5, 0.6], [-0.4, 0.1, 1.3]]) - 1) @ zc.helmert(3).T
    assert_allclose(zc.censor(near, "paper"), [0, 0.45, 0.55])
    assert_allclose(zc.censor(far, "paper"), zc.censor(far, "ray"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: zc.alpha_transform([[0.5, 0.5], [0, 1]], 0), r"zero in part 0 \(position 1\)"),
        (lambda: zc.alpha_transform([0, 1], -1), "positive alpha"),
        (lambda: zc.inverse_alpha_transform([5.0]), "Use censor"),
        (lambda: zc.closure([[1, 1], [0, 0]]), r"only zeros \(position 1\)"),
        (lambda: zc.helmert(2001), "limit of 2,000"),
        (lambda: zc.censor([np.nan]), "finite"),
        (lambda: zc.censor([0.0], "edge"), "not a rule"),
        (lambda: zc.censor([0.0], "paper", 0.5), "alpha=1 only"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()

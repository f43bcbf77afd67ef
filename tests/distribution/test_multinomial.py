"""The distribution of counts."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size

import pymc_zerocens as zc
from pymc_zerocens import ZeroCensoredMultinomial
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.observation.counts import Counts
from tests.distribution.test_options import CHOL, COV, MU, PSI, SD, W
from tests.plain import PLAIN, reference

Y = np.array([[20, 30, 40, 10], [5, 4, 1, 0], [0, 600, 400, 0], [0, 7, 0, 0], [0, 0, 0, 0]])
N = Y.sum(axis=1)
# The power's slope is a difference of values, and good to about its step.
POWER_ERROR = 3e-3
pytestmark = pytest.mark.usefixtures("uncompiled")


def dist(form, t=0.0, n=N, **more):
    """The parameters move with t."""
    shared = {"psi": PSI * (1 - t), "spread": 0.8 + t, "alpha": 0.6 + t} | more
    if form == "factors":
        return ZeroCensoredMultinomial.dist(n, MU + t, loadings=W + t, sd=SD + t, **shared)
    tails = {"nu": 6 + 9 * t} if form == "student" else {}
    return ZeroCensoredMultinomial.dist(n, MU + t, chol=CHOL * (1 + t), **tails, **shared)


@pytest.mark.parametrize("form", ["full", "factors"])
def test_reference_values(form):
    cases = [case for case in reference("logp_cells") if "counts" in case]
    errors, totals = [], []
    for n_parts in {len(case["sd"]) for case in cases}:
        alike = [case for case in cases if len(case["sd"]) == n_parts]
        names = "counts", "logp", "mu", "loadings", "sd", "alpha", "psi"
        y, expected, mu, loadings, sd, alpha, psi = (np.array([c[k] for c in alike]) for k in names)
        matrices, H = {"loadings": loadings, "sd": sd}, zc.helmert(n_parts)
        if form == "full":
            matrices = {
                "cov": H @ (loadings @ loadings.mT + sd[:, None] ** 2 * np.eye(n_parts)) @ H.T
            }
        rv = ZeroCensoredMultinomial.dist(y.sum(axis=1), mu, psi=psi, alpha=alpha, **matrices)
        errors += list(np.abs(pm.logp(rv, y).eval() - expected))
        totals += list(y.sum(axis=1))
    large = np.array(errors)[np.array(totals) >= 30]
    assert large.mean() < 0.02 and large.max() < 0.1 and max(errors) < 0.3


@pytest.mark.parametrize("form", ["full", "factors"])
def test_the_chances_of_all_counts_are_the_frequencies_of_the_draws(form):
    n = 12
    y = np.array([row for row in itertools.product(range(n + 1), repeat=4) if sum(row) == n])
    chances = np.exp(pm.logp(dist(form, n=n), y).eval())
    draws = pm.draw(dist(form, n=n, size=40_000), random_seed=0)
    assert draws.dtype == np.int64 and (draws.sum(axis=1) == n).all()
    assert chances.sum() == pytest.approx(1, abs=0.05)
    chances /= chances.sum()
    assert_allclose(chances @ (y == 0), (draws == 0).mean(axis=0), atol=0.02)
    assert_allclose(chances @ y / n, draws.mean(axis=0) / n, atol=0.02)


def test_student_tails_are_those_of_the_regression():
    latent = Latent(FACET, 0.6, np.tile(MU, (5, 1)), Full(CHOL), PSI[None], np.full(5, 0.8), 6.0)
    expected = latent.call(Counts(1.0 * Y).points(0.6, FACET, Full), np.ones(5)).logp
    assert_allclose(pm.logp(dist("student"), Y).eval(), expected, atol=1e-8)
    draws = pm.draw(dist("student", n=10**9, size=40_000), random_seed=0)
    assert_allclose((draws == 0).mean(axis=0), latent.average(2**13)[1][0], atol=0.01)


@pytest.mark.parametrize("form", ["full", "student", "factors"])
def test_the_gradient_is_the_slope_of_the_value(form):
    t = pt.dscalar()
    value = pm.logp(dist(form, t), Y)
    f = pytensor.function([t], [value, pt.grad(value @ np.arange(1, 6), t)])
    assert f(0.01)[0][-1] == 0
    assert_allclose(f(0.01)[1], (f(0.0101)[0] - f(0.0099)[0]) @ np.arange(1, 6) / 2e-4, rtol=1e-3)


def test_each_row_may_have_a_random_power_up_to_1():
    mu, cov, alpha = pt.dvector(), pt.dmatrix(), pt.dvector()
    value = pm.logp(ZeroCensoredMultinomial.dist(N, mu, cov, alpha=alpha), Y)
    f = pytensor.function([mu, cov, alpha], [value, pt.grad(value.sum(), alpha)])
    at = np.array([0.05, 1, 0.3, 0.9, 0.5])
    here, below, lower = (f(MU, COV, at * (1 - k * 2e-3))[0] for k in range(3))
    expected = (3 * here - 4 * below + lower) / (4e-3 * at)
    assert_allclose(f(MU, COV, at)[1], expected, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["CVM", "NUMBA", "JAX"])
def test_each_back_end_gives_the_same(mode):
    t, mode = pt.dscalar(), pytensor.compile.Mode("cvm", "fast_run") if mode == "CVM" else mode
    value = pm.logp(dist("full", alpha=0.6 + t, spread=1 + t), Y).sum()
    found, expected = (
        pytensor.function([t], [value, pt.grad(value, t)], mode=m)(0.01) for m in (mode, PLAIN)
    )
    assert_allclose(found[0], expected[0], rtol=1e-6)
    assert_allclose(found[1], expected[1], atol=POWER_ERROR)
    assert_array_equal(pm.draw(dist("factors"), random_seed=0, mode=mode).sum(axis=1), N)


@pytest.mark.slow
def test_jax_itself_differentiates_the_power():
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    t = pt.dscalar()
    value = pm.logp(dist("full", alpha=t), Y).sum()
    f = get_jaxified_graph([t], [value])
    assert_allclose(
        jax.grad(lambda t: f(t)[0])(0.6), pt.grad(value, t).eval({t: 0.6}), atol=POWER_ERROR
    )


def test_what_is_no_row_of_counts_has_no_chance():
    y = [[1, 2, 3, 4], [-1, 4, 3, 4], [0.5, 2.5, 3, 4], [1, 2, 3, 5], [0, 0, 0, 0], [np.nan] * 4]
    found = pm.logp(dist("full", n=10), pt.as_tensor(np.array(y))).eval()
    assert np.isfinite(found[0]) and (found[1:] == -np.inf).all()


@pytest.mark.parametrize("name", ["alpha", "spread", "nu", "psi", "sd", "chol"])
def test_an_invalid_parameter_has_no_chance(name):
    t = pt.dscalar()
    given = {"loadings": W, "sd": t * SD} if name == "sd" else {"chol": CHOL, name: t}
    given |= {"chol": CHOL * t} if name == "chol" else {}
    value = pm.logp(ZeroCensoredMultinomial.dist(N[:4], MU, **given), Y[:4])
    for bad in np.nan, *{"chol": [0.0], "sd": [0.0, -1.0]}.get(name, [0.0, -1.0]):
        assert (value.eval({t: bad}) == -np.inf).all()


def test_batches_and_the_support_point():
    n, psi = np.array([[0], [7], [1000]]), np.array([0.7, 1, 0.9, 0])
    rv = ZeroCensoredMultinomial.dist(n, MU, chol=np.stack([CHOL, 2 * CHOL]), psi=psi)
    point = support_point(rv).eval()
    assert point.shape == (3, 2, 4) and point.dtype == np.int64 and not point[..., 3].any()
    assert_array_equal(point.sum(axis=-1), np.tile(n, 2))
    alone = ZeroCensoredMultinomial.dist(1000, MU, chol=2 * CHOL, psi=psi)
    assert pm.logp(rv, point).eval()[2, 1] == pytest.approx(pm.logp(alone, point[2, 1]).eval())
    draws = pm.draw(change_dist_size(rv, (5,), expand=True), random_seed=0)
    assert_array_equal(draws.sum(axis=-1), np.tile(n, (5, 1, 2)))


def test_data_may_be_replaced():
    with pm.Model() as model:
        y = pm.Data("y", Y)
        mu = pm.Normal("mu", MU)
        ZeroCensoredMultinomial("counts", y.sum(axis=1), mu, COV, observed=y)
        pm.set_data({"y": 2 * Y[:3]})
    expected = pm.logp(ZeroCensoredMultinomial.dist(2 * N[:3], MU, COV), 2 * Y[:3]).sum().eval()
    assert model.compile_fn(model.datalogp)({"mu": MU}) == pytest.approx(expected)
    assert_array_equal(pm.draw(model["counts"], random_seed=0).sum(axis=1), 2 * N[:3])


TABLE = pd.DataFrame(Y, list("vwxyz"), list("abcd"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"observed": TABLE.replace(7, 6.5)}, "a fraction in part 'b' \\(label 'y'"),
        ({"observed": TABLE.replace(7, -7)}, "a negative value in part 'b'"),
        ({"observed": TABLE.replace(7, np.nan)}, "NaN"),
        ({"observed": TABLE.replace(7, 8)}, "do not sum to n \\(label 'y'"),
        ({"n": N[:3]}, r"n has shape \(3,\)"),
        ({"n": N + 0.5}, "whole number"),
        ({"n": -1}, "whole number"),
        ({"n": None}, "total count"),
        ({"mu": MU[:2], "cov": np.eye(2)}, "The data have 4 parts"),
        ({"psi": [0, 1, 1, 1]}, "where psi is 0"),
        ({"censoring": "ray"}, "no form with counts"),
        ({"cov": None, "loadings": W, "sd": SD, "nu": 4}, "Student tails cannot"),
    ],
)
def test_bad_input_is_named(given, message):
    given = {"n": TABLE.sum(axis=1), "mu": MU, "cov": COV, "observed": TABLE} | given
    with pm.Model(), pytest.raises(ValueError, match=message):
        ZeroCensoredMultinomial("y", **given)

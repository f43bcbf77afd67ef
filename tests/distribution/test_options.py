"""psi, spread, Student tails and factors, as PyMC sees them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size

import pymc_zerocens as zc
from pymc_zerocens import ZeroCensoredMvNormal, ZeroCensoredMvStudentT
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from tests.plain import PLAIN, random_cov, reference

H, MU, PSI = zc.helmert(4), np.array([0.6, 0.8, -0.3]), np.array([0.7, 1, 0.9, 0.5])
W, SD = np.array([[1, 0.2], [-1, 0.5], [0.3, -1], [0, 0.4]]), np.array([1, 0.7, 1.2, 0.9])
COV = H @ (W @ W.T + np.diag(SD**2)) @ H.T
CHOL = np.linalg.cholesky(COV)
X = np.array([[0.2, 0.3, 0.4, 0.1], [0.5, 0.4, 0.1, 0], [0, 0.6, 0.4, 0], [0, 1, 0, 0]])


def dist(kind, t=0.0, **more):
    """The parameters move with t."""
    shared = {"psi": PSI * (1 - t), "spread": 1.2 + t, "alpha": 0.8} | more
    if kind == "student":
        return ZeroCensoredMvStudentT.dist(4 + 9 * t, MU + t, chol=CHOL * (1 + t), **shared)
    return ZeroCensoredMvNormal.dist(MU + t, loadings=W + t, sd=SD + t, **shared)


def latent(kind, n):
    mean, cov = (MU, Full(CHOL)) if kind == "student" else (MU @ H, Factors(W, SD))
    nu = 4.0 if kind == "student" else None
    return Latent(FACET, 0.8, np.tile(mean, (n, 1)), cov, PSI[None], np.full(n, 1.2), nu)


def test_reference_values():
    for case in reference("logp_richer")[::3]:
        given = {k: case[k] for k in ("psi", "spread", "alpha")}
        own = ZeroCensoredMvStudentT if case["nu"] else ZeroCensoredMvNormal
        rv = own.dist(*[case["nu"]] * bool(case["nu"]), case["mu"], np.array(case["cov"]), **given)
        found = pm.logp(rv, np.array(case["x"])).eval(mode=PLAIN)
        assert found == pytest.approx(case["logp"], abs=1e-6 if case["zeros"] < 2 else 0.05)


@pytest.mark.parametrize(
    "mode",
    [PLAIN, pytest.param("NUMBA", marks=pytest.mark.slow), "JAX"],
    ids=["Python", "numba", "JAX"],
)
@pytest.mark.parametrize("kind", ["student", "factors"])
def test_values_gradients_and_draws_on_each_back_end(rng, kind, mode):
    t, own = pt.dscalar(), latent(kind, 4)
    # The power is slow to compile, and reaches the kernel only through the points.
    value = pm.logp(dist(kind, t, alpha=0.8 + t if mode is PLAIN else 0.8), X)
    f = pytensor.function([t], [value, pt.grad(value.sum(), t)], mode=mode)
    assert_allclose(f(0.0)[0], own.logp(Points.of(X, 0.8, FACET, type(own.cov))), atol=1e-6)
    # At a vertex, a small nu's gradient is good to a part in a thousand: see docs/model.md.
    expected = (f(0.0101)[0] - f(0.0099)[0]).sum() / 2e-4
    assert_allclose(f(0.01)[1], expected, rtol=1e-3 if kind == "student" else 1e-5)
    x, expected = pm.draw(dist(kind, size=40_000), random_seed=0, mode=mode), own.average(2**13)
    assert_allclose([x.mean(axis=0), (x == 0).mean(axis=0)], np.array(expected)[:2, 0], atol=0.01)


@pytest.mark.parametrize(
    "shapes",  # of x, nu, the matrix, psi and spread
    [
        [(), (), (), (5,), ()],
        [(5,), (5,), (), (), ()],
        [(5,), (), (), (), (2, 1)],
        [(2, 5), (2, 1), (), (2, 1), (5,)],
        [(5,), (), (3, 1, 1), (2, 5), (2, 1)],
    ],
)
@pytest.mark.parametrize("kind", ["student", "factors"])
def test_broadcasting(rng, kind, shapes):
    x, nu = zc.censor(rng.normal(size=(*shapes[0], 3)) * 2), rng.uniform(3, 9, shapes[1])
    size = rng.uniform(0.5, 2, (*shapes[2], 1, 1))
    psi, spread = rng.uniform(0.3, 1, (*shapes[3], 4)), rng.uniform(0.5, 2, shapes[4])
    t, shape = pt.dscalar(), np.broadcast_shapes(*shapes)
    options = {"psi": psi * (1 - t), "spread": spread + t}
    if kind == "student":
        rv = ZeroCensoredMvStudentT.dist(nu + t, MU, COV * size, **options)
    else:  # nu serves as the size of sd
        rv = ZeroCensoredMvNormal.dist(MU, loadings=W * size, sd=nu[..., None] * SD + t, **options)
    value = pm.logp(rv, x)
    f = pytensor.function([t], [value, pt.grad(value.sum(), t)], mode=PLAIN)
    found, slope = f(0.0)
    assert found.shape == shape
    assert slope == pytest.approx((f(1e-5)[0] - f(-1e-5)[0]).sum() / 2e-5, rel=1e-4)
    tails = (4,), (), (1, 1), (4,), ()
    full = [np.broadcast_to(a, shape + tail) for a, tail in zip((x, nu, size, psi, spread), tails)]
    for at in np.ndindex(shape):
        row, n, s, p, scale = (a[at] for a in full)
        own = Latent(FACET, 1.0, MU[None], Full(np.linalg.cholesky(COV * s)), p[None], [scale], n)
        if kind == "factors":
            own = Latent(FACET, 1.0, MU[None] @ H, Factors(W * s, n * SD), p[None], [scale])
        expected = own.logp(Points.of(row[None], 1.0, FACET, type(own.cov)))
        assert found[at] == pytest.approx(expected[0], abs=1e-6)
    drawn = pm.draw(rv, mode=PLAIN, givens={t: pt.constant(0.0, dtype="float64")})
    assert drawn.shape == (*np.broadcast_shapes(*shapes[1:]), 4)


@pytest.mark.parametrize("kind", ["student", "factors"])
def test_a_part_that_cannot_occur_never_does(kind):
    rv = change_dist_size(dist(kind, psi=[1, 0, 0.5, 1]), (300,))
    assert pm.draw(rv, mode=PLAIN).any(axis=0).tolist() == [True, False, True, True]
    assert np.isfinite(pm.logp(rv, support_point(rv)).eval(mode=PLAIN)).all()


def test_the_options_are_learned(rng):
    cov = random_cov(rng, 3, 0.5)
    truth = ZeroCensoredMvStudentT.dist(4, MU, cov, psi=[0.7, 1, 1, 1], spread=1.5, size=20_000)
    x = pm.draw(truth, random_seed=0, mode=PLAIN)
    with pm.Model(), pytensor.config.change_flags(mode=PLAIN):
        nu, spread, p = pm.HalfFlat("nu"), pm.HalfFlat("spread"), pm.Uniform("p")
        ZeroCensoredMvStudentT("x", nu, MU, cov, psi=[p, 1, 1, 1], spread=spread, observed=x)
        found = pm.find_MAP(progressbar=False)
    assert_allclose([found[k] for k in ("nu", "spread", "p")], [4, 1.5, 0.7], rtol=0.06)


def test_invalid_options_at_run_time():
    t = pt.dscalar()
    for options in {"psi": PSI + t}, {"psi": PSI - t}, {"spread": 0.5 - t}:
        rv = dist("student", **options)
        assert np.isneginf(pm.logp(rv, X).eval({t: 0.6}, mode=PLAIN)).all()
        with pytest.raises(ValueError, match=f"{next(iter(options))} took a value outside"):
            rv.eval({t: 0.6}, mode=PLAIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": [1, 1, 1.2, 1]}, r"psi must lie in \[0, 1\], but is 1.2 at position \[2\]"),
        ({"psi": [1, 1, 1]}, "one for each of 4 parts"),
        ({"psi": 0}, "At least one part"),
        ({"psi": [1, 1, 1, 0]}, r"a share in part 'd' \(label 0\), where psi is 0"),
        ({"spread": 0}, "spread must lie in"),
        ({"nu": -1}, "nu must lie in"),
        ({"psi": 0.5, "censoring": "ray"}, 'no form with psi. Use censoring="facet"'),
        ({"spread": 2, "censoring": "paper"}, "no form with spread"),
        ({"nu": 4, "censoring": "ray"}, "no form with nu"),
        ({"nu": 4, "cov": COV}, "Write scale="),
        ({"nu": 4, "chol": None, "loadings": W, "sd": SD}, "cannot be combined"),
        ({"loadings": W, "sd": SD}, "none of cov"),
        ({"chol": None, "loadings": W}, "loadings and sd together"),
        ({"chol": None, "loadings": W, "sd": SD[:3]}, "sd has length 3"),
        ({"chol": None, "loadings": W, "sd": 0 * SD}, "sd must be positive"),
        ({"chol": None, "loadings": W, "sd": SD, "censoring": "ray"}, "no form with loadings"),
        ({"chol": None, "loadings": np.ones((2001, 1)), "sd": 1}, "limit of 2,000"),
    ],
)
def test_bad_options_are_refused_when_the_model_is_built(options, message):
    family = ZeroCensoredMvStudentT if "nu" in options else ZeroCensoredMvNormal
    data = pd.DataFrame(X[:2], columns=list("abcd"))
    with pm.Model(), pytest.raises(ValueError, match=message):
        family("x", observed=data, **{"mu": MU, "chol": np.eye(3)} | options)

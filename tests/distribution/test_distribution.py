"""The distribution as a part of PyMC: parameters, shapes, draws and refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile.mode import Mode

import pymc_zerocens as zc
from pymc_zerocens import ZeroCensoredMvNormal
from pymc_zerocens.distribution.ops import Density
from tests.plain import PLAIN, draws, logp, random_cov

MU, COV = np.array([0.6, 0.8]), np.array([[0.6, -0.2], [-0.2, 1.5]])
X = np.array([[0.2, 0.3, 0.5], [0.5, 0.5, 0], [1, 0, 0], [0.1, 0.8, 0.1]])


def evaluate(dist, x):
    return pm.logp(dist, x).eval(mode=PLAIN)


@pytest.mark.parametrize("name", ["chol", "tau"])
def test_the_three_ways_to_give_a_covariance_agree(name):
    matrix = np.linalg.cholesky(COV) if name == "chol" else np.linalg.inv(COV)
    assert_allclose(evaluate(ZeroCensoredMvNormal.dist(MU, **{name: matrix}), X), logp(X, MU, COV))


@pytest.mark.parametrize(
    ("x_shape", "mu_shape", "cov_shape", "alpha_shape"),
    [
        ((), (), (), ()),
        ((5,), (5,), (), ()),
        ((5,), (), (5,), (5,)),
        ((), (5,), (), ()),
        ((2, 5), (2, 1), (2, 1), ()),
        ((5, 2), (5, 2), (2,), (2,)),
        ((5, 1), (2,), (2,), ()),
        ((3, 2, 5), (2, 5), (3, 1, 5), (3, 1, 1)),
    ],
)
def test_broadcasting_and_its_gradient(rng, x_shape, mu_shape, cov_shape, alpha_shape):
    x = zc.censor(rng.normal(size=(*x_shape, 3)) * 2)
    mu, alpha = rng.normal(size=(*mu_shape, 3)), rng.uniform(0.4, 1, alpha_shape)
    cov = np.reshape([random_cov(rng, 3) for _ in np.ndindex(cov_shape)], (*cov_shape, 3, 3))
    t = pt.dscalar()
    dist = ZeroCensoredMvNormal.dist(mu + t, cov * (1 + t), alpha=alpha * (1 - t))
    graph = pm.logp(dist, x)
    f = pytensor.function([t], [graph, pt.grad(graph.sum(), t)], mode=PLAIN)
    found, slope = f(0.0)

    shape = np.broadcast_shapes(x_shape, mu_shape, cov_shape, alpha_shape)
    assert found.shape == shape
    tails = (4,), (3,), (3, 3), ()
    full = [np.broadcast_to(a, shape + tail) for a, tail in zip((x, mu, cov, alpha), tails)]
    for at in np.ndindex(shape):
        assert found[at] == pytest.approx(logp(*(a[at] for a in full))[0])
    assert slope == pytest.approx((f(1e-6)[0].sum() - f(-1e-6)[0].sum()) / 2e-6, rel=1e-5)
    assert pm.draw(dist, mode=PLAIN, givens={t: pt.constant(0.0, dtype="float64")}).shape[-1] == 4


@pytest.mark.parametrize("censoring", ["facet", "ray", "paper"])
def test_draws_are_compositions_with_exact_zeros(censoring):
    x = draws(5000, MU, 3 * COV, censoring=censoring)
    assert x.min() == 0
    assert_allclose(x.sum(axis=1), 1, atol=1e-15)
    assert (x == 0).sum(axis=1).max() == (2 if censoring == "facet" else 1)
    assert_array_equal(x, draws(5000, MU, 3 * COV, censoring=censoring))


def test_the_papers_example_has_its_share_of_zeros():
    x = draws(200_000, [0.625, 0.821], [[0.149, -0.2], [-0.2, 1.523]], censoring="paper")
    assert (x == 0).any(axis=1).mean() == pytest.approx(0.462, abs=0.004)


def test_the_papers_redraw_gives_up():
    with pytest.raises(ValueError, match="nearly every redraw"):
        draws(10, [0.0, -50.0], 0.01 * np.eye(2), censoring="paper")


@pytest.mark.parametrize("mode", ["FAST_RUN", "NUMBA", "JAX"])
def test_draws_on_each_back_end(mode):
    x = pm.draw(ZeroCensoredMvNormal.dist(MU, COV, size=4000), 2, random_seed=1, mode=mode)
    assert not np.array_equal(*x)
    assert_allclose(np.mean(x, axis=(0, 1)), draws(100_000, MU, COV).mean(axis=0), atol=0.015)


def test_resizing_keeps_the_rule():
    dist = change_dist_size(ZeroCensoredMvNormal.dist(MU, 9 * COV, censoring="ray"), (500,))
    assert (pm.draw(dist, mode=PLAIN) == 0).sum(axis=1).max() == 1


@pytest.mark.parametrize("censoring", ["facet", "ray"])
def test_the_support_point_has_a_density(censoring):
    dist = ZeroCensoredMvNormal.dist([0, -9.0], COV, size=2, alpha=0.5, censoring=censoring)
    point = support_point(dist).eval(mode=PLAIN)
    assert point.shape == (2, 3)
    assert np.isfinite(evaluate(dist, point)).all()


def test_data_can_change_in_length_and_in_zeros():
    with pm.Model(coords={"part": list("abc")}) as model:
        data = pm.Data("data", X[[0, 3]], dims=("row", "part"))
        x = ZeroCensoredMvNormal("x", MU, COV, observed=data, dims=("row", "part"))
        f = model.compile_logp(x, sum=False, mode=PLAIN)
        assert_allclose(f({})[0], logp(X[[0, 3]], MU, COV))
        pm.set_data({"data": X})
        assert_allclose(f({})[0], logp(X, MU, COV))
        prior = pm.sample_prior_predictive(3, compile_kwargs={"mode": PLAIN})
    assert prior["prior_predictive"]["x"].shape == (1, 3, 4, 3)


def test_mixture():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=(2, 2))
        pm.Mixture("x", [0.3, 0.7], ZeroCensoredMvNormal.dist(mu, COV), observed=X)
        listed = [ZeroCensoredMvNormal.dist(mu[k], COV) for k in range(2)]
        pm.Mixture("y", [0.3, 0.7], listed, observed=X)
    point = {"mu": np.array([MU, -MU])}

    def expected(shift):
        parts = [w * np.exp(logp(X, m + shift, COV)) for w, m in zip((0.3, 0.7), point["mu"])]
        return np.log(sum(parts)).sum()

    for name in "xy":
        value = model.logp(model[name])
        slope = pt.grad(value, model.value_vars[0]).sum()
        found = model.compile_fn([value, slope], mode=Mode("py", "fast_run"))(point)
        assert_allclose(found, [expected(0), (expected(1e-6) - expected(-1e-6)) / 2e-6], rtol=1e-6)
        assert pm.draw(model[name], mode=PLAIN).shape == X.shape


@pytest.mark.parametrize("floatX", ["float64", "float32"])
def test_float32_data(floatX):
    with pytensor.config.change_flags(floatX=floatX), pm.Model() as model:
        ZeroCensoredMvNormal("x", MU, COV, observed=X.astype("float32"))
        found = model.compile_logp(mode=PLAIN)({})
    assert found == pytest.approx(logp(X, MU, COV).sum(), rel=1e-5)


def test_value_and_gradient_share_one_pass():
    mu = pt.tensor(shape=(2,))
    value = pm.logp(ZeroCensoredMvNormal.dist(mu, COV), X).sum()
    outputs = [value, pt.grad(value, mu)]
    fast = pytensor.function([mu], outputs, mode=Mode("py", "fast_run"))
    assert sum(isinstance(node.op, Density) for node in fast.maker.fgraph.apply_nodes) == 1
    assert_allclose(
        np.hstack(fast(MU)), np.hstack(pytensor.function([mu], outputs, mode=PLAIN)(MU))
    )


def test_rounded_rows_are_closed():
    with pm.Model() as model:
        ZeroCensoredMvNormal("x", MU, COV, observed=X * [[1.01], [0.99], [1], [1.003]])
    assert model.compile_logp(mode=PLAIN)({}) == pytest.approx(logp(X, MU, COV).sum())


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ([-0.1, 0.6, 0.5], {}, r"negative value in part 'a' \(label 'two'\)"),
        ([0.5, np.nan, 0.5], {}, r"NaN\) in column 'b' \(label 'two'\)"),
        ([0.5, 0.5, np.inf], {}, r"infinite value in part 'c' \(label 'two'\)"),
        ([0, 0, 0], {}, r"only zeros \(label 'two'\)"),
        ([20, 30, 50], {}, r"label 'two'.*closure"),
        ([1, 0, 0], {"censoring": "ray"}, r"more than one zero \(label 'two'\).*facet"),
        ([1, 0, 0], {"censoring": "paper"}, "more than one zero"),
        (X[0], {"mu": np.zeros(3), "cov": np.eye(3)}, "3 parts need a mu of length 2"),
        (X[0], {"mu": np.zeros(3)}, "mu has 3 coordinates"),
        (X[0], {"cov": [[1.0, 2], [2, 1]]}, "not positive definite"),
        (X[0], {"chol": np.eye(2)}, "exactly one"),
        (X[0], {"alpha": 0}, r"\(0, 1\]"),
        (X[0], {"alpha": 0.5, "censoring": "paper"}, "alpha=1 only"),
        (X[0], {"shape": (2, 4)}, "4 parts"),
        (X[0], {"mu": np.zeros(200), "cov": np.eye(200)}, "limit of 200"),
    ],
)
def test_bad_input_is_refused_when_the_model_is_built(row, options, message):
    data = pd.DataFrame([X[0], row], index=["one", "two"], columns=list("abc"))
    with pm.Model(), pytest.raises(ValueError, match=message):
        ZeroCensoredMvNormal("x", observed=data, **{"mu": MU, "cov": COV} | options)


def test_nan_in_an_array_does_not_start_imputation():
    with pm.Model(), pytest.raises(ValueError, match=r"NaN\) in part 1 \(position 0\)"):
        ZeroCensoredMvNormal("x", MU, COV, observed=[[0.5, np.nan, 0.5]])


def test_invalid_values_at_run_time_give_minus_infinity():
    bad = [[-0.1, 0.6, 0.5], [np.nan, 0.5, 0.5], [np.inf, 0, 0], [0, 0, 0], [1, 1, 1]]
    assert_array_equal(np.isneginf(logp([X[0], *bad], MU, COV)), [False] + [True] * 5)
    assert logp(X[2], MU, COV, censoring="ray") == -np.inf
    for mu, cov, alpha in (MU, -COV, 1), (MU * np.nan, COV, 1), (MU, COV, 1.5), (MU, COV, 0):
        assert np.isneginf(logp(X, mu, cov, alpha)).all()


@pytest.mark.parametrize("in_mixture", [False, True])
def test_an_unobserved_variable_cannot_be_sampled(in_mixture):
    with pm.Model():
        if in_mixture:
            pm.Mixture("x", [0.5, 0.5], ZeroCensoredMvNormal.dist([MU, -MU], COV))
        else:
            ZeroCensoredMvNormal("x", MU, COV)
        prior = pm.sample_prior_predictive(50, random_seed=0, compile_kwargs={"mode": PLAIN})
        assert (prior["prior"]["x"] == 0).any()
        with pytest.raises(ValueError, match="not observed.*Pass observed="):
            pm.sample(10, tune=10, chains=1, progressbar=False)

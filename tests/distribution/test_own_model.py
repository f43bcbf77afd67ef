"""Hand-written models, sampled from end to end."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.plain import draws, gradients, logp

MU, COV = np.array([0.6, 0.8, 1.0]), np.array([[1, -0.2, 0], [-0.2, 1.5, 0.3], [0, 0.3, 2]]) * 2
X = draws(300, MU, COV)
QUIET = {"progressbar": False, "random_seed": 0, "compute_convergence_checks": False}


def lkj_model():
    with pm.Model(coords={"row": range(len(X)), "part": list("abcd")}) as model:
        mu = pm.Normal("mu", 0, 5, shape=3)
        chol = pm.LKJCholeskyCov("chol", n=3, eta=2, sd_dist=pm.Exponential.dist(0.3))[0]
        zc.ZeroCensoredMvNormal("x", mu, chol=chol, observed=X, dims=("row", "part"))
    return model


def mean_model():
    with pm.Model(coords={"row": range(len(X)), "part": list("abcd")}) as model:
        mu = pm.Normal("mu", 0, 5, shape=3)
        zc.ZeroCensoredMvNormal("x", mu, COV, observed=X, dims=("row", "part"))
    return model


@pytest.mark.slow
def test_nutpie_then_predictive_checks_and_log_likelihood():
    assert ((X == 0).sum(axis=1) == 3).any()
    with mean_model():
        idata = pm.sample(300, tune=300, chains=2, nuts_sampler="nutpie", **QUIET)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=0)
        pm.compute_log_likelihood(idata)
    mu = idata["posterior"]["mu"].to_numpy()
    assert (np.abs(mu.mean(axis=(0, 1)) - MU) < 4 * mu.std(axis=(0, 1))).all()
    assert_allclose(idata["log_likelihood"]["x"][1, 7], logp(X, mu[1, 7], COV))
    check = zc.check_zeros(idata)
    assert list(check.by_part.index) == list("abcd")
    assert check.p_value > 0.01


@pytest.mark.slow
def test_pymc_nuts_in_spawned_processes():
    with mean_model():
        idata = pm.sample(
            200, tune=200, chains=2, cores=2, mp_ctx="spawn", nuts_sampler="pymc", **QUIET
        )
    assert_allclose(idata["posterior"]["mu"].mean(("chain", "draw")), MU, atol=0.35)


def test_chains_start_at_the_em_solution(uncompiled):
    em, model = zc.fit_em(X), lkj_model()
    with model:
        # Steps too short to move show where pm.sample starts its chains.
        step = pm.NUTS(step_scale=1e-9, max_treedepth=1)
        idata = pm.sample(2, tune=0, chains=2, cores=1, step=step, initvals=em.initvals(), **QUIET)
        starts, _ = pm.init_nuts(init="adapt_diag", chains=2, initvals=em.initvals())
    for chain in range(2):
        assert_allclose(idata["posterior"]["mu"][chain, 0], em.mu, atol=1e-6)
        assert_allclose(idata["posterior"]["chol_stds"][chain, 0] ** 2, np.diag(em.cov), atol=1e-6)
        assert_allclose(starts[chain]["mu"], em.mu)


@pytest.mark.slow
def test_numpyro_with_several_zeros():
    em = zc.fit_em(X)
    with lkj_model():
        idata = pm.sample(250, tune=250, chains=1, nuts_sampler="numpyro", **QUIET)
    assert_allclose(idata["posterior"]["mu"].mean(("chain", "draw")), em.mu, atol=0.05)
    assert float(az.ess(idata["posterior"]["mu"].to_dataset())["mu"].min()) > 50


def test_find_map_with_a_random_power(uncompiled):
    x = draws(2000, MU, COV, alpha=0.6)
    em = zc.fit_em(x, alpha="auto")
    with pm.Model():
        mu, alpha = pm.Flat("mu", shape=3), pm.Uniform("alpha", 0, 1)
        zc.ZeroCensoredMvNormal("x", mu, em.cov, alpha=alpha, observed=x)
        found = pm.find_MAP(progressbar=False)
    assert_allclose([*found["mu"], found["alpha"]], [*em.mu, em.alpha], atol=0.003)


@pytest.mark.slow
def test_minibatch_advi(uncompiled):
    x = draws(50_000, MU, COV)
    with pm.Model():
        mu = pm.Normal("mu", 0, 5, shape=3)
        batch = pm.Minibatch(x, batch_size=500)
        zc.ZeroCensoredMvNormal("x", mu, COV, observed=batch, total_size=len(x))
        optimiser = pm.adam(learning_rate=0.01)
        approximation = pm.fit(3000, obj_optimizer=optimiser, random_seed=0, progressbar=False)
    assert_allclose(approximation.params[0].get_value(), MU, atol=0.06)
    assert np.logaddexp(0, approximation.params[1].get_value()).max() < 0.1


@pytest.mark.parametrize("censoring", ["ray", "paper"])
def test_the_other_rules_have_gradients_under_jax(censoring):
    x, mu = draws(50, MU, COV / 4, censoring=censoring), pytensor.tensor.tensor(shape=(3,))
    value = pm.logp(zc.ZeroCensoredMvNormal.dist(mu, COV, censoring=censoring), x).sum()
    found = pytensor.function([mu], pytensor.grad(value, mu), mode="JAX")(MU)
    assert_allclose(found, gradients(x, MU, COV, censoring=censoring)[0])

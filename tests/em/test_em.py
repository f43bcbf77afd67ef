import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import pymc_zerocens as zc
from pymc_zerocens.em.iteration import optimise
from pymc_zerocens.em.maximisation import Problem
from tests.datasets import load
from tests.em.problems import problem_of
from tests.plain import draws, logp, paper_em, random_cov, reference

MU, COV = np.array([0.625, 0.821]), np.array([[0.149, -0.2], [-0.2, 1.523]])
PRIOR = zc.ConjugatePrior(scale=np.eye(2), df=6, mean=[0.2, 0.1], precision=5)


@pytest.mark.parametrize("prior", [None, PRIOR])
@pytest.mark.parametrize(
    ("censoring", "alpha"), [("facet", 1), ("facet", 0.6), ("ray", 0.6), ("paper", 1)]
)
def test_em_climbs_to_the_numerical_maximum(censoring, alpha, prior):
    x = draws(150, MU, 3 * COV, censoring=censoring, alpha=alpha)
    em = zc.fit_em(x, censoring=censoring, alpha=alpha, prior=prior)

    def loss(theta):
        chol = np.array([[np.exp(theta[2]), 0], [theta[3], np.exp(theta[4])]])
        mu, cov = theta[:2], chol @ chol.T
        value = logp(x, mu, cov, alpha, censoring).sum()
        if prior:
            value += stats.invwishart(6, np.eye(2)).logpdf(cov)
            value += stats.multivariate_normal([0.2, 0.1], cov / 5).logpdf(mu)
        return -value

    best = optimize.minimize(loss, np.zeros(5), jac="3-point").x
    assert_allclose(
        [*em.mu, *np.log(np.diag(em.chol)), em.chol[1, 0]], best[[0, 1, 2, 4, 3]], atol=1e-5
    )
    assert np.diff(em.history).min() > -1e-9
    assert em.loglik == pytest.approx(logp(x, em.mu, em.cov, alpha, censoring).sum())
    assert em.converged


def test_paper_matches_the_authors_em():
    table, parts = load("time_budget")
    em, expected = zc.fit_em(table[parts], censoring="paper"), reference("time_budget_em")
    for name in "mu", "cov", "loglik":
        assert_allclose(getattr(em, name), expected[name], atol=1e-6, rtol=0)


def test_paper_matches_the_literal_em_and_is_biased():
    x = draws(300, MU, COV, censoring="paper")
    em = zc.fit_em(x, censoring="paper")
    assert_allclose(np.append(em.mu, em.cov), np.append(*paper_em(x)), atol=1e-6)
    large = zc.fit_em(draws(400_000, MU, COV, censoring="paper"), censoring="paper")
    assert large.cov[1, 1] == pytest.approx(1.19, abs=0.02)


@pytest.mark.parametrize(("censoring", "D"), [("facet", 2), ("facet", 3), ("facet", 7), ("ray", 4)])
def test_the_truth_is_recovered(rng, censoring, D):
    design = np.column_stack([np.ones(100_000), rng.normal(size=100_000)])
    coef, cov = rng.normal(size=(2, D - 1)) * 0.5, random_cov(rng, D - 1, D)
    x = zc.censor(design @ coef + rng.multivariate_normal(np.zeros(D - 1), cov, 100_000), censoring)
    em = zc.fit_em(x, design, censoring=censoring)
    sd = np.sqrt(np.diag(cov))
    assert_allclose(em.coef / sd, coef / sd, atol=0.02)
    assert_allclose(em.cov / sd / sd[:, None], cov / sd / sd[:, None], atol=0.03)
    assert_allclose(em.mu, design @ em.coef)


def test_the_power_is_recovered():
    x = draws(20_000, MU, 2 * COV, alpha=0.55)
    em = zc.fit_em(x, alpha="auto")
    assert em.alpha == pytest.approx(0.55, abs=0.02)
    assert all(em.loglik > zc.fit_em(x, alpha=em.alpha + step).loglik for step in (-0.01, 0.01))
    assert zc.fit_em(x[(x == 0).sum(axis=1) < 2], censoring="paper", alpha="auto").alpha == 1


def test_without_zeros_it_is_least_squares(rng):
    x = rng.dirichlet([5, 6, 7, 8], 50)
    y, em = zc.alpha_transform(x), zc.fit_em(100 * x)
    assert_allclose(em.mu, y.mean(axis=0))
    assert_allclose(em.cov, np.cov(y.T, bias=True))


def test_a_zero_in_every_row(rng):
    x = draws(500, np.zeros(3), 4 * np.eye(3))
    x = x[(x == 0).any(axis=1)]
    em = zc.fit_em(x)
    assert em.converged
    assert em.loglik > logp(x, np.zeros(3), 4 * np.eye(3)).sum()


def test_more_parts_than_rows():
    table, parts = load("cod_diet")
    with pytest.raises(ValueError, match='30 parts.*prior="weak"'):
        zc.fit_em(table[parts])
    em = zc.fit_em(table[parts], prior="weak")
    assert em.converged
    assert np.isfinite(logp(zc.closure(table[parts]).to_numpy(), em.mu, em.cov)).all()


@pytest.mark.filterwarnings("ignore:.*If it is a copy")
def test_a_singular_covariance(rng):
    x = rng.dirichlet([3, 3, 3], 40)[:, [0, 1, 2, 2]]
    with pytest.raises(ValueError, match='singular.*prior="weak"'):
        zc.fit_em(x)
    assert np.linalg.eigvalsh(zc.fit_em(x, prior="weak").cov).min() > 0


def test_the_weak_prior_ignores_the_order_of_parts_and_the_units_of_predictors(rng):
    x, z = draws(30, np.zeros(3), 2 * np.eye(3)), rng.normal(size=30)
    one = zc.fit_em(x, np.column_stack([z**0, z]), prior="weak")
    two = zc.fit_em(x[:, ::-1], np.column_stack([z**0, 1e4 * z + 3e5]), prior="weak")
    assert_allclose(one.mu @ zc.helmert(4), (two.mu @ zc.helmert(4))[:, ::-1], atol=1e-6)


@pytest.mark.parametrize("name", ["glass", "uk_election_2024"])
def test_acceleration_needs_a_third_of_the_steps(name):
    table, parts = load(name)
    problem = problem_of(table[parts], "weak")
    fast = optimise(problem, 1e-8, 2000)
    plain = optimise(problem, 1e-8, 4 * len(fast.history), accelerate=False)
    assert fast.converged
    assert not plain.converged
    assert fast.point.objective >= plain.point.objective


def test_acceleration_finds_the_plain_optimum(em_sample):
    problem = problem_of(em_sample, None)
    fast, plain = (optimise(problem, 1e-10, 5000, accelerate=on).point for on in (True, False))
    assert_allclose(fast.position, plain.position, atol=1e-8)


def test_the_result_is_frozen_and_readable(em_sample):
    em = zc.fit_em(pd.DataFrame(em_sample, columns=["tea", "milk", "sugar"]))
    assert "sugar" in repr(em)
    assert f"converged after {em.n_iter} iterations" in repr(em)
    with pytest.raises(dataclasses.FrozenInstanceError):
        em.alpha = 0.5
    with pytest.raises(ValueError, match="read-only"):
        em.cov[0, 0] = 1
    simulated = em.simulate(7, random_seed=1)
    assert list(simulated) == ["tea", "milk", "sugar"]
    assert_array_equal(simulated, em.simulate(7, random_seed=1))


def test_it_warns_if_it_does_not_converge(em_sample):
    with pytest.warns(UserWarning, match="did not converge in 2"):
        assert not zc.fit_em(em_sample, max_iter=2).converged


def test_a_stalled_climb_is_not_blamed_on_the_iterations(em_sample, monkeypatch):
    monkeypatch.setattr(Problem, "sure_step", lambda self, point: None)
    monkeypatch.setattr("pymc_zerocens.em.iteration._search", lambda *arguments: None)
    with pytest.warns(UserWarning, match="converge: it stopped where no step gained"):
        assert not zc.fit_em(em_sample).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": np.ones((3, 1))}, "same rows"),
        ({"design": np.ones((400, 2))}, "design has collinear columns: 'design_0', 'design_1'"),
        ({"design": np.full((400, 1), np.nan)}, "finite"),
        ({"prior": "flat"}, "prior must be"),
        ({"prior": zc.ConjugatePrior(scale=np.eye(3), df=5)}, "shapes"),
        ({"alpha": "best"}, '"auto"'),
        ({"censoring": "ray"}, "more than one zero"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_arguments(em_sample, options, message):
    with pytest.raises(ValueError, match=message):
        zc.fit_em(em_sample, **options)

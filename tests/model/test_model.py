"""The regression's model: its priors, its change of variables, and its compiled twin."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.censoring import find_rule
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.distribution.conditioning import Condition
from pymc_zerocens.model.problem import Regression
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import households
from tests.plain import PLAIN, logp, random_cov, zero_sum_cov

TABLE, H = households(n=60), zc.helmert(4)
FORMULAS = ["1", "log(income) + tenure", "0 + tenure + (1 + income | region) + (1 | size)"]


def prepare(formula, table=TABLE, parts=PARTS, priors=None, censoring="facet"):
    rule = find_rule(censoring)
    return Regression.prepare(
        read_data(table, parts, formula, rule, "raise"), rule, 0.8, priors, False
    )


def on_vector(model, outputs):
    """Graphs of the model's value variables, as a function of one vector."""
    shapes = [model.initial_point()[value.name].shape for value in model.value_vars]
    cuts = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    f = pytensor.function(model.value_vars, outputs, mode=PLAIN, on_unused_input="ignore")
    return lambda z: f(*(part.reshape(shape) for part, shape in zip(np.split(z, cuts), shapes)))


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode=PLAIN):
        yield


@pytest.mark.parametrize(
    ("formula", "censoring"), [*((f, "facet") for f in FORMULAS), ("(1 | region)", "ray")]
)
def test_the_compiled_posterior_is_the_models(rng, formula, censoring):
    table = TABLE[(TABLE[PARTS] == 0).sum(axis=1) < 2] if censoring == "ray" else TABLE
    regression = prepare(formula, table, censoring=censoring)
    model, fast = regression.model, regression.compiled()
    named = [*model.free_RVs, *model.deterministics]
    plain = on_vector(model, [model.logp(), model.dlogp(), *model.replace_rvs_by_values(named)])
    offsets = []
    for z in rng.normal(size=(3, fast.n_dim)) * 2:
        value, gradient, *values = plain(z)
        offsets.append(value - fast.logp(z)[0])
        assert_allclose(fast.logp(z)[1], gradient, rtol=1e-7, atol=1e-7)
        labelled = fast.label(fast.natural(z)[None, None])
        assert set(labelled) == {variable.name for variable in named}
        for variable, expected in zip(named, values):
            assert_allclose(labelled[variable.name][0, 0], expected, atol=1e-10)
    assert np.ptp(offsets) < 1e-7


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_change_of_variables_leaves_the_posterior_alone(rng, formula):
    regression = prepare(formula)
    model, z = regression.model, rng.normal(size=regression.compiled().n_dim)
    values = on_vector(model, model.replace_rvs_by_values(model.free_RVs))

    def free(z):  # a row over the parts has a fixed sum, so it is measured in Helmert coordinates
        return np.concatenate([(x @ H.T).ravel() if x.ndim == 2 else x for x in values(z)])

    jacobian = np.array([free(z + e) - free(z - e) for e in 1e-5 * np.eye(len(z))]) / 2e-5
    claimed = on_vector(model, model.logp() - model.logp(jacobian=False))(z)
    assert claimed == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)

    start = dict(zip((rv.name for rv in model.free_RVs), values(z)))
    back = pm.initial_point.make_initial_point_fn(model=model, overrides=start)(0)
    assert_allclose(np.concatenate([x.ravel() for x in back.values()]), z, atol=1e-7)


def test_conditioning_under_numba_is_the_textbook_formula(rng):
    precision, (h, z) = np.array([random_cov(rng, 3) for _ in range(4)]), rng.normal(size=(2, 4, 3))
    noise = pytensor.tensor.dmatrix()
    x, log_det = Condition()(precision, h, noise)
    found = pytensor.function([noise], [x, log_det, pytensor.grad(x.sum(), noise)], mode="NUMBA")(z)
    inverse = np.linalg.inv(np.linalg.cholesky(precision))
    assert_allclose(found[0], (inverse.mT @ (inverse @ h[..., None] + z[..., None]))[..., 0])
    assert_allclose(found[1], np.linalg.slogdet(inverse)[1])
    assert_allclose(found[2], inverse.sum(axis=2))


CHOSEN = {
    "Intercept": {"mean": [0.4, 0.3, 0.2, 0.1], "scale": 0.1},
    "income": {"scale": dict(zip(PARTS, [0.01, 0.02, 0.03, 0.01]))},
    "1 | region": 0.05,
    "Residual": {"scale": 0.1, "df": 12},
}


def test_the_density_is_the_documented_one(rng):
    regression = prepare("income + (1 | region)", priors=CHOSEN)
    model, z = regression.model, rng.normal(size=regression.compiled().n_dim)
    packed, scale, coef, effects = on_vector(model, model.replace_rvs_by_values(model.free_RVs))(z)
    chol = np.zeros((3, 3))
    chol[np.tril_indices(3)] = packed

    def normal(x, scale):
        return np.sum(stats.multivariate_normal(cov=H @ zero_sum_cov(scale) @ H.T).logpdf(x @ H.T))

    expected = normal(coef[0] + TABLE.income.mean() * coef[1] - [0.4, 0.3, 0.2, 0.1], 0.1)
    expected += normal(coef[1], np.array([0.01, 0.02, 0.03, 0.01])) + normal(effects, scale)
    expected += stats.halfnorm(scale=0.05).logpdf(scale).sum()
    expected += stats.invwishart(12, 12 * H @ zero_sum_cov(0.1 * 4 / 0.8) @ H.T).logpdf(
        chol @ chol.T
    )
    expected += np.log(2**3 * np.prod(np.diag(chol) ** [3, 2, 1]))
    w = coef[0] + np.outer(TABLE.income, coef[1]) + effects[TABLE.region.str[1].astype(int)]
    for x, mu in zip(TABLE[PARTS].to_numpy(), w @ H.T * 4 / 0.8):
        expected += logp(x, mu, chol @ chol.T, 0.8)[0]
    assert on_vector(model, model.logp(jacobian=False))(z) == pytest.approx(expected)


def test_prior_draws_follow_the_priors():
    model = zc.build_model(TABLE, PARTS, "income + (1 | region)", priors=CHOSEN, alpha=0.8)
    idata = pm.sample_prior_predictive(1500, model=model, random_seed=0)
    prior = {name: x.to_numpy()[0] for name, x in idata["prior"].data_vars.items()}
    at_mean = prior["coef"][:, 0] + TABLE.income.mean() * prior["coef"][:, 1]
    assert_allclose(at_mean.mean(axis=0), [0.4, 0.3, 0.2, 0.1], atol=0.01)
    assert_allclose(np.cov(at_mean.T), zero_sum_cov(0.1), atol=0.001)
    assert_allclose(prior["cov"].mean(axis=0), 12 * zero_sum_cov(0.1) / (12 - 4), atol=0.001)
    assert_allclose(
        (prior["1|region"] / prior["1|region_sd"][:, None]).std(axis=(0, 1)), 1, atol=0.03
    )
    assert_allclose(idata["prior_predictive"]["composition"].sum("part"), 1)


def test_default_priors_cover_the_data():
    model = zc.build_model(TABLE, PARTS, "log(income) + (1 | region)")
    x = pm.sample_prior_predictive(300, model=model, random_seed=0)["prior_predictive"][
        "composition"
    ]
    lower, upper = np.quantile(x.mean("obs")[0], [0.1, 0.9], axis=0)
    assert ((lower < TABLE[PARTS].mean()) & (TABLE[PARTS].mean() < upper)).all()


def test_default_priors_ignore_order_units_and_reference_levels():
    def moments(table, parts):
        regression = prepare("income * tenure + (income | region)", table, parts)
        priors, design = regression.priors, regression.data.design
        back, rows = (
            [parts.index(part) for part in PARTS],
            design.matrix @ np.linalg.inv(priors.mixing),
        )
        spread = np.abs(design.weights) @ priors.group_scale, rows**2 @ priors.coef_scale**2
        residual = H.T @ priors.root @ priors.root.T @ H
        return [x[:, back] for x in (rows @ priors.coef_mean, *spread, residual[back])]

    changed = TABLE.assign(income=1000 * TABLE.income + 5e4, tenure=TABLE.tenure.str[::-1])
    for one, two in zip(moments(TABLE, PARTS), moments(changed, PARTS[::-1])):
        assert_allclose(one, two, rtol=1e-4, atol=1e-8)


def test_the_model_starts_at_em_and_can_be_extended():
    model = zc.build_model(TABLE, PARTS, "income", alpha=0.8)
    em = zc.fit_em(
        TABLE[PARTS], np.column_stack([np.ones(60), TABLE.income]), alpha=0.8, prior="weak"
    )
    start = pm.initial_point.make_initial_point_fn(model=model, return_transformed=False)(0)
    assert_allclose(start["coef"] @ H.T * 4 / 0.8, em.coef, atol=1e-4)
    assert_allclose(start["chol"], em.initvals()["chol"], atol=1e-4)
    assert model.coords["term"] == ("Intercept", "income")
    before = model.compile_logp()(model.initial_point())
    with model:
        pm.Normal("expert", model["coef"][1, 3], 1, observed=start["coef"][1, 3])
    assert model.compile_logp()(model.initial_point()) == pytest.approx(
        before + stats.norm.logpdf(0)
    )


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"incom": 1}, "Did you mean 'income'"),
        ({"income": -1}, "positive"),
        ({"income": {"sd": 1}}, 'needs a "scale"'),
        ({"income": {"scale": {"food": 1}}}, "must name each part"),
        ({"income": {"scale": 1, "mean": 0.1}}, "must sum to 0"),
        ({"income": pm.Normal.dist()}, "must be a finite number"),
        ({"Residual": {"scale": 1, "df": 2}}, "df must be more than"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(ValueError, match=message):
        zc.build_model(TABLE, PARTS, "income", priors=priors)

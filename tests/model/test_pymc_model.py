"""The PyMC model: against the sampler's own density, and against one written out by hand."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.model.presentation.pymc_model import make_model
from pymc_zerocens.regression.steps import pymc_model
from pymc_zerocens.sampling.class_labels import relabel
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit
from tests.model.cases import CASES, COUNTS, RECORDED, TABLE, case, prepare, target_of
from tests.model.test_priors import CHOSEN
from tests.plain import PLAIN, zero_sum_cov

H = zc.helmert(4)


def on_vector(model, outputs):
    """Graphs of the model's value variables, as a function of one vector."""
    shapes = [model.initial_point()[value.name].shape for value in model.value_vars]
    cuts = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    f = pytensor.function(model.value_vars, outputs, mode=PLAIN, on_unused_input="ignore")
    return lambda z: f(*(part.reshape(shape) for part, shape in zip(np.split(z, cuts), shapes)))


pytestmark = pytest.mark.usefixtures("uncompiled")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES | RECORDED)
def test_the_samplers_density_is_the_models(rng, name):
    target = target_of(*case(name))
    model = make_model(case(name)[0], target.composed, private=True)
    named = [*model.free_RVs, *model.deterministics]
    plain = on_vector(model, [model.logp(), model.dlogp(), *model.replace_rvs_by_values(named)])
    # With classes, the sampler's second pass over open cells takes one more sweep than PyMC's.
    offsets, tolerance = [], 1e-5 if name in RECORDED and "classes" in name else 1e-7
    for z in rng.normal(size=(3, target.composed.size)) * 2:
        value, gradient, *values = plain(z)
        ours = target.density()(z)  # a fresh one, since PyMC's has no warm start either
        offsets.append(value - ours[0])
        assert_allclose(ours[1], gradient, rtol=tolerance, atol=tolerance)
        labelled = target.label(z[None, None])
        assert set(labelled) == {variable.name for variable in named}
        expected = labelled.copy(data={rv.name: x[None, None] for rv, x in zip(named, values)})
        for key, x in relabel(expected, target.likelihood.spec).items():
            assert_allclose(labelled[key], x, atol=1e-10)
    assert np.ptp(offsets) < tolerance


def zero_sum(name, mean, scale, n_rows=None):
    """A row over the parts has a fixed sum, so its free numbers are its Helmert coordinates."""
    variance = pt.ones(4) * scale**2
    cov = H @ (pt.diag(variance) - pt.outer(variance, variance) / variance.sum()) @ H.T
    return pm.MvNormal(name, H @ (np.zeros(4) + mean), cov, size=n_rows)


def by_hand(rich):
    """The model of the manual, with no use of the package but for the distribution."""
    income, region = TABLE.income.to_numpy() - TABLE.income.mean(), TABLE.region.str[1].astype(int)
    with pm.Model() as model:
        level = zero_sum("level", np.array([0.4, 0.3, 0.2, 0.1]), 0.1)
        slope = zero_sum("slope", 0, np.array([0.01, 0.02, 0.03, 0.01]))
        effects = zero_sum("effects", 0, pm.HalfNormal("scale", 0.05, shape=4), 8)
        mu = (level + slope * income[:, None] + effects[region.to_numpy()]) * 4 / 0.8
        chol, x = pm.Flat("chol", shape=(3, 3)), TABLE[PARTS].to_numpy()
        if not rich:
            zc.ZeroCensoredMvNormal("x", mu, chol=chol, alpha=0.8, observed=x)
            return model
        odds = pm.Normal("odds", 1, 2) + pm.Normal("odds_slope", 0, 0.1) * income
        psi = pt.stack([np.ones(60), np.ones(60), pm.math.sigmoid(odds), 1.0 * TABLE.licensed], 1)
        typical = np.append(x[:, :3].mean(axis=0), x[TABLE.licensed, 3].mean()) ** 0.8
        rho = 1 - ~TABLE.licensed.to_numpy() * typical[3] / typical.sum()
        spread = pt.exp(pm.Normal("spread", 0, 0.02) * income) / rho
        nu = pm.Gamma("nu", 3, 3 / 10)
        zc.ZeroCensoredMvStudentT(
            "x", nu, mu / rho[:, None], chol=chol, psi=psi, spread=spread, alpha=0.8, observed=x
        )
    return model


RICH = {
    "priors": CHOSEN
    | {"hurdle:Intercept": {"mean": 1, "scale": 2}, "hurdle:income": 0.1, "spread:income": 0.02}
    | {"nu": {"mean": 10, "shape": 3}},
    "hurdle": {"fun": "income"},
    "available": {"drink": "licensed"},
    "spread": "income",
    "tails": "student",
}


@pytest.mark.parametrize("rich", [False, True])
def test_the_density_is_that_of_a_plain_model(rng, rich):
    spec, start = prepare("income + (1 | region)", **(RICH if rich else {"priors": CHOSEN}))
    composed = target_of(spec, start).composed
    model = make_model(spec, composed, private=True)
    z = rng.normal(size=composed.size)
    (at,), middle, chol = composed.values(z[None]), [1, TABLE.income.mean()], np.zeros((3, 3))
    chol[np.tril_indices(3)] = at["chol"]
    point = {"level": H @ (middle @ at["coef"]), "slope": H @ at["coef"][1], "chol": chol}
    point |= {"effects": at["1|region"] @ H.T, "scale_log__": np.log(at["1|region_scale"])}
    if rich:
        point |= {"odds": middle @ at["hurdle_coef"][:, 0], "odds_slope": at["hurdle_coef"][1, 0]}
        point |= {"spread": at["spread_coef"][0], "nu_log__": np.log(at["nu"])}
    wishart = stats.invwishart(12, 12 * H @ zero_sum_cov(0.1 * 4 / 0.8) @ H.T)
    expected = by_hand(rich).compile_logp(jacobian=False)(point) + wishart.logpdf(chol @ chol.T)
    expected += np.log(2**3 * np.prod(np.diag(chol) ** [3, 2, 1]))
    assert on_vector(model, model.logp(jacobian=False))(z) == pytest.approx(expected)


def test_weights_raise_each_row_to_its_weight():
    spec, start = prepare("income", weights="weight")
    model = pymc_model(spec, start)
    rows, prior, total = model.compile_fn(
        [model.logp(model["composition"], sum=False)[0], model.varlogp, model.logp()]
    )(model.initial_point())
    assert total == pytest.approx(prior + rows @ TABLE.weight / TABLE.weight.mean())


def test_observing_other_rows_weights_those_rows():
    model = pymc_model(*prepare("income", weights="weight"))
    other = pm.observe(model, {"composition": TABLE[PARTS].to_numpy()[::-1]})
    outputs = [other.datalogp, other.logp([other["composition"]], sum=False)[0]]
    total, rows = other.compile_fn(outputs, inputs=other.value_vars)(model.initial_point())
    assert total == pytest.approx(rows @ TABLE.weight / TABLE.weight.mean())


@pytest.mark.parametrize("name", RECORDED)
def test_counts_and_amounts_have_the_fits_rows_and_are_drawn_as_recorded(name):
    spec, start = case(name)
    model, observed = pymc_model(spec, start), spec.data.observed
    point = pm.initial_point.make_initial_point_fn(model=model, return_transformed=False)(0)
    fixed = pm.do(model, point)
    latent = spec.latent(point, spec.data.designs)
    found = fixed.logp(fixed["composition"], sum=False)[0].eval()
    points = spec.points(observed)  # a pass for values alone would end its sweeps sooner
    classes, log_chances = (latent.classes, latent.log_chances.T) if spec.mixture else ([latent], 0)
    logps = np.array([one.call(points, np.ones(len(observed))).logp for one in classes])
    expected = np.logaddexp.reduce(logps + log_chances) + points.offset
    assert_allclose(found, expected, atol=1e-3)

    draws, rng = pm.draw(fixed["composition"], 100, random_seed=0), np.random.default_rng(0)
    replicates = np.array([observed.replicate(latent.draw(rng), rng).cells for _ in range(100)])
    assert not draws[:, observed.is_blank].any()
    assert_allclose((draws == 0).mean(axis=(0, 1)), (replicates == 0).mean(axis=(0, 1)), atol=0.03)
    assert_allclose(draws.mean(axis=(0, 1)), replicates.mean(axis=(0, 1)), rtol=0.1)
    if "counts" in name:
        is_whole = ~observed.is_blank.any(axis=1)
        assert (draws.sum(axis=-1) == observed.totals)[:, is_whole].all()
    else:
        assert ((draws == 0) | (draws >= observed.limits)).all()


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"counts": True}, {"limits": {"fun": 3}}], ids=str)
def test_pymcs_sampler_takes_counts_and_limits(given):
    given = given | {"alpha": 0.8, "missing": "model", "chains": 1, "draws": 150, "tune": 100}
    found, expected = (
        quick_fit(COUNTS, PARTS, "1", nuts_sampler=sampler, **given).summary()
        for sampler in ("pymc", "nutpie")
    )
    assert (abs(found["mean"] - expected["mean"]) < 0.6 * expected["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_the_other_back_ends_give_the_same_gradients_and_draws(mode):
    model = pymc_model(*prepare("1", tails="student"))
    point, outputs = (
        model.initial_point(),
        [model.varlogp, *pt.grad(model.varlogp, model.value_vars)],
    )
    found, expected = (model.compile_fn(outputs, mode=m)(point) for m in (mode, PLAIN))
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-10)
    coef, nu = pm.draw([model["coef"], model["nu"]], 300, random_seed=0, mode=mode)
    assert_allclose(coef.sum(axis=-1), 1)
    assert stats.kstest(nu, stats.gamma(2, scale=10).cdf).pvalue > 1e-3


def test_a_variable_can_be_fixed():
    model = pymc_model(*case("ray"))
    fixed = pm.do(model, {"1|region_scale": np.full(4, 1e-3)})
    assert np.isfinite(fixed.compile_dlogp()(fixed.initial_point())).all()
    assert 0 < np.abs(pm.draw(fixed["1|region"], 20, random_seed=0)).max() < 5e-3


@pytest.mark.parametrize("name", ["coef", "chol"])
@pytest.mark.filterwarnings("ignore:.*(froz|freez)")  # PyMC 6 says that it keeps them
def test_fixing_a_variable_leaves_the_draws_of_the_others(name):
    """A transform may follow it, but no prior does, so nothing is redrawn from its prior."""
    fit = quick_fit(TABLE, PARTS, "income + (1 | region)", alpha=0.8, chains=1, draws=20)
    mean = fit.idata["posterior"][name].mean(("chain", "draw")).to_numpy()
    with pm.do(fit.model, {name: mean}) as fixed:
        pm.Deterministic("seen", fixed["1|region"] + fixed["coef"][0])
        found = pm.sample_posterior_predictive(fit.idata, var_names=["seen"], progressbar=False)
    posterior = fit.idata["posterior"]
    intercept = mean[0] if name == "coef" else posterior["coef"].to_numpy()[:, :, None, 0]
    assert_allclose(found["posterior_predictive"]["seen"], posterior["1|region"].values + intercept)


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*needs the PyMC model")
def test_nutpie_samples_terms_with_commas_and_the_fit_keeps_their_dimensions():
    given = {"alpha": 0.8, "chains": 1, "draws": 20, "tune": 20}
    with pytensor.config.change_flags(mode="Mode"):
        found, expected = (
            quick_fit(TABLE, PARTS, "s(income, k=5)", **given, **more).idata["posterior"]
            for more in ({"initvals": {}}, {})
        )
    assert {k: x.dims for k, x in found.items()} == {k: x.dims for k, x in expected.items()}

"""Latent classes, on simulated diaries whose kinds are known."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

import pymc_zerocens as zc
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.prior_scales import LEAST_CLASS_SCALE
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.class_labels import relabel
from pymc_zerocens.tape.program import Replay, record
from tests.datasets import kinds_of_day, quick_fit
from tests.model.cases import CASES, prepare
from tests.model.cases import PARTS as HOUSEHOLD_PARTS
from tests.model.cases import TABLE as HOUSEHOLDS

TABLE, PARTS = kinds_of_day()
QUIET = {"progressbar": False}


def laplace(*args, **options):
    return zc.fit(*args, **{"method": "laplace", "draws": 25, "random_seed": 0} | QUIET | options)


@pytest.fixture
def no_search():
    """All classes start alike."""
    with mock.patch(
        "pymc_zerocens.regression.steps.search", lambda at, a, *_: (*at(a, None)[:2], 0)
    ):
        yield


@pytest.fixture(scope="module")
def fit():
    return laplace(TABLE, PARTS, "age", hurdle="1", classes=3, membership="employed")


def test_the_kinds_are_found_with_the_largest_first(fit):
    chances = fit.classify(**QUIET)
    assert chances.index.equals(TABLE.index) and list(chances) == [0, 1, 2]
    assert_allclose(chances.sum(axis=1), 1)
    assert np.mean(chances.idxmax(axis=1) == TABLE.kind) > 0.95
    assert fit.alpha > 0.85 and fit.check_zeros(random_seed=0, **QUIET).p_value > 0.05
    assert 'classes=3, membership="employed"' in repr(fit)


def clouds(seed, n_parts, n_classes, rows_a_group=None):
    """Rows of normal classes of like sizes, whose centres are about five sds from each other."""
    rng, n, sd = np.random.default_rng(seed), 300, 0.3 / n_parts
    kind, group = rng.integers(n_classes, size=n), np.arange(n) // (rows_a_group or n)
    centres = 3.5 * np.linalg.qr(rng.normal(size=(n_parts - 1, n_classes)))[0].T
    noise = rng.normal(size=(n, n_parts - 1)) + 0.8 * rng.normal(size=(n, n_parts - 1))[group]
    latent = n_parts * sd * (noise + centres[kind] - centres.mean(axis=0))
    return pd.DataFrame(zc.censor(latent)).assign(kind=kind, group=group), list(range(n_parts))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_parts", "n_classes"), [(4, 2), (8, 2), (8, 4)])
def test_classes_that_differ_only_in_their_means_are_found(seed, n_parts, n_classes):
    table, parts = clouds(seed, n_parts, n_classes)
    fit = laplace(table, parts, alpha=1, classes=n_classes)
    found = pd.crosstab(fit.classify(**QUIET).idxmax(axis=1), table.kind)
    assert found.max(axis=1).sum() > 0.9 * len(table)


@pytest.mark.parametrize("rows_a_group", [2, 3])
@pytest.mark.slow
def test_no_class_collapses_on_the_rows_that_group_effects_can_fit_exactly(rows_a_group):
    table, parts = clouds(0, 4, 2, rows_a_group)
    draws = laplace(table, parts, "(1 | group)", alpha=1, classes=2).idata["posterior"]
    found = {name: draws[name].mean(["chain", "draw"]) for name in draws.data_vars}
    assert_allclose(found["class_size"], table.kind.value_counts(normalize=True), atol=0.05)
    assert_allclose(found["class_scale"], 1, atol=0.2)
    assert_allclose(found["sd"], 0.3 / 4 * np.sqrt(3 / 4), rtol=0.2)


@pytest.mark.slow
def test_the_search_of_a_sample_finds_classes_beside_small_groups():
    table, parts = clouds(0, 4, 2, rows_a_group=3)
    with mock.patch("pymc_zerocens.design.sample.SEARCH_ROWS", 150):
        fit = laplace(table, parts, "(1 | group)", alpha=1, classes=2)
    found = pd.crosstab(fit.classify(**QUIET).idxmax(axis=1), table.kind)
    assert found.max(axis=1).sum() > 0.9 * len(table)


def test_profiles_are_the_kinds_own_averages(fit):
    profiles, kinds = fit.profiles(**QUIET), TABLE[PARTS].groupby(TABLE.kind)
    found = {name: profiles[name].unstack()[PARTS] for name in ("size", "share", "p_zero")}
    assert_allclose(found["size"]["work"], kinds.size() / len(TABLE), atol=0.02)
    assert_allclose(found["share"], kinds.mean(), atol=0.02)
    assert_allclose(found["p_zero"], (TABLE[PARTS] == 0).groupby(TABLE.kind).mean(), atol=0.05)
    for name in found:
        assert profiles[name].between(profiles[f"{name}_lower"], profiles[f"{name}_upper"]).all()
    axes = fit.plot_profiles(parts=PARTS[:3], **QUIET)
    assert len(axes) == 6 and axes[0].get_title() == f"Class 0: {found['size'].iloc[0, 0]:.0%}"
    assert_allclose([bar.get_width() for bar in axes[4].patches], found["p_zero"].iloc[1, :3])


def test_a_row_without_zeros_has_the_density_of_a_mixture_of_normals(no_search):
    table = HOUSEHOLDS[(HOUSEHOLDS[HOUSEHOLD_PARTS] > 0).all(axis=1)]
    fit = quick_fit(
        table, HOUSEHOLD_PARTS, alpha=1, classes=2, membership="income", draws=10, tune=20
    )
    at = {name: x.to_numpy()[1, 3] for name, x in fit.idata["posterior"].items()}
    x, H = table[HOUSEHOLD_PARTS].to_numpy(), zc.helmert(4)
    chances = softmax(
        at["membership_coef"][0] + np.outer(table.income, at["membership_coef"][1]), 1
    )
    each = [
        stats.multivariate_normal(H @ mean, scale**2 * H @ at["cov"] @ H.T).logpdf(x @ H.T)
        for mean, scale in zip(at["class_intercept"], at["class_scale"])
    ]
    found = fit._log_likelihood(False)["composition"][1, 3]
    # The density is that of the first three shares, whose volume is half that within the plane.
    assert_allclose(found, logsumexp(np.transpose(each), 1, chances) + np.log(2))
    assert_allclose(fit.predict(**QUIET)["p_class"][1, 3], chances)
    assert_allclose(at["class_size"], chances.mean(axis=0))


def test_predictions_and_effects_are_marginal_over_the_classes(fit):
    new = pd.DataFrame({"age": 0.0, "employed": np.repeat([False, True], 100)})
    found = fit.predict(new, random_seed=0, **QUIET)
    assert found["p_class"].dims == ("chain", "draw", "obs", "class")
    means = found.assign(zero=found["composition"] == 0).mean(["chain", "draw"])
    by_job = {name: x.to_numpy().reshape(2, 100, -1).mean(axis=1) for name, x in means.items()}
    assert_allclose(
        by_job["p_class"], pd.crosstab(TABLE.employed, TABLE.kind, normalize=0), atol=0.03
    )
    assert_allclose(by_job["share"], by_job["composition"], atol=0.01)
    assert_allclose(by_job["p_zero"], by_job["zero"], atol=0.02)
    observed = TABLE.groupby("employed")[PARTS].mean().diff().iloc[1]
    assert_allclose(fit.effects("employed", **QUIET)["share"], observed, atol=0.02)
    assert_allclose(fit.simulate(4000, random_seed=0).mean(), TABLE[PARTS].mean(), atol=0.02)


def test_new_rows_are_classified_as_fitted_ones_are(fit):
    new = TABLE.iloc[[5, 2, 9], ::-1].assign(**{part: 24 * TABLE[part] for part in PARTS})
    pd.testing.assert_frame_equal(
        fit.classify(new, **QUIET), fit.classify(**QUIET).loc[[5, 2, 9]], check_names=False
    )
    with pytest.raises(ValueError, match="no column 'sport'"):
        fit.classify(new.drop(columns="sport"))


def test_a_stored_fit_keeps_its_classes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = zc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.classify(**QUIET), fit.classify(**QUIET))
    assert loaded.summary().equals(fit.summary()) and repr(loaded) == repr(fit)
    assert {"class size", "membership: employed[True]", "hurdle: class 2"} <= {
        term.replace("T.", "") for term in fit.summary().index.unique(0)
    }


def test_relabelling_undoes_any_switching(fit, rng):
    draws = fit.idata["posterior"]
    draws = draws.to_dataset() if hasattr(draws, "to_dataset") else draws
    switched, orders = draws.copy(deep=True), list(itertools.permutations(range(3)))
    for chain, draw in np.ndindex(4, 25):
        order = list(orders[chain + 1 if draw < 20 else rng.integers(6)])
        for name in (name for name, x in draws.items() if "class" in x.dims):
            switched[name][chain, draw] = draws[name][chain, draw].isel({"class": order}).to_numpy()
    assert not switched.equals(draws) and relabel(switched, fit._spec).equals(draws)


@pytest.mark.slow
def test_classes_that_are_not_needed_are_empty():
    table, new = (kinds_of_day(seed, 1000, n_kinds=1)[0] for seed in (1, 2))
    one, three = (laplace(table, PARTS, hurdle="1", alpha=1, classes=k) for k in (1, 3))
    assert three.idata["posterior"]["class_size"].mean(["chain", "draw"])[0] > 0.98

    def score(fit):
        posterior, points = (
            fit._posterior(),
            fit._spec.points(ExactShares.of(new[PARTS].to_numpy())),
        )
        each = [draw.latent(fit._data.designs).logp(points) for draw in posterior.walk()]
        return logsumexp(each, axis=0).mean()

    assert score(one) - score(three) < 0.02


def test_a_class_of_equal_rows_does_not_collapse():
    table = TABLE[:200].copy()
    table.loc[:39, PARTS] = 0.2
    start = prepare("1", table, PARTS, classes=2)
    scales = start[0].mixture.scales(start[1])
    assert LEAST_CLASS_SCALE / 2**0.5 < scales.min() / scales.max() < 0.2


def test_the_priors_of_classes_can_be_replaced(no_search):
    priors = {"classes": 0.03, "hurdle:classes": 0.7, "spread:classes": 0.1}
    priors |= {"membership:income": 0.2, "membership:1|size": 0.3}
    options = {"classes": 2, "membership": "income + (1 | size)", "hurdle": "1"}
    free = prepare("1", priors=priors, **options)[0].free
    for name, scale in ("", 0.03), ("hurdle_", 0.7), ("spread_", 0.1):
        assert_allclose(free[f"{name}class_offset"].prior.scale, scale)
    assert_allclose(free["membership_coef"].prior.numbers.coef_scale[1], 0.2)
    assert_allclose(free["membership_1|size_scale"].prior.scale, 0.3)
    with pytest.raises(ValueError, match="takes only 'scale'"):
        prepare("1", priors={"membership:income": {"scale": 1, "mean": 1}}, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 0}, "classes must be a whole number"),
        ({"classes": "kind"}, "classes must be a whole number"),
        ({"classes": 31}, "at most 30"),
        ({"classes": 2, "membership": "job"}, "no column 'job'"),
        ({"classes": 2, "membership": "work"}, "both a part and a predictor"),
        ({"classes": 2, "membership": "age + I(2 * age)"}, "membership's formula"),
        ({"classes": 2, "membership": "corr(1 | kind)"}, "takes no corr"),
        ({"classes": 2, "censoring": "ray"}, "cannot take classes="),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        zc.fit(TABLE[(TABLE[PARTS] == 0).sum(axis=1) < 2], PARTS, **options)


def test_one_class_is_the_model_without_classes(fitted):
    assert "p_class" not in fitted.predict(draws=1, **QUIET)
    for answer in fitted.classify, fitted.profiles, fitted.plot_profiles:
        with pytest.raises(ValueError, match="no latent classes"):
            answer()
    with pytest.warns(UserWarning, match="no effect with one class"):
        assert prepare("1", membership="income")[0].mixture is None


@pytest.mark.parametrize("name", ["mean", "options", "factors"])
def test_the_samplers_likelihood_is_that_of_the_answers_with_its_gradient(name, rng, no_search):
    """The one is a single kernel or two passes on a tape, and the other a sum over classes."""
    formula, options = CASES[name]
    membership = "1" if name == "mean" else "income"
    spec, start = prepare(formula, classes=3, membership=membership, **options)
    likelihood = Likelihood.of(spec)
    composed = reparameterise(likelihood, [start])
    program = record(lambda z: likelihood(composed.constrain(z)[0])[:1], (composed.size,))
    z, step = rng.normal(size=(2, composed.size)) * [[1], [1e-4]]
    here, up, down = (
        likelihood.weights @ spec.latent(values, likelihood.designs).logp(likelihood.points)
        for values in composed.values(np.array([z, z + step, z - step]))
    )
    value, gradient = Replay(program).value_and_gradient(z)
    assert value + likelihood.weights @ likelihood.points.offset == pytest.approx(here, abs=1e-5)
    assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-3)


def test_a_new_group_gets_its_own_odds_of_the_classes(no_search):
    options = {"alpha": 1, "classes": 2, "membership": "(1 | size)", "draws": 10, "tune": 20}
    fit = quick_fit(HOUSEHOLDS, HOUSEHOLD_PARTS, **options)
    chances = fit.predict(pd.DataFrame({"size": [1, 98, 98, 99]}), **QUIET)["p_class"][..., 0]
    assert (chances[..., 1] == chances[..., 2]).all() and (chances[..., 1] != chances[..., 3]).all()

"""Answers with latent classes, on simulated tables where the right value is plain."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.regression.steps import specify
from pymc_zerocens.reparameterisation.classes.offsets import AfterRoot
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.class_starts import _k_means
from tests.faults_inputs import CENTRE, PARTS, QUICK, QUIET, SWAP, fit, shares, table


@pytest.mark.parametrize("chance", [0.8, 0.97])
def test_classes_keep_the_effect_of_a_predictor_that_moves_rows_between_them(chance):
    rng, n = np.random.default_rng(0), 500
    x = rng.random(n) < 0.5
    kind = rng.random(n) < np.where(x, chance, 1 - chance)
    df = table(CENTRE + 0.3 * np.outer(kind - 0.5, SWAP) + rng.normal(0, 0.04, (n, 3)), x=x)
    difference = df.a[x].mean() - df.a[~x].mean()
    fitted = fit(df, "x", classes=2)
    agree = np.mean(fitted.classify(draws=10, **QUIET).idxmax(axis=1) == kind)
    assert max(agree, 1 - agree) > 0.99
    found = fitted.effects("x", draws=100, progressbar=False)
    assert abs(found["share"].iloc[0] - difference) < 0.03


@pytest.mark.parametrize("n_equal", [15, 30])
def test_a_class_of_equal_rows_has_its_true_size(n_equal):
    df = table(CENTRE + np.random.default_rng(0).normal(0, 0.1, (300, 3)))
    df.loc[: n_equal - 1, PARTS] = [0.5, 0.25, 0.25]
    size = fit(df, classes=2).profiles(progressbar=False).loc[(1, "a")]
    assert size["size"] == pytest.approx(n_equal / 300, abs=0.01)


@pytest.mark.filterwarnings("ignore:Other classes|The Laplace approximation")
@pytest.mark.parametrize("constant", ["a part", "a difference"])
def test_so_do_classes_that_have_no_spread_in_some_direction(constant):
    rng = np.random.default_rng(0)
    kind = rng.random(300) < 0.3
    a = 0.5 - 0.2 * kind + rng.normal(size=300) * np.where(kind, 0.01, 0.03)
    b = 0.8 - a if constant == "a part" else 0.4 - a / 2
    draws = fit(pd.DataFrame({"a": a, "b": b, "c": 1 - a - b}), classes=2).idata["posterior"]
    size = draws["class_size"][..., 1]
    assert float(size.mean()) == pytest.approx(kind.mean(), abs=0.02)
    assert float(size.std()) == pytest.approx(kind.std() / np.sqrt(300), rel=0.25)


@pytest.mark.parametrize(
    "options",
    [pytest.param({"chains": 2}, marks=pytest.mark.slow), {"method": "laplace", "alpha": 1}],
    ids=["nuts", "laplace"],
)
def test_three_tight_classes_of_equal_size_each_get_a_third(options):
    rng, kind = np.random.default_rng(0), np.arange(150) % 3
    means = np.array([[0.2, 0.3, 0.5], [0.5, 0.4, 0.1], [0.7, 0.1, 0.2]])
    df = table(means[kind] + rng.normal(0, 0.001, (150, 3)))
    fit = zc.fit(df, PARTS, classes=3, cores=1, random_seed=1, **QUIET, **options)
    sizes = fit.idata["posterior"]["class_size"].mean(["chain", "draw"])
    np.testing.assert_allclose(sizes, 1 / 3, atol=0.05)
    np.testing.assert_allclose(shares(fit, df[:1]).mean(axis=0)[0], df.mean(), atol=0.02)


@pytest.mark.parametrize("formula", ["(1 | g)", "ar(g)"])
@pytest.mark.slow
def test_classify_finds_the_classes_of_rows_in_new_groups_and_at_new_times(formula):
    """The classes differ in a and b. The groups differ only in c and d, so they hide nothing."""
    rng, g = np.random.default_rng(0), np.arange(40).repeat(15)
    kind = (rng.random(len(g)) < 0.3).astype(int)
    means = np.array([[0.35, 0.25, 0.2, 0.2], [0.25, 0.35, 0.2, 0.2]])[kind]
    effects = rng.normal(0, 0.05, (40, 1)) * [0, 0, 1, -1]
    noise = rng.normal(size=(len(g), 4)) * np.array([0.012, 0.035])[kind, None]
    df, new = table(means + effects[g] + noise, g=g), g >= 25
    fit = zc.fit(df[~new], list("abcd"), formula, classes=2, **QUICK)
    chances = fit.classify(df[new], **QUIET)
    assert chances[1].mean() == pytest.approx(kind[new].mean(), abs=0.08)
    assert np.mean(chances.to_numpy().argmax(axis=1) == kind[new]) > 0.9


def test_profiles_of_a_table_whose_rows_alternate_are_those_of_all_rows():
    rng, n = np.random.default_rng(0), 4200
    after, kind = np.arange(n) % 2, (rng.random(n) < 0.35).astype(int)
    means = np.array([[0.5, 0.2, 0.3], [0.15, 0.55, 0.3]])[kind]
    means = means + np.outer(after - 0.5, [0.1, 0.1, -0.2])
    df = table(means + rng.normal(0, 0.04, (n, 3)), after=after)
    profiles = zc.fit(df, PARTS, "after", classes=2, **QUICK).profiles(draws=25, **QUIET)
    seen = df.groupby(kind)[PARTS].mean().to_numpy().ravel()
    np.testing.assert_allclose(profiles["share"], seen, atol=0.01)


@pytest.mark.slow
def test_weights_of_whole_groups_reach_the_membership_formula():
    """In the population, each group of weight 4 is there four times, under four labels."""
    rng, g = np.random.default_rng(3), np.arange(40).repeat(15)
    log_odds = rng.normal(0, 1.5, 40)[g]
    kind = (rng.random(600) < 1 / (1 + np.exp(-log_odds))).astype(int)
    means = np.array([[0.5, 0.2, 0.3], [0.2, 0.5, 0.3]])[kind]
    df = table(means + rng.normal(0, 0.05, (600, 3)), g=g, w=np.where(log_odds > 0, 4, 1))
    copies = df.loc[df.index.repeat(df["w"])]
    copies = copies.assign(g=10 * copies["g"] + copies.groupby(level=0).cumcount())
    options = QUICK | {"classes": 2, "membership": "(1 | g)"}
    found, wanted = (
        fit.summary().loc["membership: Intercept", "mean"].iloc[0]
        for fit in (zc.fit(df, PARTS, weights="w", **options), zc.fit(copies, PARTS, **options))
    )
    assert found == pytest.approx(wanted, abs=0.08)


@pytest.mark.parametrize("formula", ["(1 | g)", "ar(g)"])
@pytest.mark.slow
def test_new_groups_of_many_parts_are_integrated_out_with_few_draws(formula):
    """The groups differ by five residual sds in six parts, where no draw would meet a new one."""
    rng, g = np.random.default_rng(0), np.arange(60).repeat(8)
    kind = (rng.random(len(g)) < 0.3).astype(int)
    effects = rng.normal(0, 0.02, (60, 8)) * (np.arange(8) > 1)
    noise = rng.normal(size=(len(g), 8)) * np.array([0.003, 0.006])[kind, None]
    latent = 1 + effects[g] * 8 + noise * 8 + np.outer(kind, 0.15 * np.r_[1, -1, np.zeros(6)])
    df, new = pd.DataFrame(latent).pipe(zc.closure).assign(g=g), g >= 40
    fitted = zc.fit(df[~new], list(range(8)), formula, classes=2, draws=10, **QUICK)
    assert np.mean(fitted.classify(df[new], **QUIET).idxmax(axis=1) == kind[new]) > 0.95


def test_the_default_membership_has_the_common_terms_and_a_constant():
    rng = np.random.default_rng(0)
    df = table(CENTRE + rng.normal(0, 0.05, (60, 3)), f=np.arange(60) % 2 == 0, g=np.arange(60) % 5)
    df["x y"] = rng.random(60)
    for formula, wanted in {
        "s(`x y`, by=f) + (1 | g)": "f + `x y`:f",
        "ar(g)": "1",
        "0 + f": "0 + f",
        "0 + log(`x y`)": "log(`x y`)",
    }.items():
        assert read_data(df, PARTS, formula, FACET, "raise", classes=2).membership.text == wanted
    given = read_data(df, PARTS, "f", FACET, "raise", classes=2, membership="1")
    assert given.membership.names == ["Intercept"]


@pytest.mark.filterwarnings("ignore:Other classes")
@pytest.mark.slow
def test_the_power_does_not_follow_the_maps(monkeypatch):
    """Maps whose steps shrink with the power change the density of their coordinates alone."""
    rng, g = np.random.default_rng(0), np.arange(20).repeat(15)
    latent = CENTRE + np.outer(rng.random(300) < 0.4, 0.25 * SWAP) - 0.1 * SWAP
    df = table(latent + rng.normal(0, 0.03, (20, 3))[g] + rng.normal(0, 0.04, (300, 3)))
    df = zc.closure(df**2).assign(g=g)

    def power():
        data = read_data(df, PARTS, "(1 | g)", FACET, "raise", classes=2)
        return specify(data, FACET, "auto", None, "normal", None, False)[0].alpha

    def shrunk(likelihood, samples):
        composed, step = reparameterise(likelihood, samples), 0.3 + 0.7 * likelihood.spec.alpha
        maps = {k: AfterRoot(x, step * np.eye(x.size)) for k, x in composed.transforms.items()}
        return replace(composed, transforms=maps)

    usual = power()
    monkeypatch.setattr("pymc_zerocens.sampling.laplace.mode.reparameterise", shrunk)
    assert 0.3 < usual < 0.8 and power() == pytest.approx(usual, abs=0.03)


def test_the_search_leaves_the_warning_filters_alone(monkeypatch):
    """They are shared by all threads, on which the folds of kfold may run."""
    callers, enter = [], warnings.catch_warnings.__enter__
    df = table(CENTRE + np.random.default_rng(0).normal(0, 0.1, (60, 3)))
    fitted = fit(df, classes=2, draws=10)

    def spy(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    fitted.kfold(2, cores=1, **QUIET)
    # The one in `progress` is on the calling thread, and only puts the filters back at the end.
    assert {name for name in callers if name.startswith("pymc_zerocens")} <= {
        "pymc_zerocens.progress"
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not mixed|Sampling had|Other classes")
def test_numpyro_fits_classes_and_gives_numpys_arrays():
    pytest.importorskip("numpyro")
    df = table(CENTRE + np.random.default_rng(0).normal(0, 0.1, (40, 3)))
    options = {"nuts_sampler": "numpyro", "chains": 1, "tune": 10, "draws": 10, "max_treedepth": 2}
    draws = fit(df, classes=2, method="nuts", **options).idata["posterior"]
    assert all(type(x.data) is np.ndarray for x in draws.data_vars.values())


def test_the_search_starts_from_the_same_partitions_in_any_order_of_rows_and_parts(rng):
    x, order = rng.normal(size=(100, 4)), rng.permutation(100)
    first, second = (_k_means(y, 5, np.random.default_rng(0)) for y in (x, x[order, ::-1]))
    assert (first[order] == second).all()

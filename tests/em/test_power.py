"""The search for the power, and for the higher of a hurdle's peaks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import pymc_zerocens as zc
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.em.pilot import PilotFit
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.sampling.peak import Peak
from tests.datasets import centred_noise, from_latent, load
from tests.em.problems import pilot_for, rows_of
from tests.em.test_options import simulate
from tests.model.cases import prepare
from tests.studies.power import pilot_of

PARTS = list("abcd")


@pytest.mark.slow
def test_the_power_is_the_higher_of_two_peaks():
    """With this hurdle the profile peaks near 0.12 and, over 100 nats higher, near 0.9."""
    settings, sample = pilot_of("recreation_hurdle")
    assert settings.solve(sample).alpha > 0.8


def test_a_hurdle_is_not_far_under_the_model_that_it_contains():
    table, parts = load("recreation_canada")
    plain, hurdle = (
        zc.fit_em(table[parts], alpha=0.7, hurdle=on, prior="weak", tol=1e-4).loglik
        for on in (False, True)
    )
    assert hurdle > plain - 10


def test_a_search_on_samples_ends_where_one_on_all_rows_does(rng, monkeypatch):
    x = simulate(rng, 20_000, alpha=0.6)
    sampled = zc.fit_em(x, alpha="auto")
    rough = pilot_for(x, None)
    monkeypatch.setattr(RowBlocks, "samples", lambda *arguments: ())
    whole = zc.fit_em(x, alpha="auto")
    assert sampled.loglik == pytest.approx(whole.loglik, abs=0.1)
    assert rough.alpha == pytest.approx(whole.alpha, abs=0.05)
    assert_allclose(rough.cov.chol, zc.fit_em(x, alpha=rough.alpha).chol, atol=0.01)


def test_a_sample_keeps_rare_parts_and_rare_levels_and_stands_for_all_rows(rng):
    x, level = rng.dirichlet([3, 3, 3], 40_000), np.arange(40_000) % 4000 == 1
    x[12:, 2] = 0
    (some, share), *_ = rows_of(x, np.column_stack([level**0, level])).samples()
    (block,) = some.blocks.items
    shares, levels = block.observed.shares, block.designs.mean.matrix[:, 1]
    assert share < 0.2
    assert [np.sum(shares[:, 2] > 0), levels.sum()] == [12, 10]
    assert_allclose(block.weights @ shares / 40_000, zc.closure(x).mean(axis=0), atol=0.01)


@pytest.mark.parametrize("rank", [None, 1])
def test_the_pilot_follows_the_order_of_the_parts(rng, rank):
    x, order = simulate(rng, 300), [2, 0, 3, 1]

    def logp(x):
        pilot = pilot_for(x, 0.8, rank)
        mean = np.tile(pilot.cov.coordinates(pilot.coef, 0.8), (len(x), 1))
        return Latent(FACET, 0.8, mean, pilot.cov).logp(Points.of(x, 0.8, FACET, type(pilot.cov)))

    assert_allclose(logp(x[:, order]), logp(x), atol=1e-6)
    assert logp(x).sum() > zc.fit_em(x, alpha=0.8).loglik - (5 if rank else 1)


def panel(rng, size=10, noise=0.04, of_groups=0.0, of_odds=0.0, slope=0.0):
    """Simulated groups of so many rows, at a power of 0.5, with these sds."""
    (g, t), n_groups = np.divmod(np.arange(400), size), 400 // size
    x = rng.lognormal(size=400)
    w = np.array([0.4, 0.3, 0.2, 0.1]) + np.outer(slope * x, [-1, 0, 0, 1])
    w += centred_noise(rng, (n_groups, 4), of_groups)[g] + centred_noise(rng, w.shape, noise)
    if of_odds:
        w[:, 2:][rng.random((400, 2)) > expit(rng.normal(0.5, of_odds, (n_groups, 2)))[g]] = -9
    shares = from_latent(w - w.mean(axis=1, keepdims=True) + 0.25, 0.5)
    return pd.DataFrame(shares, columns=PARTS).assign(g=g, t=t, x=x)


def power_of(table, formula, parts=PARTS, **options):
    return prepare(formula, table, parts, alpha="auto", **options)[0].alpha


def test_a_prior_that_removes_a_term_gives_the_power_of_the_model_without_it(rng):
    table = panel(rng, slope=0.1)
    without = power_of(table, "1")
    assert abs(power_of(table, "x") - without) > 0.08
    assert power_of(table, "x", priors={"x": 1e-6}) == pytest.approx(without, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "options", "truth"),
    [
        ("corr(1 | g)", {}, {"size": 4, "noise": 0.02, "of_groups": 0.3}),
        ("ar(t, by=g)", {}, {"size": 4, "noise": 0.02, "of_groups": 0.3}),
        ("1", {"hurdle": "(1 | g)"}, {"noise": 0.15, "of_odds": 4}),
    ],
)
def test_the_power_suits_the_fitted_model_and_not_only_the_pilot(rng, formula, options, truth):
    table = panel(rng, **truth)

    def height(alpha):
        spec, start = prepare(formula, table, PARTS, alpha=alpha, **options)
        return Peak(Likelihood.of(spec), start).settled().height

    spec = prepare(formula, table, PARTS, alpha="auto", **options)[0]
    assert height(spec.alpha) > height(PilotFit.of(spec.data, FACET, None).solution.alpha) + 1
    assert spec.alpha == pytest.approx(0.5, abs=0.08 if options else 0.025)


def test_the_order_of_the_parts_does_not_move_the_power(rng):
    table, scales = panel(rng, of_groups=0.1, of_odds=1), dict(zip(PARTS, [0.01, 0.1, 0.02, 0.3]))
    priors = {"1|g": {"scale": scales}, "hurdle:x": {"scale": {"c": 0.01, "d": 2}}}
    options = {"hurdle": {"c": "x", "d": "x"}, "priors": priors}
    one, two = (power_of(table, "(1 | g)", list(parts), **options) for parts in ("abcd", "dacb"))
    assert one == two

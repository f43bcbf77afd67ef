"""The search for the power, and for the higher of a hurdle's peaks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.em.rows import Rows
from tests.datasets import load
from tests.em.problems import pilot_for, rows_of
from tests.em.test_options import simulate
from tests.studies.power import pilot_of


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
    monkeypatch.setattr(Rows, "samples", lambda *arguments: ())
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

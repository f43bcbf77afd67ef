"""The paper's diagnostic, and its posterior predictive version."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.compat import make_idata
from tests.datasets import load
from tests.plain import draws


def with_extra_zeros(x, rng):
    x = x.copy()
    x[(rng.random(len(x)) < 0.25) & x.all(axis=1), 0] = 0
    return zc.closure(x)


def test_the_papers_zero_table():
    table, parts = load("time_budget")
    result = zc.fit_em(table[parts], censoring="paper").test_zeros(n_boot=50, random_seed=0)
    assert_array_equal(result.by_part["observed"], [0, 1, 0, 4, 0, 0, 0, 0, 0, 0])
    assert_allclose(
        result.by_part["expected"], [0.11, 0.52, 0.42, 2.33, 0, 0, 0, 0, 0.14, 0], atol=0.06
    )
    assert result.p_value > 0.05


@pytest.mark.parametrize("censoring", ["facet", "ray", "paper"])
def test_zero_probability_is_the_simulated_frequency(rng, censoring):
    design = np.column_stack([np.ones(200), rng.normal(size=200)])
    x = zc.censor(design @ [[0.5, 0.5], [0.5, -0.5]] + rng.normal(size=(200, 2)), "ray")
    em = zc.fit_em(x, design, censoring=censoring)
    frequency = (em.simulate(500_000, random_seed=0) == 0).mean(axis=0)
    assert_allclose(em.zero_probability(), frequency, atol=0.003)


def test_g2_is_the_likelihood_ratio_statistic(em_sample):
    result = zc.fit_em(em_sample).test_zeros(n_boot=0, random_seed=0)
    g2 = sum(
        stats.power_divergence([o, 400 - o], [e, 400 - e], lambda_=0).statistic
        for o, e in result.by_part.to_numpy()
    )
    assert result.g2 == pytest.approx(g2)
    assert result.p_value_chi2 == pytest.approx(stats.chi2.sf(g2, 3))
    assert result.p_value is None


def test_the_bootstrap_is_calibrated_and_has_power(em_sample, rng):
    em = zc.fit_em(em_sample)
    p_values = [
        zc.fit_em(em.simulate(100, random_seed=k)).test_zeros(n_boot=19, random_seed=rng).p_value
        for k in range(20)
    ]
    assert 0.3 < np.mean(p_values) < 0.75
    wrong = zc.fit_em(with_extra_zeros(em_sample, rng)).test_zeros(n_boot=99, random_seed=0)
    assert wrong.p_value <= 0.02


def test_an_executor_changes_nothing(em_sample):
    em = zc.fit_em(em_sample)
    with ThreadPoolExecutor(3) as executor:
        shared = em.test_zeros(n_boot=40, random_seed=1, executor=executor)
    assert shared.p_value == em.test_zeros(n_boot=40, random_seed=1).p_value


def results(observed, replicates):
    coords, dims = {"food": ["a", "b", "c"]}, ("row", "food")
    predictive = xr.Dataset({"x": (("chain", "draw", *dims), replicates)}, coords)
    data = xr.Dataset({"x": (dims, observed), "y": ("row", observed[:, 0])}, coords)
    return make_idata({"observed_data": data, "posterior_predictive": predictive})


def test_check_zeros_counts_passes_and_flags(rng):
    mu, cov = [0.6, 0.8], [[0.3, -0.2], [-0.2, 1.5]]
    x, replicates = draws(400, mu, cov, seed=1), draws((2, 200, 400), mu, cov, seed=2)
    check = zc.check_zeros(results(x, replicates))
    assert_array_equal(check.by_part["observed"], (x == 0).sum(axis=0))
    assert_allclose(check.by_part["expected"], (replicates == 0).sum(axis=2).mean(axis=(0, 1)))
    assert_array_equal(check.by_row_count["observed"], np.bincount((x == 0).sum(axis=1)))
    assert check.by_pattern.loc["b, c", "observed"] == np.sum(x[:, 0] == 1)
    assert check.by_pattern["expected"].sum() == pytest.approx(400)
    assert check.p_value > 0.05

    wrong = zc.check_zeros(results(with_extra_zeros(x, rng), replicates), "x")
    assert wrong.p_value < 0.01
    assert wrong.by_part.loc["a", "p_value"] < 0.01
    assert re.search(r"^ +a .*\*$", repr(wrong), re.M)
    assert check.advice == []
    assert re.match(r"More zeros than expected in 'a' .* psi=", wrong.advice[0])


def test_check_zeros_says_what_is_missing(em_sample):
    with pytest.raises(ValueError, match="sample_posterior_predictive"):
        zc.check_zeros(make_idata({"posterior": xr.Dataset({"a": ("draw", [1.0])})}))
    with pytest.raises(ValueError, match="'y' is not an observed composition"):
        zc.check_zeros(results(em_sample, em_sample[None, None]), "y")


def test_check_zeros_takes_counts_whose_rows_may_be_empty(rng):
    counts = rng.multinomial(np.arange(200) % 9, [0.7, 0.2, 0.1], (2, 60, 200))
    check = zc.check_zeros(results(counts[0, 0], counts[:, 1:]))
    assert_array_equal(check.by_part["observed"], (counts[0, 0] == 0).sum(axis=0))
    assert check.by_row_count.loc[3, "observed"] == check.by_row_count.loc[3, "expected"] == 23
    assert check.advice == []

"""Crossing slow directions: the pilot, its metric, and the valley between two modes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

from pymc_zerocens.cores import using_cores
from pymc_zerocens.sampling.nuts.by_nutpie import run_nutpie
from pymc_zerocens.sampling.nuts.convergence import r_hat_and_ess
from pymc_zerocens.sampling.nuts.pilot import explore
from pymc_zerocens.sampling.nuts.speeds import Speeds
from pymc_zerocens.sampling.nuts.valley import Valley, resampled

SIZE = 60
# Turned, a slow direction is hidden from nutpie's diagonal metric.
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]


def ridge(x):
    """About uniform on (−12, 12)."""
    beyond = x - np.clip(x, -12, 12)
    return -(beyond**2) / 2, -beyond


def two_modes(x):
    """N(0, 1.5²) and N(8, 1.5²), with weights 0.3 and 0.7."""
    logs = np.log([0.3, 0.7]) - (x - np.array([0, 8])) ** 2 / 4.5
    return np.logaddexp(*logs), softmax(logs) @ (np.array([0, 8]) - x) / 2.25


def beside_normals(first):
    def density(z):
        x = z @ TURN
        value, slope = first(x[0])
        return value - x[1:] @ x[1:] / 2, TURN @ np.r_[slope, -x[1:]]

    return density


def nuts(density, rng, **settings):
    settings |= {"chains": 2, "cores": 1, "tune": 60, "draws": 600, "progress_bar": False}
    found = run_nutpie(lambda: density, rng.uniform(-1, 1, (8, SIZE)), seed=0, **settings)
    return found["posterior"]["point"].to_numpy(), found["sample_stats"]["n_steps"].sum().item()


def test_a_normal_is_whitened_from_few_draws_and_is_not_slow(rng):
    sds = np.r_[5, 0.3, np.ones(SIZE - 2)]
    normals = rng.normal(size=(200, SIZE))
    speeds = Speeds.of(normals * sds @ TURN.T, -normals / sds @ TURN.T, 0.3, rng)
    root = (speeds.points(np.eye(SIZE)) - speeds.metric.mean) @ TURN / sds
    assert_allclose(np.linalg.svd(root, compute_uv=False), 1, atol=0.15)
    assert (speeds.least_depth, speeds.valley) == (0, None)


def test_more_variables_than_draws_keep_their_own_scales(rng):
    sds, normals = np.r_[8, rng.uniform(0.5, 2, 1999)], rng.normal(size=(400, 2000))
    metric = Speeds.of(normals * sds, -normals / sds, 0.3, rng).metric
    assert_allclose(np.linalg.norm(metric.steps(np.eye(2000)), axis=0), sds, rtol=0.2)


def test_the_way_between_distant_modes_gets_long_trees_and_a_bounded_speed(rng):
    normals = rng.normal(size=(1000, SIZE))
    points = normals + np.outer(np.arange(1000) % 2 * 500, TURN[:, 0])
    speeds = Speeds.of(points, -normals, 0.3, rng)
    assert_allclose(np.linalg.norm(speeds.metric.steps(np.eye(SIZE)), 2), 3.5, rtol=0.1)
    assert speeds.least_depth >= 5


@pytest.mark.parametrize(
    ("first", "mean", "sd"), [(ridge, 0, 7.7), (two_modes, 5.6, np.sqrt(2.25 + 0.21 * 64))]
)
def test_nuts_crosses_sooner_and_keeps_its_distribution(first, mean, sd, rng):
    density = beside_normals(first)
    plain, plain_steps = nuts(density, rng)
    speeds = explore(lambda: density, SIZE, rng, False)
    white, steps = nuts(speeds.wrap(density), rng, mindepth=speeds.least_depth)
    if first is two_modes:
        white = np.take_along_axis(white, resampled(speeds.valley.rise(white), 600)[..., None], 1)
    before, after = plain @ TURN, np.array([speeds.points(x) for x in white]) @ TURN
    slow, quick = (r_hat_and_ess(x[..., :1])[1].item() for x in (before, after))
    assert quick / steps > 3 * slow / plain_steps
    assert abs(after[..., 0].mean() - mean) < 4 * sd / np.sqrt(quick)
    assert_allclose(after.std(axis=(0, 1)), np.r_[sd, np.ones(SIZE - 1)], rtol=0.15)
    if first is two_modes:
        assert np.mean(abs(after[..., 0] - 4) < 1.5) < 0.08  # 0.048 is right


def test_a_valley_is_filled_to_the_lower_peak_with_the_right_gradient(rng):
    places = rng.normal(6 * (rng.random(100_000) < 0.7))
    valley = Valley.of(places, TURN[:, 0])
    density = 0.3 * stats.norm.pdf(x := np.linspace(0.5, 4, 20)) + 0.7 * stats.norm.pdf(x - 6)
    raised = density * np.exp(valley.rise(np.outer(x, TURN[:, 0])))
    assert density.min() < 0.005
    assert 0.04 < raised.min() < raised.max() < 0.3 * stats.norm.pdf(0)  # smoothing leaves a dip
    filled, at = valley.wrap(lambda u: (0.0, 0 * u)), 1.7 * TURN[:, 0]
    slopes = [(filled(at + h)[0] - filled(at)[0]) / 1e-7 for h in 1e-7 * np.eye(SIZE)]
    assert_allclose(filled(at)[1], slopes, atol=1e-5)
    assert Valley.of(rng.standard_t(3, 2000), TURN[:, 0]) is None


def test_the_pilot_survives_a_cliff_and_does_not_depend_on_the_cores():
    def density(z):
        return (-z @ z / 2, -z) if z[0] < 1.5 else (-np.inf, np.nan * z)

    def factors(n_cores):
        with using_cores(n_cores):
            return explore(lambda: density, 5, np.random.default_rng(0), False).metric.factors

    assert np.array_equal(factors(1), factors(2))
    assert_allclose(factors(1), 1, atol=0.1)
    assert explore(lambda: lambda z: (np.nan, z), 5, np.random.default_rng(0), False) is None

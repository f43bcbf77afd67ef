"""Moving faster along the directions that a run crossed slowly."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.nuts.by_nutpie import run_nutpie
from pymc_zerocens.sampling.nuts.convergence import r_hat_and_ess
from pymc_zerocens.sampling.nuts.speeds import Speeds

SIZE = 100


def stretch_of(draws, slopes, rng):
    """The linear map, where the gradient has these sds."""
    gradients = Gradients(lambda: lambda z: (0.0, slopes * rng.normal(size=SIZE)))
    return Speeds.of(draws, gradients, rng).points(np.eye(SIZE))


@pytest.mark.parametrize(("stiffness", "expected"), [(1, 3), (1.5, 2), (5, 1)])
def test_a_slow_direction_gets_the_speed_that_its_gradient_allows(stiffness, expected, rng):
    draws, slopes = rng.normal(size=(4, 150, SIZE)), np.r_[stiffness, np.ones(SIZE - 1)]
    draws[..., 0] = 2 * lfilter([1, 0], [1, -0.97], draws[..., 0])
    draws[..., 1] *= 4  # wide, but quick
    speeds = np.linalg.norm(stretch_of(draws, slopes, rng), axis=0)
    np.testing.assert_allclose(speeds, np.r_[expected, np.ones(SIZE - 1)], rtol=0.15)


def test_a_run_that_mixed_changes_nothing(rng):
    assert (stretch_of(rng.normal(size=(4, 150, SIZE)), 1, rng) == np.eye(SIZE)).all()


def test_nuts_crosses_a_long_flat_ridge_sooner_and_keeps_its_distribution(rng):
    def density(x):
        """The first variable is about uniform on (−12, 12), and the others are standard normal."""
        beyond = x - np.r_[np.clip(x[0], -12, 12), np.zeros(SIZE - 1)]
        return -0.5 * beyond @ beyond, -beyond

    def run(wrapped):
        settings = {"chains": 2, "cores": 1, "tune": 100, "draws": 600, "progress_bar": False}
        found = run_nutpie(lambda: wrapped, rng.normal(size=(8, SIZE)), seed=0, **settings)
        steps = found["sample_stats"]["n_steps"].sum().item()
        return found["posterior"]["point"].to_numpy(), steps

    # Turned, the ridge is hidden from nutpie's diagonal metric.
    turn = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]

    def turned(x):
        value, gradient = density(x @ turn)
        return value, turn @ gradient

    plain, plain_steps = run(turned)
    speeds = Speeds.of(plain, Gradients(lambda: turned), rng)
    white, steps = run(speeds.wrap(turned))
    before, after = plain @ turn, speeds.points(white) @ turn
    ess = [r_hat_and_ess(x[..., :1])[1].item() for x in (before, after)]
    assert ess[1] / steps > 3 * ess[0] / plain_steps
    np.testing.assert_allclose(after.std(axis=(0, 1)), np.r_[7.7, np.ones(SIZE - 1)], rtol=0.15)

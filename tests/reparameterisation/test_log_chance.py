"""The hurdle's change of variables, where censoring could explain a part's zeros as well."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_expit

from pymc_zerocens.reparameterisation.coefficients.log_chance import LogChance
from pymc_zerocens.tape.program import record
from tests.datasets import centred_noise, from_latent
from tests.model.cases import prepare, target_of


def moved(log_chance, steps, slope=0.0):
    """The log-odds at the typical row, and the slope."""
    away = [[[step, slope]] for step in steps]
    found = record(log_chance.forward, (1, 2)).map(away)[0][:, 0]
    return found[:, 0] + log_chance.level.item(), found[:, 1]


def map_at(level, scale):
    first = np.array([[1.0, 0.0]])
    return LogChance(first, first, *(np.full((1, 1), x) for x in (1, level, scale)))


def test_steps_are_even_in_the_log_chance_and_then_in_log_odds():
    log_chance = map_at(0.0, 0.02)
    steps = np.linspace(-3, 0.5, 8)
    assert_allclose(log_expit(moved(log_chance, steps)[0]), np.log(0.5) + 0.5 * steps, atol=1e-9)
    log_odds, slopes = moved(log_chance, [2, 3, 4], slope=1.0)
    assert_allclose(np.diff(log_odds), 0.5 / 0.02, rtol=1e-6)
    assert_allclose(slopes, np.sqrt(0.5 / 0.02), rtol=1e-6)


@pytest.mark.parametrize("level", [-30.0, 0.0, 60.0])
def test_a_scale_of_one_changes_nothing_at_any_level(level):
    steps = np.array([-5.0, 0.0, 5.0])
    log_odds, slopes = moved(map_at(level, 1.0), steps, slope=0.3)
    assert_allclose(log_odds, level + steps, atol=1e-10)
    assert_allclose(slopes, 0.3)


def composed_with(hurdle, rng):
    """Two rows in three skip the last part."""
    latent = 1 / 3 + centred_noise(rng, (1000, 3), 0.05)
    table = pd.DataFrame(from_latent(latent)).assign(x=rng.normal(size=1000))
    table.loc[rng.random(1000) < 2 / 3, 2] = 0
    table[[0, 1, 2]] = table[[0, 1, 2]].div(table[[0, 1, 2]].sum(axis=1), axis=0)
    return target_of(*prepare("1", table, [0, 1, 2], hurdle=hurdle)).composed


def test_the_flat_stretch_is_a_few_steps_wide(rng):
    """In log-odds, the peak's standard error of 0.07 would make it 60 steps from 4 to 8."""
    composed = composed_with("1", rng)
    (values,) = composed.values(np.zeros((1, composed.size)))
    near, far = composed.points([values | {"hurdle_coef": np.full((1, 1), x)} for x in (4.0, 8.0)])
    assert 5 < np.linalg.norm(far - near) < 20


def test_a_hurdle_without_a_constant_stays_linear(rng):
    composed = composed_with("0 + x", rng)
    points = np.zeros((3, composed.size))
    points[:, composed.places["hurdle_coef"]] = [[-40], [0], [40]]
    low, middle, high = (own["hurdle_coef"] for own in composed.values(points))
    assert_allclose(high - middle, middle - low)

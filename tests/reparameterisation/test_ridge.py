"""The ridge's slope and information, against the scores of simulated rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

from pymc_zerocens.reparameterisation.classes.ridge import Ridge


@pytest.mark.parametrize(("mean", "psi"), [(-0.3, 0.2), (-0.1, 0.9), (0.15, 0.5)])
def test_the_mean_follows_the_regression_of_the_scores(rng, mean, psi):
    sd, n, step = 0.2, 1_000_000, 1e-6
    x = np.maximum(rng.normal(mean, sd, n), 0) * (rng.random(n) < psi)

    def logp(mean, psi):
        seen = psi * stats.norm.pdf(x, mean, sd)
        return np.log(np.where(x > 0, seen, 1 - psi * stats.norm.cdf(mean / sd)))

    moved = logp(mean + step, psi), logp(mean, psi * np.exp(step))
    (of_mean, cross), (_, of_log_chance) = np.cov((moved - logp(mean, psi)) / step)

    classes = SimpleNamespace(
        predictors={"hurdle": None},
        prior_scales={"mean": np.array([np.inf])},
        intercepts=lambda *_: np.array([[logit(psi)]]),
    )
    one = np.ones((1, 1))
    ridge = Ridge.of(
        classes, np.array([True]), {}, psi * stats.norm.cdf(mean / sd) * one, sd * one, one
    )
    assert ridge.slopes.item() == pytest.approx(cross / of_mean, rel=0.02)
    left = (of_log_chance - cross**2 / of_mean) * (1 - psi) ** 2
    assert ridge.information.item() == pytest.approx(left, rel=0.1)

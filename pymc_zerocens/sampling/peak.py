"""A local maximum of the model's posterior, and the power under which it is highest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.power import Profile
from pymc_zerocens.sampling.laplace.marginal import marginal_likelihood
from pymc_zerocens.sampling.laplace.mode import Mode, find_mode, optimise

# The steps of L-BFGS after a move.
_STEPS = 50
# A class of fewer rows is empty.
_FEWEST_ROWS = 2
# A power is left only for a gain of so many nats, as a likelihood-ratio test at 5% asks. Smaller
# ones can be the heights' noise, which follows the order of the rows and of the levels.
_WORTH_MOVING = 1.92
# That noise has been up to 5 nats, so a gain of this many is sure.
_SURE_GAIN = 10.0

# The likelihood under a power, with the priors scaled to it; and the pilot's start there.
AtPower = Callable[[float], tuple[Likelihood, Sample]]


@dataclass(frozen=True)
class Peak:
    """``evidence`` is the log-density in the reparameterised coordinates.

    Those have a curvature of about 1, so it is Laplace's estimate of the log-evidence for this
    maximum, up to a constant. It charges for each class in use. But it also follows the priors,
    which are scaled afresh to each power and start, and the maps. So `height` ranks peaks.
    """

    likelihood: Likelihood
    values: Sample
    mode: Mode | None = None

    @property
    def evidence(self) -> float:
        return self.mode.log_density if self.mode else -np.inf

    def optimised(self, n_steps: int = _STEPS) -> "Peak":
        mode = optimise(self.likelihood, self.values, n_steps)
        return Peak(self.likelihood, mode.values, mode)

    def settled(self) -> "Peak":
        """At its mode, so that its evidence can be compared."""
        mode = find_mode(self.likelihood, self.values)
        return Peak(self.likelihood, mode.values, mode)

    @cached_property
    def height(self) -> float:
        """The log-likelihood, with any pooled effects integrated out: they can overfit."""
        rows = self.likelihood
        if self.mode and rows.spec.terms:
            found = marginal_likelihood(self.mode) + rows.weights @ rows.points.offset
        else:
            found = rows.weights @ rows.spec.latent(self.values, rows.designs).logp(rows.points)
        return float(found) if np.isfinite(found) else -np.inf

    @cached_property
    def members(self) -> np.ndarray:
        """Each row's weight, divided among the classes."""
        return self.likelihood.responsibilities(self.values) * self.likelihood.weights[:, None]

    @property
    def sizes(self) -> np.ndarray:
        """In rows."""
        return np.asarray(self.members.sum(axis=0))

    @property
    def in_use(self) -> np.ndarray:
        return self.sizes >= _FEWEST_ROWS

    def moved_by(self, other: "Peak") -> float:
        """The share of the rows whose likeliest class differs, under the best matching."""
        eye, weights = np.eye(len(self.sizes)), self.likelihood.weights
        mine, theirs = (eye[peak.members.argmax(axis=1)] for peak in (self, other))
        table = mine.T * (weights / weights.sum()) @ theirs
        return float(1 - table[linear_sum_assignment(table, maximize=True)].sum())


def best_power(peak: Peak, at: AtPower, step: float, n_steps: int = _STEPS) -> tuple[Peak, float]:
    """Follow a maximum uphill. Return a start at the profile's top, and the greatest height met."""
    at = cache(at)

    def moved(alpha: float, near: Peak) -> Peak:
        return _carried(near, at(near.likelihood.spec.alpha)[1], *at(alpha))

    def climb(alpha: float, near: Peak | None) -> Peak:
        return moved(alpha, near or peak).optimised(n_steps)

    profile = Profile(first := peak.likelihood.spec.alpha, peak)
    profile.walk(step, climb)
    if (gain := profile.best.height - peak.height) < _WORTH_MOVING:
        return peak, peak.height
    if gain < _SURE_GAIN:  # each move also went on optimising, so the first height may be too low
        profile.add(first, climb)
    return moved(profile.top(), profile.best), profile.best.height


def _carried(peak: Peak, before: Sample, likelihood: Likelihood, after: Sample) -> Peak:
    """A start under another power. It moves and widens as the pilot does between the two."""
    old, new, values = peak.likelihood.spec, likelihood.spec, dict(peak.values)
    ratios = new.covariance.residual(after).sd() / old.covariance.residual(before).sd()
    ratio, cov = np.exp(np.log(ratios).mean()), old.covariance.of(values)
    scaled = (x * (ratio * old.alpha / new.alpha) for x in vars(cov).values())
    values |= new.covariance.values(type(cov)(*scaled))
    for name in values.keys() & {"coef", "hurdle_coef"}:
        values[name] = values[name] + after[name] - before[name]
    pooled = (name for term in new.predictors["mean"].terms for name in (term.effect, term.scale))
    for name in values.keys() & {OFFSETS["mean"], *pooled}:
        values[name] = values[name] * ratio
    return Peak(likelihood, values)

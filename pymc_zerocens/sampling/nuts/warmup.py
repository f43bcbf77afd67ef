"""The coordinates that NUTS moves in. See "The metric" in docs/internals.md.

The Laplace approximation and its check find the posterior's bulk. The variables are reparameterised
about that, and what dependence is left is taken out by a linear map, as by a dense metric.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.sampling.laplace.approximation import TURNS, are_apart, refitted
from pymc_zerocens.sampling.laplace.gaussian import MOST_DENSE, Gaussian, match_curvature
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.laplace.hyperparameters import PathMetric, hyperparameters
from pymc_zerocens.sampling.laplace.mode import first_target
from pymc_zerocens.sampling.long.passes import approximate_table
from pymc_zerocens.sampling.nuts.pilot import explore
from pymc_zerocens.sampling.nuts.shear import Shear
from pymc_zerocens.sampling.nuts.speeds import Speeds
from pymc_zerocens.sampling.options import SamplerOptions, is_easy
from pymc_zerocens.sampling.target import LogDensity, Target

# A run with fewer draws in all, with its tuning, is not worth the preparation.
_SHORTEST = 1000
# The curvature is averaged over this many draws. On crops_us, that gave the group sds over twice
# the ESS that the curvature at the mode did.
_CENTRES = 4
# The metric is applied twice in every gradient, so it is dense only for this many variables.
# Beyond MOST_DENSE there is none: under ar() on crops_us, its noise made the steps a third shorter.
_MOST_DENSE = 600
# A longer run gets its speeds from the gradients at so many draws.
_MEASURED = 2000


@dataclass(frozen=True)
class Whitened:
    """The target's posterior, in the standard coordinates of a Gaussian that is near it."""

    target: Target
    metric: Gaussian | PathMetric | None = None
    shear: Shear | None = None
    speeds: Speeds | None = None

    @classmethod
    def around(cls, target: Target, points: np.ndarray, rng: np.random.Generator) -> "Whitened":
        """From rough draws of the posterior, in the coordinates of ``target``."""
        target, points = refitted(target, points, rng)
        if len(places := hyperparameters(target)):
            return cls(target, PathMetric.of(Gradients(target.density), points, places))
        if target.composed.size > MOST_DENSE:
            return cls(target)
        gradients, blocks = Gradients(target.density), target.composed.blocks
        metric = match_curvature(gradients, points[:_CENTRES], blocks, rng, _MOST_DENSE)
        spec = target.likelihood.spec
        if "hurdle" not in spec.predictors or spec.mixture:  # classes have their own Ridge
            return cls(target, metric.at(points.mean(axis=0)).pruned())
        shear = Shear.of(target, points, gradients, metric)
        points = points - shear.moves(points)
        gradients = Gradients(lambda: shear.wrap(target.density()))
        metric = match_curvature(gradients, points[:_CENTRES], blocks, rng, _MOST_DENSE)
        return cls(target, metric.at(points.mean(axis=0)).pruned(), shear)

    def piloted(self, rng: np.random.Generator, loud: bool) -> "Whitened":
        return replace(self, speeds=explore(self.density, self.target.composed.size, rng, loud))

    def hastened(self, white: np.ndarray, step: float, rng: np.random.Generator) -> "Whitened":
        """With new speeds, from a run's draws in these coordinates and its step size."""
        draws = rng.permutation(white.reshape(-1, white.shape[2]))[:_MEASURED]
        draws = self.speeds.points(draws) if self.speeds else draws
        gradients = np.nan_to_num(Gradients(replace(self, speeds=None).density)(draws))
        return replace(self, speeds=Speeds.of(draws, gradients, step, rng))

    def rises(self, white: np.ndarray) -> np.ndarray:
        """How far `density` is above the posterior's, at draws of shape (chain, draw, size)."""
        valley = self.speeds and self.speeds.valley
        return valley.rise(white) if valley else np.zeros(white.shape[:2])

    def density(self) -> LogDensity:
        density = self.shear.wrap(self.target.density()) if self.shear else self.target.density()
        density = self.metric.whiten(density) if self.metric else density
        return self.speeds.wrap(density) if self.speeds else density

    def points(self, white: np.ndarray) -> np.ndarray:
        """The target's, for draws of shape (chain, draw, size)."""
        white = np.stack([self.speeds.points(x) for x in white]) if self.speeds else white
        points = np.stack([self.metric.points(chain) for chain in white]) if self.metric else white
        return points + [self.shear.moves(chain) for chain in points] if self.shear else points


def prepare(
    likelihood: Likelihood, start: Sample, options: SamplerOptions, rng: np.random.Generator
) -> tuple[Whitened, bool]:
    """With whether the posterior has proved far from Gaussian."""
    is_short = options["chains"] * (options["tune"] + options["draws"]) < _SHORTEST
    if is_short or is_easy(likelihood.spec):
        return Whitened(first_target(likelihood, start)), False
    found = approximate_table(likelihood.spec, None, start, rng)
    *_, last = islice(found.turns(rng), TURNS)
    target, points = Target(likelihood, found.target.composed), found.points(last.ends[1])
    return Whitened.around(target, points, rng), bool(are_apart(last.ends).any())

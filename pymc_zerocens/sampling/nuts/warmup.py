"""The coordinates that NUTS moves in. See "The metric" in docs/internals.md.

The Laplace approximation and its check find the posterior's bulk. The variables are reparameterised
about that, and what dependence is left is taken out by a linear map, as by a dense metric.
"""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.sampling.laplace.approximation import refitted
from pymc_zerocens.sampling.laplace.gaussian import MOST_DENSE, Gaussian, match_curvature
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.laplace.hyperparameters import PathMetric, hyperparameters
from pymc_zerocens.sampling.laplace.mode import first_target
from pymc_zerocens.sampling.long.passes import approximate_table
from pymc_zerocens.sampling.nuts.shear import Shear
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


@dataclass(frozen=True)
class Whitened:
    """The target's posterior, in the standard coordinates of a Gaussian that is near it."""

    target: Target
    metric: Gaussian | PathMetric | None = None
    shear: Shear | None = None

    @classmethod
    def around(
        cls, target: Target, points: np.ndarray, n_threads: int, rng: np.random.Generator
    ) -> "Whitened":
        """From rough draws of the posterior, in the coordinates of ``target``."""
        target, points = refitted(target, points, rng)
        if len(places := hyperparameters(target)):
            return cls(target, PathMetric.of(Gradients(target.density, n_threads), points, places))
        if target.composed.size > MOST_DENSE:
            return cls(target)
        gradients, blocks = Gradients(target.density, n_threads), target.composed.blocks
        metric = match_curvature(gradients, points[:_CENTRES], blocks, rng, _MOST_DENSE)
        spec = target.likelihood.spec
        if "hurdle" not in spec.predictors or spec.mixture:  # classes have their own Ridge
            return cls(target, metric.at(points.mean(axis=0)).pruned())
        shear = Shear.of(target, points, gradients, metric)
        points = points - shear.moves(points)
        gradients = Gradients(lambda: shear.wrap(target.density()), n_threads)
        metric = match_curvature(gradients, points[:_CENTRES], blocks, rng, _MOST_DENSE)
        return cls(target, metric.at(points.mean(axis=0)).pruned(), shear)

    def density(self) -> LogDensity:
        density = self.shear.wrap(self.target.density()) if self.shear else self.target.density()
        return self.metric.whiten(density) if self.metric else density

    def points(self, white: np.ndarray) -> np.ndarray:
        """The target's, for draws of shape (chain, draw, size)."""
        points = np.stack([self.metric.points(chain) for chain in white]) if self.metric else white
        return points + [self.shear.moves(chain) for chain in points] if self.shear else points


def prepare(
    likelihood: Likelihood, start: Sample, options: SamplerOptions, rng: np.random.Generator
) -> Whitened:
    is_short = options["chains"] * (options["tune"] + options["draws"]) < _SHORTEST
    if is_short or is_easy(likelihood.spec):
        return Whitened(first_target(likelihood, start))
    found = approximate_table(likelihood.spec, None, start, options.n_threads, rng)
    target = Target(likelihood, found.target.composed)
    return Whitened.around(target, found.trial(rng)[1], options.n_threads, rng)

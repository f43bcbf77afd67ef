"""A Gaussian approximation to the posterior. See "The Laplace approximation" in docs/internals.md.

It is taken in the reparameterised coordinates, where the posterior is nearly Gaussian already.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.laplace.gaussian import Gaussian, match_curvature
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.laplace.hyperparameters import (
    CENTRES,
    curvature_root,
    hyperparameters,
    with_block,
)
from pymc_zerocens.sampling.laplace.mode import find_mode
from pymc_zerocens.sampling.target import Target

# Recentring: the rounds, the points in each, and the share of Newton's step. Whole steps diverge.
_ROUNDS, _POINTS, _DAMPING = 8, 32, 0.3
# A point beyond a steep edge of the posterior has a huge gradient. It counts for this many sds.
_STEEPEST = 6.0
# The chains, the quarter turns that take them near the posterior, and the steps in each.
_CHAINS, TURNS, _STEPS = 40, 4, 4
# The chains and turns that lead away from a flat mode. On recreation_canada, starting again from
# their ends took the largest error of a coefficient from 0.55 sds to 0.21.
_EXPLORING = 20, 6
# The Hessian is then averaged over as many pairs of points as this many gradients allow.
_PAIR_GRADIENTS = 800
_MOST_SAMPLES = 200
# Coupled chains that end this many sds apart show a posterior that is far from the Gaussian.
_APART = 0.5


class Turn(NamedTuple):
    """A quarter turn of the twins, in the Gaussian's ``ε``. That under the Gaussian is first.

    ``ends`` is (2, chains, size). ``visits`` (2, visits, chains, size) has every other point at
    which the posterior was evaluated, and ``log_densities`` what it was there.
    """

    ends: np.ndarray
    visits: np.ndarray
    log_densities: np.ndarray


@dataclass(frozen=True)
class Approximation:
    target: Target
    gradients: Gradients
    gaussian: Gaussian

    def normals(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((n, len(self.gaussian.mean)))

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Their mean is the Gaussian's own, so that estimates carry less noise."""
        white = self.normals(n, rng)
        if n > 1:
            white = (white - white.mean(axis=0)) * np.sqrt(n / (n - 1))
        return self.gaussian.points(white)

    def excess(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``log p`` and ``r(ε) = Rᵀ ∇log p + ε`` at the Gaussian's ``m + Rε``, for rows of ``ε``.

        r is the gradient of the log-posterior less the Gaussian's, so it is 0 if they are equal.
        """
        values, slopes = self.gradients.with_values(self.gaussian.points(white))
        found = np.nan_to_num(self.gaussian.pull(slopes) + white)
        return values, np.clip(found, -_STEEPEST, _STEEPEST)

    def recentred(self, rng: np.random.Generator) -> "Approximation":
        """Moved until the gradient averages zero over the Gaussian, as it does over a posterior.

        That takes it from the mode to about the mean. Each round is a damped step of Newton's::

            m ← m + 0.3 R mean(r) / max(sd(r − ε) / 2, 1)

        Opposite points cancel most of the noise. The sd is the curvature. Where that is over twice
        the Gaussian's, steps are shortened in proportion, or they would overshoot and diverge.
        """
        moved = self
        for _ in range(_ROUNDS):
            white = self.normals(_POINTS // 2, rng)
            excess = moved.excess(white := np.vstack([white, -white]))[1]
            step = _DAMPING * excess.mean(axis=0) / np.maximum(np.std(excess - white, 0) / 2, 1)
            moved = replace(self, gaussian=self.gaussian.at(moved.gaussian.points(step)))
        return moved

    def turns(self, rng: np.random.Generator, n_chains: int = _CHAINS) -> Iterator[Turn]:
        """Chains under the Gaussian, each with a twin under the posterior, without end.

        Both follow Hamiltonian dynamics with the same momenta. So they differ by the
        approximation's error, with little noise.

        This is split Hamiltonian Monte Carlo (Shahbaba and others, 2014), without its accept step.
        A step of length h rotates ``(ε, momentum)`` by h / 2, which is the Gaussian's exact motion,
        adds ``h r(ε)`` to the momentum, and rotates again.
        """
        angle, white = np.pi / 2 / _STEPS, np.stack([self.normals(n_chains, rng)] * 2)
        cos, sin = np.cos(angle / 2), np.sin(angle / 2)
        while True:
            momentum, visits, log_densities = self.normals(n_chains, rng), [], []
            for _ in range(_STEPS):
                white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
                values, excess = self.excess(white[1])
                momentum[1] += angle * excess
                visits.append(white)
                log_densities.append(values)
                white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            yield Turn(white, np.stack(visits[1::2], axis=1), np.array(log_densities[1::2]))

    def points(self, white: np.ndarray) -> np.ndarray:
        """The Gaussian's, for ``ε`` along the last axis."""
        return self.gaussian.points(white.reshape(-1, white.shape[-1])).reshape(white.shape)

    def trial(
        self, rng: np.random.Generator, n_chains: int = _CHAINS, n_turns: int = TURNS
    ) -> np.ndarray:
        """Draws of the Gaussian, and their twins, which are nearly draws of the posterior."""
        *_, last = islice(self.turns(rng, n_chains), n_turns)
        return self.points(last.ends)


def approximate(likelihood: Likelihood, start: Sample, rng: np.random.Generator) -> Approximation:
    target, mode, _ = find_mode(likelihood, start)
    if len(places := hyperparameters(target)):
        return _beside_a_path(target, mode, places, rng)
    gradients = Gradients(target.density)
    gaussian = match_curvature(gradients, mode[None], target.composed.blocks, rng)
    found = Approximation(target, gradients, gaussian)
    if gaussian.is_flat:  # such a mode is not typical of the posterior
        target, points = refitted(target, found.trial(rng, *_EXPLORING)[1], rng)
        # Mirror images cancel what is linear in the curvature, which matters most for few points.
        some, mean = points[: max(_PAIR_GRADIENTS // (2 * len(mode)), 1)], points.mean(axis=0)
        centres = np.vstack([some, 2 * mean - some])
        gradients = Gradients(target.density)
        gaussian = match_curvature(gradients, centres, target.composed.blocks, rng)
        found = Approximation(target, gradients, gaussian)
    return found.recentred(rng)


def _beside_a_path(
    target: Target, mode: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> Approximation:
    """Only the hyperparameters, in these ``places``, have their curvature measured."""

    def about(target: Target, points: np.ndarray) -> Approximation:
        gradients = Gradients(target.density)
        root = curvature_root(gradients, points[:CENTRES], places)
        return Approximation(target, gradients, with_block(points.mean(axis=0), places, root))

    noise = rng.standard_normal((2, len(mode)))
    noise[:, places] = 0
    found = about(target, mode + np.vstack([noise, -noise]))
    return about(*refitted(target, found.trial(rng, *_EXPLORING)[1], rng)).recentred(rng)


def refitted(
    target: Target, points: np.ndarray, rng: np.random.Generator
) -> tuple[Target, np.ndarray]:
    """The target reparameterised about rough draws of it, and some of those in its coordinates."""
    points = rng.permutation(points.reshape(-1, points.shape[-1]))[:_MOST_SAMPLES]
    samples = target.composed.values(points[are_typical(target, points)])
    target = Target(target.likelihood, reparameterise(target.likelihood, samples))
    return target, target.composed.points(samples)


def are_apart(twins: np.ndarray) -> np.ndarray:
    """For each variable, from the ends (2, chains, size) of coupled chains."""
    return np.asarray(np.sqrt(np.mean((twins[1] - twins[0]) ** 2, axis=0)) > _APART)


def are_typical(target: Target, points: np.ndarray) -> np.ndarray:
    """Which rows of ``points`` could be draws."""
    return are_high(
        np.array([value for value, _ in map(target.density(), points)]), points.shape[1]
    )


def are_high(log_densities: np.ndarray, size: int) -> np.ndarray:
    """Which could be those of draws of so many variables, judged against the best tenth of them.

    The log-density of n normal variables has an sd of ``√(n / 2)``. A point that is over six of
    those too low has left the posterior, as a chain without an accept step can.
    """
    logp = np.nan_to_num(log_densities, nan=-np.inf)
    return np.asarray(logp >= np.sort(logp, None)[-1 - logp.size // 10] - np.sqrt(18 * size))

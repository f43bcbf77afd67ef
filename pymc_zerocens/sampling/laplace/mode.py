"""The reparameterised posterior's mode. See "The Laplace approximation" in docs/internals.md."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.target import Target

# Steps of L-BFGS: in the one round that serves without pooled terms, and in each round with them.
_STEPS, _ROUND_STEPS = 60, 30
# Rounds end at a gain of these nats for each variable, of which a posterior draw loses 0.5. Most
# real tables take two or three, and the crops with classes and slopes by state take more.
_SETTLED, _MOST_ROUNDS = 0.02, 10


class Mode(NamedTuple):
    """``point`` is in the coordinates of ``target``."""

    target: Target
    point: np.ndarray
    log_density: float

    @property
    def values(self) -> Sample:
        return self.target.composed.values(self.point[None])[0]


def first_target(likelihood: Likelihood, start: Sample) -> Target:
    """Reparameterised about the start or, since EM lacks pooled terms' scales, about the mode."""
    centre = find_mode(likelihood, start).values if likelihood.spec.terms else start
    return Target(likelihood, reparameterise(likelihood, [centre]))


def find_mode(likelihood: Likelihood, start: Sample) -> Mode:
    """The maps of pooled terms hold only near their centre, so they are fitted again in rounds."""
    if not likelihood.spec.terms:
        return optimise(likelihood, start, _STEPS)
    mode = optimise(likelihood, start, _ROUND_STEPS)
    for _ in range(_MOST_ROUNDS - 1):
        last, mode = mode, optimise(likelihood, mode.values, _ROUND_STEPS)
        if mode.log_density - last.log_density < _SETTLED * len(mode.point):
            break
    return mode


def optimise(likelihood: Likelihood, start: Sample, n_steps: int) -> Mode:
    """By steps of L-BFGS, under maps that are fitted to the start.

    Pooled effects can fit some rows exactly. The density has a spike that holds no mass where the
    scale of those rows shrinks: the residual's, or their own by a class, the tails or the spread.
    So what is maximised is::

        ½ {log p(z + ε) + log p(z − ε)} ≈ log p(z) − ½ εᵀHε

    ``H`` is the negative Hessian. ``ε`` is ±1, which is about one posterior sd, for each effect,
    and 0 elsewhere. With random signs, ``εᵀHε`` estimates the trace of the effects' block of ``H``.
    So this is the expected log-density over the effects, as in the E-step of a mixed model.
    """
    target = Target(likelihood, reparameterise(likelihood, [start]))
    size, rng = target.composed.size, np.random.default_rng(0)
    epsilon = np.zeros(size)
    for at in (target.composed.places[term.effect] for term in likelihood.spec.terms):
        epsilon[at] = rng.choice([-1, 1], at.stop - at.start)
    shifts = [epsilon, -epsilon] if epsilon.any() else [epsilon]
    densities = [target.density() for _ in shifts]

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(density(z + shift) for density, shift in zip(densities, shifts)))
        value, gradient = float(np.mean(values)), np.mean(gradients, axis=0)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e300, z)

    # At 0 the effects have the maps' own estimates. Those can beat the start's, or be wild.
    first = np.zeros(size)
    if likelihood.spec.terms:
        first = min(first, target.composed.points([start])[0], key=lambda z: loss(z)[0])
    options = {"maxiter": n_steps, "gtol": 0.01, "ftol": 0}
    best = minimize(loss, first, jac=True, method="L-BFGS-B", options=options)
    return Mode(target, best.x, -best.fun)

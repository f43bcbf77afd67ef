"""Long Hamiltonian trajectories, which find the directions that NUTS would cross slowly.

NUTS turns back as soon as most directions do, so it crosses a wide one by a random walk. A
trajectory that goes on crosses it in one flight. There is no accept step, so the points are only
rough draws. See "Slow directions" in docs/internals.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pymc_zerocens.cores import MOST_PIECES, side_by_side
from pymc_zerocens.progress import progress
from pymc_zerocens.sampling.laplace.gaussian import Gaussian
from pymc_zerocens.sampling.nuts.speeds import Speeds
from pymc_zerocens.sampling.target import LogDensity

# The metric is fitted after each round, in which every chain makes so many flights. That is about
# 18,000 gradients on the time use, and 30 crossings between its two modes.
_ROUNDS, _FLIGHTS = 3, 12
# A flight has so many legs of this time, and keeps a point from each. A standard normal's half
# period is π. No leg has more than so many steps.
_LEGS, _LEG_TIME, _MOST_STEPS = 16, 1.5, 12
# The error in the energy that steps aim at, of which NUTS would accept 85%; and one that ends a
# flight, as it has left the posterior.
_USUAL_ERROR, _MOST_ERROR = 0.4, 5.0


@dataclass
class _Chain:
    """``visits`` has pairs of a point and its gradient."""

    density: LogDensity
    point: np.ndarray
    step: float
    rng: np.random.Generator
    visits: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    @np.errstate(all="ignore")
    def fly(self, metric: Gaussian) -> None:
        """By leapfrog steps. The energy's error grows as their square, which sets the next ones."""
        x, momentum, errors = self.point, self.rng.standard_normal(len(self.point)), []
        value, gradient = self.density(x)
        energy, kick = momentum @ momentum / 2 - value, self.step / 2 * metric.pull(gradient)
        n_steps = min(int(np.ceil(_LEG_TIME / self.step)), _MOST_STEPS)
        for k in range(1, _LEGS * n_steps + 1):
            x = x + self.step * metric.steps(momentum := momentum + kick)
            value, gradient = self.density(x)
            momentum += (kick := self.step / 2 * metric.pull(gradient))
            errors.append(np.fmin(abs(momentum @ momentum / 2 - value - energy), _MOST_ERROR))
            if errors[-1] == _MOST_ERROR:
                break
            if k % n_steps == 0:
                self.point = x
                self.visits.append((x, gradient.copy()))
        error = np.sqrt(np.mean(np.square(errors))) + 1e-12
        self.step *= np.clip((_USUAL_ERROR / error) ** 0.25, 0.5, 1.25)


def explore(
    make_density: Callable[[], LogDensity], size: int, rng: np.random.Generator, loud: bool
) -> Speeds | None:
    """For a density that is roughly standard normal. It is None if hardly a flight succeeds."""
    # Starts near the centre have little energy to lose. A normal allows steps of about size^-¼.
    chains = [
        _Chain(make_density(), own.normal(0, 0.1, size), 0.6 * size**-0.25, own)
        for own in rng.spawn(MOST_PIECES)
    ]
    metric, speeds = Gaussian.standard(np.zeros(size)), None
    with progress("Looking for slow directions", _ROUNDS * _FLIGHTS, loud) as advance:
        for _ in range(_ROUNDS):
            for _ in range(_FLIGHTS):
                side_by_side(partial(_Chain.fly, metric=metric), chains)
                advance(1)
            visits = [visit for chain in chains for visit in chain.visits[2 * _LEGS :]]
            if len(visits) < _FLIGHTS * _LEGS:  # most flights were cut short
                continue
            points, gradients = np.stack(visits, axis=1)
            step = float(np.median([chain.step for chain in chains]))
            speeds = Speeds.of(points, gradients, step, rng)
            metric = speeds.metric
    return speeds

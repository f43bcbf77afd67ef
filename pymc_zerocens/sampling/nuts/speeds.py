"""Coordinates in which NUTS moves faster along the directions that a run crossed slowly.

A metric from the curvature is too narrow along a bent ridge or a long tail, where a chain then
takes many draws to get across. But the step size is set by all d directions together, through the
sum of their frequencies to the fourth power, so a few can go much faster at little cost.
See "Slow directions" in docs/internals.md.
"""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.target import LogDensity

# Draws are averaged in batches of this length, which NUTS's quick directions do not outlast.
BATCH = 10
# The speed of a direction at the edge of the noise. It and the next two were tried on the
# recreation and the time use, and not tuned.
_AT_THE_EDGE = 1.5
# With an autocorrelation time of so few draws, a direction is quick enough, however wide it is.
_QUICK = 2.0
# A direction's frequency is its speed times its gradient's size, and is about 1 for most. None
# exceeds the first, and their fourth powers add at most the second times d to the sum.
_FASTEST, _BUDGET = 3.0, 2.0
# The gradient's size is measured at about so many draws.
_MEASURED = 300


@dataclass(frozen=True)
class Speeds:
    """``x = u + (u @ readings) @ moves``, which is a reflection and then a stretch.

    nutpie's diagonal adaptation would undo a stretch along few coordinates. So the reflection swaps
    each slow direction with a random one, in which all coordinates have about equal shares.
    """

    readings: np.ndarray
    moves: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, gradients: Gradients, rng: np.random.Generator) -> "Speeds":
        """From draws (chain, draw, size), in coordinates whose curvature is about 1."""
        slow, speeds = _slow_directions(draws)
        if len(slow):
            points = draws.reshape(-1, draws.shape[2])
            slopes = np.nan_to_num(gradients(points[:: max(len(points) // _MEASURED, 1)]))
            speeds = _affordable(speeds, slopes @ slow.T, draws.shape[2])
            slow, speeds = slow[speeds > 1], speeds[speeds > 1]
        both = np.vstack([slow, rng.standard_normal(slow.shape)])
        spread = np.linalg.qr(both.T)[0].T[len(slow) :]
        moves = np.vstack([spread - slow, speeds[:, None] * slow - spread])
        return cls(np.vstack([slow, spread]).T.copy(), moves)

    def points(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(u + u @ self.readings @ self.moves)

    def wrap(self, density: LogDensity) -> LogDensity:
        """The density of ``u``."""

        def hastened(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(self.points(u))
            return value, gradient + self.readings @ (self.moves @ gradient)

        return hastened if self.moves.size else density


def _slow_directions(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows, and a speed for each, in proportion to the sd of the batches' means.

    That sd grows with a direction's width and with its autocorrelation, and shows chains that
    disagree. From n batches, noise alone gives principal components of up to ``1 + √(d / n)`` times
    the typical one (Marchenko and Pastur, 1967). Only those beyond count. No speed is more
    than would make its direction quick.
    """
    _, length, size = draws.shape
    means = draws[:, length % BATCH :].reshape(-1, BATCH, size).mean(axis=1)
    means = (means - means.mean(axis=0)) / np.sqrt(len(means))
    _, sds, axes = np.linalg.svd(means, full_matrices=False)
    edge = (1 + np.sqrt(size / len(means))) * np.median(np.linalg.norm(means, axis=0))
    axes = axes[: min(np.sum(sds > edge), size // 2)]
    sds = sds[: len(axes)]
    times = BATCH * sds**2 / np.var(draws @ axes.T, axis=(0, 1))
    speeds = np.minimum(_AT_THE_EDGE * sds / (edge or 1), times / _QUICK)
    return axes[speeds > 1], speeds[speeds > 1]


def _affordable(wanted: np.ndarray, slopes: np.ndarray, size: int) -> np.ndarray:
    """Lower speeds, from the gradients along their directions.

    Their size is that of a normal with their fourth moment, so a funnel's neck counts.
    """
    stiffness = (np.mean(slopes**4, axis=0) / 3 + 1e-12) ** 0.25
    while True:
        speeds = np.maximum(np.minimum(wanted, _FASTEST / stiffness), 1)
        if (speeds**4 - 1) @ stiffness**4 <= _BUDGET * size:
            return np.asarray(speeds)
        wanted = 0.95 * wanted

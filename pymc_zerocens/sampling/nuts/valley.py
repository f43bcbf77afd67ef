"""Filling the valley between two modes along one direction, so that NUTS crosses it often.

NUTS samples ``p(u) exp(V(u · axis))``, and its draws are resampled with the weights ``exp(−V)``.
This is umbrella sampling (Torrie and Valleau, 1977). Any V gives the right posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pymc_zerocens.sampling.target import LogDensity

# The histogram's bins, and the sd of its smoothing, in bins.
_BINS, _SMOOTHING = 64, 2.0
# A dip by less than the first factor is left alone. None is raised by more than the second, since a
# pilot meets too few points there to measure it.
_LEAST_DIP, _MOST_RISE = 2.0, 30.0


@dataclass(frozen=True)
class Valley:
    """V has the ``rises`` at the ``knots``, and is linear between them."""

    axis: np.ndarray
    knots: np.ndarray
    rises: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, axis: np.ndarray) -> "Valley | None":
        """From the places of rough draws on the axis. V fills their dips, as water would."""
        counts, edges = np.histogram(places, _BINS)
        height = np.log(gaussian_filter1d(counts + 0.5, _SMOOTHING, mode="constant"))
        level = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
        rises = np.minimum(level - height, np.log(_MOST_RISE))
        # Gaps in a thin tail are deep, but filling them gains nothing.
        if rises[level > height.max() - np.log(_MOST_RISE) / 1.5].max() < np.log(_LEAST_DIP):
            return None
        return cls(axis, (edges[1:] + edges[:-1]) / 2, rises)

    def rise(self, points: np.ndarray) -> np.ndarray:
        return np.interp(points @ self.axis, self.knots, self.rises)

    def wrap(self, density: LogDensity) -> LogDensity:
        slopes = np.pad(np.diff(self.rises) / np.diff(self.knots), 1)

        def filled(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(u)
            slope = slopes[self.knots.searchsorted(u @ self.axis)]
            return value + float(self.rise(u)), gradient + slope * self.axis

        return filled


def resampled(rises: np.ndarray, n: int) -> np.ndarray:
    """The places (chain, n) of the draws to keep, in their order, by systematic resampling.

    With equal weights these are evenly spaced, from the first on.
    """
    ends = np.cumsum(np.exp(-rises), axis=1)
    return np.array([x.searchsorted((np.arange(n) * x[-1] + x[-1] / len(x)) / n) for x in ends])

"""Gaussian stand-ins for one-sided likelihoods. See "Separation" in docs/internals.md.

A level's effects sum to zero, so the edges of the parts that it lacks push on each other. Each
edge therefore enters the level's Gaussian as a *site* ``exp(ν c − τ c² / 2)`` in its contrast c,
found by expectation propagation (Minka, 2001). A cell's *cavity* is its normal distribution with
all the other sites, and without its own.
"""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring import normal
from pymc_zerocens.model.values import Array
from pymc_zerocens.tape.functions import times_rows

# All sites are updated at once, by half steps. They need not settle, as the map is valid anyway.
_SWEEPS = 12


@dataclass(frozen=True)
class Sites:
    """``τ`` and ``ν``, of shape (levels, parts). Both are 0 where there is no edge."""

    tau: np.ndarray
    nu: np.ndarray

    def cavity(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """From a contrast's moments under all the sites."""
        wider = variance / (1 - self.tau * variance)
        return mean + wider * (self.tau * mean - self.nu), wider

    @classmethod
    def of(cls, mean: np.ndarray, cov: np.ndarray, edge: np.ndarray, width: np.ndarray) -> "Sites":
        """For normal contrasts, each with the likelihood ``Φ((edge − c) / width)``.

        A contrast without an edge has no variance in ``cov`` (levels, parts, parts).
        """
        sites, has_edge = cls(0 * mean, 0 * mean), cov.any(axis=-1)
        for _ in range(_SWEEPS):
            gain = np.linalg.inv(np.eye(mean.shape[1]) + cov * sites.tau[:, None])
            moments = times_rows(gain, mean + times_rows(cov, sites.nu)), np.sum(gain * cov, -1)
            m, v = map(np.asarray, sites.cavity(*moments))
            # The slope and the curvature of log Φ(z) in the cavity's mean give the matched moments.
            sd = np.sqrt(v + width**2)
            z = (edge - m) / sd
            hazard = normal.hazard(-z)
            slope, curvature = -hazard / sd, np.clip(hazard * (z + hazard), 0, 1) / sd**2
            tau = curvature / (1 - v * curvature)
            nu = slope + tau * (m + v * slope)
            sites = cls((sites.tau + tau * has_edge) / 2, (sites.nu + nu * has_edge) / 2)
        return sites

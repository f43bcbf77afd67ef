"""The effects of groups in which a part is never seen. See "Separation" in docs/internals.md.

This is quasi-separation, as in a logistic regression. The likelihood of such a cell's contrast c is
one-sided, about ``Φ((edge − c) / w)``: flat far below an edge, and nothing above it. With a prior
of sd τ the posterior is a skew normal, which no Gaussian describes. So the Gaussian map leaves out
such a cell's own likelihood, and `Skew` then lowers it by a hyperbola: hardly at all far below the
edge, and above it by nearly as much as it overshoots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from pymc_zerocens.model.values import Array
from pymc_zerocens.reparameterisation.pooled.sites import Sites
from pymc_zerocens.reparameterisation.precisions import Diagonal, GaussianMap, contrasts
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import times_rows


@dataclass(frozen=True)
class Separation:
    """The one-sided likelihoods of one term. Arrays have the shape (levels, parts).

    Attributes
    ----------
    is_separated
        1 in a cell whose part is zero in all of the level's rows, and 0 elsewhere.
    presence
        The weight of the rows that have the part. Contrasts are taken with these weights, so they
        ignore separated cells, and skewing one cell leaves every other cell's contrast alone.
    distance
        How far the edge lies above the level's total at the centre of the approximation.
    width
        ``w`` in a separated cell. In another, the standard error of the effect from its rows.
    sd : (parts,)
        That of a row's margin.
    sites
        The edges' stand-ins in the Gaussian map, if that has full matrices.
    """

    structure: Diagonal
    is_separated: np.ndarray
    presence: np.ndarray
    distance: np.ndarray
    width: np.ndarray
    sd: np.ndarray
    sites: Sites | None = None

    @property
    def axes(self) -> np.ndarray:
        """Row j of a level's matrix gives part j's contrast, if that cell is separated."""
        eye = np.eye(len(self.sd))
        return np.asarray(contrasts(eye, self.presence[:, None]).mT * self.is_separated[..., None])

    def path_variance(self, variance: Array) -> Array:
        """That of a path's level in each part, from the variances ``v`` of independent parts.

        The rows fix the contrasts of the n parts that are seen, which then move as one. A fixed sum
        leaves a separated part ``v − v² / T``, where ``T = n² / Σ_seen v⁻¹ + Σ_separated v``.
        """
        if self.structure.width == self.structure.n_parts:
            return variance
        seen, separated = 1 - self.is_separated, self.is_separated * variance
        together = seen.sum(axis=-1) ** 2 / (seen / variance).sum(axis=-1)
        return variance - separated**2 / (together + separated.sum(axis=-1))[:, None]

    def with_sites(self, information: Array, linear: Array, centre: Array) -> tuple[Array, Array]:
        """The terms of the levels' Gaussian likelihoods, with the sites' added."""
        if not self.sites:
            return information, linear
        tau, along = self.sites.tau, self.axes @ helmert(len(self.sd)).T
        pull = times_rows(self.axes.mT, self.sites.nu + tau * contrasts(centre, self.presence))
        return information + along.mT * tau[:, None] @ along, linear + pull

    def skew(
        self,
        mean: Array,
        centre: Array,
        scale: Array,
        blur: Array | float = 0.0,
        gaussian: GaussianMap | None = None,
    ) -> "Skew":
        """The map for a Gaussian of this ``mean``, under a prior of this ``scale``.

        ``centre`` is the effects that give the approximation's totals. A path adds the variance
        ``blur`` to the widths'. Without sites, a cell's cavity is taken to be its prior.

        The cavity is the contrast's distribution without the cell's own likelihood, ``N(m, v)``.
        Times ``Φ((edge − c) / w)`` it is an extended skew normal, whose standardised height above
        the edge is the ``overshoot``, ``(m − edge) / √(v + w²)``.

        Two guards keep the map from making a funnel where the scale τ is tiny. They were chosen by
        judgement, and change only the geometry, as the Jacobian is exact. A seen part's
        reliability is divided by the root of the seen parts' mean reliability. And only the share
        ``(1 + (v / 2τ²)⁴)^(−1/4)`` of the move is ``carried``: nearly all of it while v < τ².
        """
        width, contrast = np.sqrt(self.width**2 + blur), contrasts(mean - centre, self.presence)
        reliability = scale**2 / (scale**2 + width**2)
        # If all seen parts had a tiny reliability, `Skew`'s contrasts would be unbounded.
        of_seen = (self.presence * reliability).sum(axis=-1) / self.presence.sum(axis=-1)
        reliability = reliability * (1 + (self.presence > 0) * (of_seen[:, None] ** -0.5 - 1))
        cavity_mean, variance, widening = contrast, scale**2, np.ones(())
        if self.sites and gaussian and gaussian.root:
            narrow = (gaussian.root(self.axes) ** 2).sum(axis=-2)
            cavity_mean, variance = self.sites.cavity(contrast, narrow)
            widening = np.sqrt(1 + self.sites.tau * variance)
        total_sd = np.sqrt(variance + width**2)
        overshoot = (cavity_mean - self.distance) / total_sd
        # A cell's effect cannot carry a contrast whose variance is mostly that of other parts.
        excess = (variance / (2 * scale**2)) ** 2
        carried = np.sqrt(1 + excess**2) ** -0.5
        return Skew(
            structure=self.structure,
            weights=self.presence / (self.presence * reliability).sum(axis=-1, keepdims=True),
            reliability=reliability,
            mean=mean,
            shift=carried * (cavity_mean - contrast),
            widening=1 + carried * (widening - 1),
            overshoot=overshoot,
            rate=(total_sd + width) ** -1,
            size=0.5 * self.is_separated * carried * (variance / total_sd),
            # Fitted to the skew normal's exact quantiles, for a narrow likelihood and a wide one.
            rounding=1.8 * expit(overshoot + 1.2) + 0.1,
        )


@dataclass(frozen=True)
class Skew:
    """Takes each separated cell to its cavity, and lowers it by ``size · (t + √(t² + rounding²))``.

    The first step turns its contrast c, about the Gaussian's ``mean``, to ``shift + widening · c``.
    ``t`` is the cell's standardised height above its edge. It is ``overshoot`` at the cavity's
    mean, and rises at this ``rate``. Far above the edge the second step's slope is
    ``1 − 2 · size · rate = w / √(τ² + w²)``, which is that of the skew normal's thin tail.

    Where the effects sum to zero, the parts make up for the fall in proportion to their
    ``reliability``, ``τ² / (τ² + w²)``. That is alike for all but those which their prior holds
    tighter than their rows do. ``weights @ reliability`` is 1, so this leaves ``t`` as it is, which
    makes the Jacobian the product of the cells' slopes.
    """

    structure: Diagonal
    weights: np.ndarray
    reliability: Array
    mean: Array
    shift: Array
    widening: Array
    overshoot: Array
    rate: Array
    size: Array
    rounding: Array

    def _contrast(self, x: Array) -> Array:
        away = x - self.mean
        return away - self.reliability * (away * self.weights).sum(axis=-1, keepdims=True)

    def forward(self, x: Array) -> tuple[Array, Array]:
        """With the log-Jacobian."""
        c = self._contrast(x)
        t = self.overshoot + self.rate * self.widening * c
        root = np.sqrt(t**2 + self.rounding**2)
        slopes = self.widening * (1 - self.size * self.rate * (1 + t / root))
        rise = self.shift + (self.widening - 1) * c - self.size * (t + root)
        return x + self.structure.project(rise, self.reliability), np.log(slopes).sum()

    def inverse(self, x: Array) -> Array:
        """The fall is the positive root of a quadratic in the height after it."""
        c, slope = self._contrast(x), 1 - 2 * self.size * self.rate
        t = self.overshoot + self.rate * (c - self.shift)
        fall = self.size * (t + np.sqrt(t**2 + slope * self.rounding**2)) / slope
        rise = (c - self.shift + fall) / self.widening - c
        return x + self.structure.project(rise, self.reliability)


@dataclass(frozen=True, kw_only=True)
class UnitSeparation(Separation):
    """That of a path, by unit. It is the path's highest point that meets the edge.

    Attributes
    ----------
    members : (levels, units)
        Marks each level's unit.
    softness : (parts,)
        The highest point is the soft maximum ``softness · log mean(nearness · exp(x / softness))``.
    nearness : (levels, parts)
        It is larger at the times whose rows are nearer to their edge, and has a mean of 1.
    """

    members: csr_array
    softness: np.ndarray
    nearness: np.ndarray

    def lift(self, away: Array) -> Array:
        """How far the highest point of each separated cell lies above its mean over time."""
        members, means = self.members, unit_means(self.members)
        away = contrasts(away, members @ self.presence)
        away = (away - members @ (means @ away)) * (members @ self.is_separated / self.softness)
        return np.log(means @ (np.exp(away) * self.nearness)) * self.softness


@dataclass(frozen=True)
class UnitSkew:
    """Moves all the levels of a unit's path alike, by what a skew does to their mean.

    ``skew`` makes that for a path. It may read only the path's lift, which the move leaves alone.
    """

    skew: Callable[[Array], Skew]
    members: csr_array

    def forward(self, x: Array) -> tuple[Array, Array]:
        moved, log_slopes = self.skew(x).forward(mean := unit_means(self.members) @ x)
        return x + self.members @ (moved - mean), log_slopes

    def inverse(self, x: Array) -> Array:
        mean = unit_means(self.members) @ x
        return x + self.members @ (self.skew(x).inverse(mean) - mean)


def unit_means(members: csr_array) -> csr_array:
    """The matrix that averages each unit's levels."""
    return csr_array((members / members.sum(axis=0)).T)

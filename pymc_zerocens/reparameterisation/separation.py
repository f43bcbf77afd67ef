"""The effects of groups in which a part is never seen. See "Separation" in docs/internals.md.

This is quasi-separation, as in a logistic regression. The likelihood of such a cell's contrast c is
one-sided, about ``Φ((edge − c) / w)``: flat far below an edge, and nothing above it. With a prior
of sd τ the posterior is a skew normal, which no Gaussian describes. So the Gaussian map leaves such
cells to their prior, and `Skew` then lowers each by a hyperbola: hardly at all far below the edge,
and above it by nearly as much as it overshoots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from pymc_zerocens.model.values import Array
from pymc_zerocens.reparameterisation.precisions import Diagonal, contrasts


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
    """

    structure: Diagonal
    is_separated: np.ndarray
    presence: np.ndarray
    distance: np.ndarray
    width: np.ndarray
    sd: np.ndarray

    def skew(self, mean: Array, centre: Array, scale: Array, blur: Array | float = 0.0) -> "Skew":
        """The map for a Gaussian of this ``mean``, under a prior of this ``scale``.

        ``centre`` is the effects that give the approximation's totals. A path adds the variance
        ``blur`` to the widths'.
        """
        width = np.sqrt(self.width**2 + blur)
        total_sd = np.sqrt(scale**2 + width**2)
        overshoot = (contrasts(mean - centre, self.presence) - self.distance) / total_sd
        reliability = (scale / total_sd) ** 2
        # Fitted to the skew normal's exact quantiles, for a narrow likelihood and for a wide one.
        rounding = 1.8 * expit(overshoot + 1.2) + 0.1
        return Skew(
            structure=self.structure,
            weights=self.presence / (self.presence * reliability).sum(axis=-1, keepdims=True),
            reliability=reliability,
            mean=mean,
            overshoot=overshoot,
            rate=(total_sd + width) ** -1,
            size=0.5 * self.is_separated * (reliability * total_sd),
            rounding=rounding,
        )


@dataclass(frozen=True)
class Skew:
    """Lowers each separated cell by ``size · (t + √(t² + rounding²))``.

    ``t`` is the cell's standardised height above its edge. It is ``overshoot`` at the Gaussian's
    ``mean``, and rises with the cell's contrast at this ``rate``. Far above the edge the map's
    slope is ``1 − 2 · size · rate = w / √(τ² + w²)``, which is that of the skew normal's thin tail.

    Where the effects sum to zero, the parts make up for the fall in proportion to their
    ``reliability``, ``τ² / (τ² + w²)``. That is alike for all but those which their prior holds
    tighter than their rows do. ``weights @ reliability`` is 1, so this leaves ``t`` as it is, which
    makes the Jacobian the product of the cells' slopes.
    """

    structure: Diagonal
    weights: np.ndarray
    reliability: Array
    mean: Array
    overshoot: Array
    rate: Array
    size: Array
    rounding: Array

    def _height(self, x: Array) -> Array:
        """``t``."""
        away = x - self.mean
        level = (away * self.weights).sum(axis=-1, keepdims=True)
        return self.overshoot + self.rate * (away - self.reliability * level)

    def forward(self, x: Array) -> tuple[Array, Array]:
        """With the log-Jacobian."""
        t = self._height(x)
        root = np.sqrt(t**2 + self.rounding**2)
        slopes = 1 - self.size * self.rate * (1 + t / root)
        fall = self.structure.project(self.size * (t + root), self.reliability)
        return x - fall, np.log(slopes).sum()

    def inverse(self, x: Array) -> Array:
        """The fall is the positive root of a quadratic in the height after it."""
        t, slope = self._height(x), 1 - 2 * self.size * self.rate
        fall = self.size * (t + np.sqrt(t**2 + slope * self.rounding**2)) / slope
        return x + self.structure.project(fall, self.reliability)


@dataclass(frozen=True)
class UnitSkew:
    """Moves all the levels of a unit's path alike, by what a skew does to their mean.

    It is the path's highest point that meets the edge. So ``skew`` is made for the lift of that
    point over the mean, which the move leaves as it is. The maximum is a soft one, of this
    ``softness`` by part. ``members`` (levels, units) marks each level's unit.
    """

    skew: Callable[[Array], Skew]
    separation: Separation
    members: csr_array
    centre: Array
    softness: np.ndarray

    def _about(self, x: Array) -> tuple[Skew, Array]:
        members, means = self.members, unit_means(self.members)
        away = contrasts(x - self.centre, members @ self.separation.presence)
        away = (away - members @ (means @ away)) * (
            members @ self.separation.is_separated / self.softness
        )
        return self.skew(np.log(means @ np.exp(away)) * self.softness), means @ x

    def forward(self, x: Array) -> tuple[Array, Array]:
        skew, mean = self._about(x)
        moved, log_slopes = skew.forward(mean)
        return x + self.members @ (moved - mean), log_slopes

    def inverse(self, x: Array) -> Array:
        skew, mean = self._about(x)
        return x + self.members @ (skew.inverse(mean) - mean)


def unit_means(members: csr_array) -> csr_array:
    """The matrix that averages each unit's levels."""
    return csr_array((members / members.sum(axis=0)).T)

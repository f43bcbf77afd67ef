"""Normal laws for vectors over the parts: one vector a row, and one scale a part."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI
from pymc_zerocens.model.transforms import Entries, FixedSums, Transform
from pymc_zerocens.model.values import Array
from pymc_zerocens.simplex import helmert


def normal_log_density(x: Array, scale: Array) -> Array:
    """Summed over independent normals about zero. ``scale`` broadcasts to ``x``."""
    repeats = x.size / max(scale.size, 1)
    return (
        -0.5 * ((x / scale) ** 2).sum() - repeats * np.log(scale).sum() - x.size * HALF_LOG_TWO_PI
    )


def invertible(variance: Array) -> Array:
    """Variances that differ by more than 10¹² would leave their matrix singular, in rounding."""
    return variance + 1e-12 * variance.sum()


def zero_sum(free: Array, variance: Array) -> Array:
    """``x − v Σx / Σv``: independent normals ``x`` of variances ``v``, given that they sum to 0."""
    return free - variance * (free.sum(-1, keepdims=True) / variance.sum(-1, keepdims=True))


@dataclass(frozen=True)
class IndependentParts:
    """Independent normals about zero."""

    def log_density(self, x: Array, scale: Array) -> Array:
        return normal_log_density(x, scale)

    def constrain(self, x: Array, scale: Array) -> Array:
        """Rows of independent normals with these scales, conditioned on what the law fixes."""
        return x

    def draw(self, rng: np.random.Generator, n_rows: int, scale: np.ndarray) -> np.ndarray:
        noise = rng.standard_normal((n_rows, scale.shape[-1]))
        return np.asarray(self.constrain(noise * scale, scale))

    def sd(self, scale: Array) -> Array:
        """That of each part."""
        return scale

    def root(self, scale: Array) -> Array:
        """A matrix ``R`` such that the covariance is ``RᵀR``."""
        return self.constrain(np.eye(scale.shape[-1]) * scale[..., None, :], scale[..., None, :])

    def basis(self, n_parts: int) -> np.ndarray:
        """Orthonormal rows that span the vectors which the law allows."""
        return np.eye(n_parts)

    def transform(self, free: np.ndarray) -> Transform:
        """The plain one, for an array whose ``free`` entries have this law."""
        return Entries(free)


class ZeroSumParts(IndependentParts):
    """The same, given that they sum to zero: ZS(s) in docs/priors.md.

    With ``v = s²`` the covariance is ``diag(v) − v vᵀ / Σv``. The density is with respect to volume
    within the plane, so it is the normals' divided by that of ``Σx / √D`` at 0.
    """

    def log_density(self, x: Array, scale: Array) -> Array:
        mean_variance = (scale**2).sum(axis=-1) / x.shape[-1]
        condition = 0.5 * np.log(mean_variance).sum() * (x.size / scale.size)
        return normal_log_density(x, scale) + condition + x.shape[0] * HALF_LOG_TWO_PI

    def constrain(self, x: Array, scale: Array) -> Array:
        return zero_sum(x, scale**2)

    def sd(self, scale: Array) -> Array:
        variance = scale**2
        return scale * (1 - variance / variance.sum(-1, keepdims=True)) ** 0.5

    def basis(self, n_parts: int) -> np.ndarray:
        return helmert(n_parts)

    def transform(self, free: np.ndarray) -> Transform:
        return FixedSums(np.zeros(len(free)), free.shape[1])

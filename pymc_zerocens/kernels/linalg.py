"""The few dense operations that the density needs, as plain loops that compile quickly."""

import math

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, splat
from pymc_zerocens.kernels.special import log


@leaf
def invert_root(root: np.ndarray, lower: np.ndarray, inverse: np.ndarray) -> float:
    """Find a triangular ``L`` with ``L Lᵀ = root rootᵀ`` and its inverse; return ``log |det L|``.

    The rotations do nothing to a Cholesky factor. They let any other square root mean what it
    means to ``pm.MvNormal``. A singular or non-finite root gives a result that is not finite.
    """
    d = len(root)
    for i in range(d):
        for j in range(d):
            lower[i, j] = root[i, j]
            inverse[i, j] = 0.0
    log_det = 0.0
    for i in range(d):
        for j in range(i + 1, d):
            if lower[i, j] != 0.0:
                length = math.hypot(lower[i, i], lower[i, j])
                cos, sin = lower[i, i] / length, lower[i, j] / length
                for m in range(i, d):
                    a, b = lower[m, i], lower[m, j]
                    lower[m, i], lower[m, j] = cos * a + sin * b, cos * b - sin * a
        log_det += math.log(abs(lower[i, i]))
        inverse[i, i] = 1.0 / lower[i, i]
        for m in range(i):
            factor = lower[i, m] * inverse[i, i]
            for j in range(m + 1):
                inverse[i, j] -= factor * inverse[m, j]
    return log_det


@leaf
def transpose(a: np.ndarray, out: np.ndarray) -> None:
    """``out = aᵀ``."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]


@leaf
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """``out = a b``."""
    for i in range(len(a)):
        for j in range(b.shape[1]):
            out[i, j] = 0.0
        for m in range(a.shape[1]):
            value = a[i, m]
            if value != 0.0:
                for j in range(b.shape[1]):
                    out[i, j] += value * b[m, j]


@leaf
def lower_times(lower: np.ndarray, x: LaneArray, out: LaneArray) -> None:
    """``out = lower x``, which may overwrite ``x`` if ``lower`` is square.

    Each column beyond the square adds a diagonal above the main one.
    """
    band = lower.shape[1] - len(lower)
    for i in range(len(lower) - 1, -1, -1):
        value = splat(0.0)
        for j in range(i + 1 + band):
            value += lower[i, j] * x[j]
        out[i] = value


@leaf
def upper_times(lower: np.ndarray, x: LaneArray, out: LaneArray) -> None:
    """``out = lowerᵀ x``, likewise."""
    band = lower.shape[1] - len(lower)
    for j in range(lower.shape[1]):
        value = splat(0.0)
        for i in range(max(j - band, 0), len(lower)):
            value += lower[i, j] * x[i]
        out[j] = value


@leaf
def dot(n: int, a: LaneArray, b: LaneArray) -> Lanes:
    """The inner product of the first ``n`` entries."""
    value = splat(0.0)
    for i in range(n):
        value += a[i] * b[i]
    return value


@leaf
def symmetric_times(n: int, lower: LaneArray, x: LaneArray, out: LaneArray) -> None:
    """``out = M x`` in ``n`` dimensions, from the lower triangle of a symmetric ``M``."""
    for i in range(n):
        value, given = lower[i, i] * x[i], x[i]
        for j in range(i):
            value += lower[i, j] * x[j]
            out[j] += lower[i, j] * given
        out[i] = value


@leaf
def sweep_inverse(n: int, lower: LaneArray, column: LaneArray) -> Lanes:
    """Turn the lower triangle of ``−M`` into that of ``M⁻¹``, by the sweep operator.

    Return ``log det M``, which is NaN unless ``M`` is positive definite.
    """
    log_det = splat(0.0)
    for pivot in range(n):
        log_det += log(-lower[pivot, pivot])
        variance = -1.0 / lower[pivot, pivot]
        for i in range(n):
            column[i] = lower[max(i, pivot), min(i, pivot)]
        for i in range(n):
            factor = variance * column[i]
            for j in range(i + 1):
                lower[i, j] += factor * column[j]
        for i in range(n):
            lower[max(i, pivot), min(i, pivot)] = column[i] * variance
        lower[pivot, pivot] = variance
    return log_det

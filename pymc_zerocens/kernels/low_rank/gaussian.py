"""The Gaussian over the factors and the shift that a row's sites define.

``a`` has one row for each part. ``cov`` is kept in its lower triangle.
"""

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, splat
from pymc_zerocens.kernels.special import log

Axes = tuple[int, ...]
"""One entry for each dimension of θ. Its length is part of its type, so loops over it unroll."""


@leaf
def from_sites(
    axes: Axes, a: np.ndarray, b: LaneArray, tau: LaneArray, nu: LaneArray, mean: LaneArray,
    cov: LaneArray, column: LaneArray,
) -> Lanes:  # fmt: skip
    """Fill in the moments; return ``log det cov``, which is NaN if there is no such Gaussian."""
    for k in range(len(axes)):
        pull = splat(0.0)
        for j in range(len(b)):
            pull += (nu[j] - tau[j] * b[j]) * a[j, k]
        mean[k] = pull
        for m in range(k + 1):
            entry = splat(1.0 if m == k < len(axes) - 1 else 0.0)
            for j in range(len(b)):
                entry += tau[j] * (a[j, k] * a[j, m])
            cov[k, m] = -entry

    log_det = splat(0.0)
    for i in range(len(axes)):  # sweep minus the precision into its negated inverse
        log_det -= log(-cov[i, i])
        variance = -1.0 / cov[i, i]
        for k in range(len(axes)):
            column[k] = cov[max(i, k), min(i, k)]
        add_outer(axes, cov, column, variance)
        for k in range(len(axes)):
            cov[max(i, k), min(i, k)] = column[k] * variance
        cov[i, i] = variance
    for k in range(len(axes)):
        column[k] = mean[k]
    for k in range(len(axes)):
        value = splat(0.0)
        for m in range(len(axes)):
            value += cov[max(k, m), min(k, m)] * column[m]
        mean[k] = value
    return log_det


@leaf
def add_outer(axes: Axes, cov: LaneArray, column: LaneArray, weight: Lanes) -> None:
    """``cov += weight · column columnᵀ``."""
    for k in range(len(axes)):
        factor = weight * column[k]
        for m in range(k + 1):
            cov[k, m] += factor * column[m]


@leaf
def marginal(
    axes: Axes, a: np.ndarray, j: int, b: Lanes, mean: LaneArray, cov: LaneArray, column: LaneArray
) -> tuple[Lanes, Lanes]:
    """The mean and variance of ``zⱼ``. ``column`` gets its covariance with ``θ``."""
    centre, variance = b, splat(0.0)
    for k in range(len(axes)):
        value = splat(0.0)
        for m in range(len(axes)):
            value += cov[max(k, m), min(k, m)] * a[j, m]
        column[k] = value
        centre += mean[k] * a[j, k]
        variance += value * a[j, k]
    return centre, variance

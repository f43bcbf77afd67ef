"""The "facet" rule: the nearest point of the simplex (Butler and Glasbey, 2008)."""

import math
from typing import Any

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    gather,
    maximum,
    splat,
    where,
)
from pymc_zerocens.kernels.many_gaps import many_gaps
from pymc_zerocens.kernels.one_gap import one_gap
from pymc_zerocens.kernels.two_gaps import two_gaps


@leaf
def project(w: LaneArray) -> Lanes:
    """``max(w − τ, 0)``, with ``τ`` raised until the parts above it sum to 1."""
    # τ is at least max(w) − 1. Taking that off first keeps a distant point from losing its digits.
    largest, previous = splat(1.0), splat(math.inf)
    for j in range(len(w)):
        largest = maximum(w[j], largest)
    for j in range(len(w)):
        w[j] = where(largest > 1.0, (w[j] - largest) + 1.0, w[j])
    threshold = splat(0.0)
    for _ in range(len(w)):
        size = count = splat(0.0)
        for j in range(len(w)):
            size += where(w[j] > threshold, w[j], 0.0)
            count += where(w[j] > threshold, 1.0, 0.0)
        if not any_lane(count < previous):
            break
        threshold, previous = maximum((size - 1.0) / count, threshold), count
    for j in range(len(w)):
        w[j] = maximum(w[j] - threshold, 0.0)
    return splat(1.0)


@leaf
def directions(
    k: int, is_zero: np.ndarray, rows: np.ndarray, slots: np.ndarray, y: LaneArray,
    inverse: np.ndarray, white_facets: np.ndarray, U: LaneArray,
) -> None:  # fmt: skip
    """``V = −H[:, Z]``: the outward normal of each facet that the row lies on."""
    for lane in range(WIDTH):
        found = 0
        for j in range(is_zero.shape[1]):
            slots[found, lane] = j
            found += is_zero[rows[lane], j] != 0
    for a in range(k):
        for i in range(len(y)):
            U[a, i] = gather(white_facets, slots[a], i)


@leaf
def integral(
    k: int, d: int, q: LaneArray, Q: LaneArray, unit: LaneArray, mean: LaneArray, cov: LaneArray,
    work: LaneArray,
) -> Lanes:  # fmt: skip
    """A Gaussian orthant integral."""
    if k == 1:
        return one_gap(q, mean, cov)
    if k == 2:
        return two_gaps(q, Q, mean, cov)
    return many_gaps(k, q, Q, mean, cov, work)


def constant(y: Any, k: Any, n_parts: Any, alpha: Any, xp: Any) -> Any:
    return xp.log(n_parts - k) - (k + 1) * xp.log(n_parts)


FACET = Rule("facet", project, directions, integral, constant, radial=False, proper=True)

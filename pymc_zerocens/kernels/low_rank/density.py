"""The pass over the rows that gives ``logp`` and its gradients for a covariance of factors.

At EP's fixed point, the gradient is that of the Gaussian integral with the sites held still.
"""

import math
from functools import cache

import numpy as np
from numba import carray

from pymc_zerocens.kernels.arguments import (
    GRADIENT_FOR_Y,
    VALUE,
    Arguments,
    Chunk,
    chunk_of,
    rows_at,
)
from pymc_zerocens.kernels.build import Compiled, allocating, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.lane_arrays import first_lanes, gather, load, scatter, store, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, all_lanes, splat, total, where
from pymc_zerocens.kernels.low_rank.gaussian import Axes, from_sites, marginal
from pymc_zerocens.kernels.low_rank.sites import (
    D_PSI,
    IS_ZERO,
    N_ROWS,
    NU,
    PSI,
    SEEN,
    TAU,
    B,
    propagate,
)
from pymc_zerocens.kernels.presence import presence
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI, log
from pymc_zerocens.kernels.transposes import read_rows

# A sweep that moves the marginals by less than this many standard deviations is the last. It leaves
# about a tenth of that in the sites, and the square of that in the value.
_GRADIENT_TOLERANCE, _VALUE_TOLERANCE, _WARM_TOLERANCE = 1e-6, 1e-4, 1.5e-2


def kept_size(is_zero: np.ndarray) -> int:
    """By block of rows: ``τ`` for each part, ``ν`` for each part, and 1 once they are set."""
    n_rows, n_parts = is_zero.shape
    return -(-n_rows // WIDTH) * (2 * n_parts + 1) * WIDTH


@leaf
def _standardise(root: np.ndarray, a: np.ndarray, log_sd: np.ndarray) -> bool:
    """Fill in ``a`` and the non-zero parts' constants; say whether the parameters are valid."""
    check, rank = 0.0, root.shape[1] - 1
    for j in range(len(root)):
        sd = root[j, rank]
        for k in range(rank):
            a[j, k] = -root[j, k] / sd
            check += a[j, k]
        a[j, rank], log_sd[j] = 1.0 / sd, math.log(sd) + HALF_LOG_TWO_PI
        check += log_sd[j]
    return abs(check) < math.inf


@leaf
def _write(table: np.ndarray, rows: np.ndarray, j: int, value: Lanes) -> None:
    """A gradient's column, in a table that has one row or one for each. Spare lanes are zero."""
    if len(table) == 1:
        table[0, j] += total(value)
    else:
        scatter(table, rows, j, value)


@leaf
def _set_sites(work: LaneArray, sites: np.ndarray, first: int, warm: bool) -> None:
    n_parts = work.shape[1]
    for j in range(n_parts):
        is_zero = work[IS_ZERO, j] > 0.0
        work[TAU, j] = where(is_zero, load(sites, first + j) if warm else splat(0.0), 1.0)
        work[NU, j] = where(is_zero, load(sites, first + n_parts + j) if warm else splat(0.0), 0.0)


@leaf
def _add_gradients(
    axes: Axes, a: np.ndarray, work: LaneArray, mean: LaneArray, cov: LaneArray, column: LaneArray,
    weight: Lanes, scale: Lanes, rows: np.ndarray, table: Chunk, level: int, sums: LaneArray,
) -> Lanes:  # fmt: skip
    """Write the gradient for the means, and add ``sd`` times those for the loadings and ``sd`` to
    ``sums``. Return ``Σ b ∂/∂b``. A lane without weight gives zeros, whatever it holds.
    """
    q = len(axes)
    counts, along_b = (weight > 0.0) | (weight < 0.0), splat(0.0)
    for j in range(len(a)):
        tau = work[TAU, j]
        centre, variance = marginal(axes, a, j, work[B, j], mean, cov, column)
        slope = work[NU, j] - tau * centre
        along_b += slope * work[B, j]
        for_y = where(counts, weight * slope * scale * a[j, q - 1], 0.0)
        _write(table.d_mu, rows, j, -for_y)
        if level == GRADIENT_FOR_Y:
            scatter(table.d_y, rows, j, for_y)
        for k in range(q - 1):
            sums[j, k] += where(counts, weight * (tau * column[k] - slope * mean[k]), 0.0)
        for_sd = tau * variance - slope * centre + (work[IS_ZERO, j] - 1.0)
        sums[j, q - 1] += where(counts, weight * for_sd, 0.0)
    return along_b


@allocating
def _run_group(
    axes: Axes, table: Chunk, root: np.ndarray, sites: np.ndarray, level: int, d_root: np.ndarray
) -> None:
    (n, D), q, has_psi = table.y.shape, len(axes), len(table.psi) > 0
    a, log_sd = np.empty((D, q)), np.empty((1, D))[0]
    if not _standardise(root, a, log_sd):
        for row in range(n):
            table.logp[row, 0] = -math.inf
        return
    rows, flags = np.empty((1, WIDTH), np.intp)[0], np.empty((1, D * WIDTH))[0]
    work, sums, cov, vectors = zeros((N_ROWS, D)), zeros((D, q)), zeros((q, q)), zeros((2, q))
    mean, column = vectors[0], vectors[1]
    cold_tolerance = _VALUE_TOLERANCE if level == VALUE else _GRADIENT_TOLERANCE

    for start in range(0, n, WIDTH):
        for lane in range(WIDTH):  # spare lanes repeat the last row, with no weight
            rows[lane] = row = min(start + lane, n - 1)
            for j in range(D):
                flags[j * WIDTH + lane] = table.is_zero[row, j] != 0
        spread = gather(table.spread, rows, 0) if len(table.spread) else splat(1.0)
        scale, value, n_free = 1.0 / spread, splat(0.0), splat(-1.0)
        read_rows(table.y, rows, work[B])
        read_rows(table.mu, rows, work[SEEN])
        if has_psi:
            read_rows(table.psi, rows, work[PSI])
        for j in range(D):
            work[IS_ZERO, j] = load(flags, j)
            work[B, j] = (work[B, j] - work[SEEN, j]) * scale * a[j, q - 1]
            work[PSI, j] = work[PSI, j] if has_psi else splat(1.0)
            n_free += 1.0 - work[IS_ZERO, j]
            value -= (1.0 - work[IS_ZERO, j]) * log_sd[j]
        value += HALF_LOG_TWO_PI + 0.5 * math.log(D) - n_free * log(spread)

        first = start // WIDTH * (2 * D + 1)
        has_room = (first + 2 * D + 1) * WIDTH <= len(sites)
        warm = has_room and sites[(first + 2 * D) * WIDTH] > 0.0
        least_bend, last = splat(-math.inf), False
        while True:
            _set_sites(work, sites, first, warm)
            inner = 0.5 * from_sites(axes, a, work[B], work[TAU], work[NU], mean, cov, column)
            tolerance = _WARM_TOLERANCE if warm else cold_tolerance
            inner += propagate(axes, a, work, mean, cov, column, tolerance, least_bend)
            proper = (inner > -math.inf) & (inner < math.inf)
            settled = all_lanes(proper) and not last
            if settled or last:
                break
            if not warm:  # a hurdle's negative sites left no Gaussian, so go without them
                least_bend, last = where(proper, -math.inf, 0.0), True
            warm = False
        if has_room:
            for j in range(D):
                store(sites, first + j, work[TAU, j])
                store(sites, first + D + j, work[NU, j])
            store(sites, first + 2 * D, splat(1.0 if settled else 0.0))

        value += inner
        for k in range(q - 1):
            value -= 0.5 * mean[k] * mean[k]
        if has_psi:
            value += presence(D, work[PSI], work[IS_ZERO], work[D_PSI], work[SEEN])
        finite = (value > -math.inf) & (value < math.inf)
        scatter(table.logp, rows, 0, where(finite, value, -math.inf))
        if level == VALUE:
            continue

        weight = where(finite & first_lanes(n - start), gather(table.weights, rows, 0), 0.0)
        along_b = _add_gradients(
            axes, a, work, mean, cov, column, weight, scale, rows, table, level, sums
        )
        if len(table.spread):
            for_spread = where(finite, -weight * (along_b + n_free) * scale, 0.0)
            scatter(table.d_spread, rows, 0, for_spread)
        for j in range(D if has_psi else 0):
            _write(table.d_psi, rows, j, where(finite, weight * work[D_PSI, j], 0.0))

    for j in range(D if level > VALUE else 0):
        for k in range(q):
            d_root[j, k] = total(sums[j, k]) * a[j, q - 1]


@cache
def compile_density(rank: int) -> Compiled:
    """Compile the pass for ``rank`` factors, so that the loops over them unroll."""
    q, axes = rank + 1, tuple(range(rank + 1))

    def entry(descriptor: Address) -> int:
        at = unpack(descriptor, Arguments)
        G, n, D = at.G, at.n, at.D
        sites = carray(at.sites, (G, at.capacity // max(G, 1)), np.float64)
        for group in range(G):
            root, d_root = rows_at(at.root, group * D, D, q), rows_at(at.d_root, group * D, D, q)
            table = chunk_of(at, group, group * n, n, group * n)
            _run_group(axes, table, root, sites[group], at.level, d_root)
        return 1

    return Compiled(entry)

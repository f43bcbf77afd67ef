"""The one pass over the rows that serves ``logp``, its gradient and the E-step.

A row's latent point is ``y + V g`` for gaps ``g ≥ 0``. The pass works where ``Σ = L Lᵀ`` is the
identity: ``r = L⁻¹(y − μ)`` and ``U = L⁻¹V``, so that ``q = −Uᵀr`` and ``Q = UᵀU``. It returns

* ``log N(y; μ, Σ) + log I`` for each row;
* the gradient for the mean, ``L⁻ᵀe``, where ``e = r + U E[g]`` is the completed residual;
* the scatter ``S = Σ (e eᵀ + U Cov[g] Uᵀ)``, which gives the gradient for ``L`` and the M-step.

Rows with equally many zeros run side by side in lanes, whichever parts those zeros are in.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Compiled, leaf, source_digest
from pymc_zerocens.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    gather,
    scatter,
    splat,
    sqrt,
    total,
    where,
    zeros,
)
from pymc_zerocens.kernels.linalg import invert_root, lower_times, multiply, transpose, upper_times
from pymc_zerocens.kernels.many_gaps import WORK_VECTORS
from pymc_zerocens.kernels.special import log

# How much a call computes. Each level includes the one before, but turns S into the gradient for L
# from GRADIENT on.
VALUE, MOMENTS, GRADIENT, GRADIENT_FOR_Y = range(4)
# Rows are sorted by their number of zeros in stretches that stay in the cache.
_STRETCH = 4096
_LANES = np.arange(WIDTH)
_LANE_NUMBERS = _LANES.astype(float)[:, None].copy()
_LOG_TWO_PI = math.log(2 * math.pi)


@leaf
def _sort_rows(is_zero: np.ndarray, start: int, counts: np.ndarray, order: np.ndarray) -> int:
    """List a stretch of rows by their number of zeros; return the largest such number."""
    for k in range(len(counts)):
        counts[k] = 0
    most = 0
    for row in range(start, min(start + _STRETCH, len(is_zero))):
        k = 0
        for j in range(is_zero.shape[1]):
            k += is_zero[row, j] != 0
        order[k, counts[k]] = row
        counts[k] += 1
        most = max(most, k)
    return most


@leaf
def _gap_terms(
    k: int, U: LaneArray, r: LaneArray, q: LaneArray, Q: LaneArray, unit: LaneArray
) -> Lanes:
    """Scale each direction to length 1 and form ``q`` and ``Q``; return the log-Jacobian."""
    log_jacobian = splat(0.0)
    for a in range(k):
        square = splat(0.0)
        for i in range(len(r)):
            square += U[a, i] * U[a, i]
        unit[a] = 1.0 / sqrt(square)
        log_jacobian += log(unit[a])
        value = splat(0.0)
        for i in range(len(r)):
            U[a, i] *= unit[a]
            value -= U[a, i] * r[i]
        q[a] = value
        for b in range(a):
            value = splat(0.0)
            for i in range(len(r)):
                value += U[a, i] * U[b, i]
            Q[a, b] = value
        Q[a, a] = splat(1.0)
    return log_jacobian


@leaf
def _complete(
    k: int, U: LaneArray, mean: LaneArray, cov: LaneArray, weight: Lanes, r: LaneArray,
    UC: LaneArray, S: LaneArray,
) -> None:  # fmt: skip
    """Turn ``r`` into the completed residual, and add the rows' weighted share to ``S``."""
    for i in range(len(r)):
        for a in range(k):
            r[i] += U[a, i] * mean[a]
            value = splat(0.0)
            for b in range(k):
                value += U[b, i] * cov[max(a, b), min(a, b)]
            UC[a] = weight * value
        weighted = weight * r[i]
        for j in range(i + 1):
            value = S[i, j] + weighted * r[j]
            for a in range(k):
                value += UC[a] * U[a, j]
            S[i, j] = value


@leaf
def _root_gradient(
    root: np.ndarray,
    inverse: np.ndarray,
    transposed: np.ndarray,
    weight: float,
    S: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Overwrite ``S`` with ``L⁻ᵀ (S − weight · I) L⁻¹ root``, using up the spare and ``L⁻ᵀ``."""
    for i in range(len(S)):
        S[i, i] -= weight
    multiply(transposed, S, spare)
    multiply(inverse, root, transposed)
    multiply(spare, transposed, S)


def compile_density(
    directions: Callable[..., None], integral: Callable[..., Lanes], radial: bool
) -> Compiled:
    """Compile the pass for one censoring rule; ``censoring.Rule`` describes the arguments.

    The result takes ``G`` groups of ``n`` rows, with ``m`` (1 or ``n``) means and one root of the
    covariance for each group. Its arrays are

    ======  ===================================================================================
    in      ``y`` (G, n, d), ``is_zero`` (G, n, D), ``mu`` (G, m, d), ``root`` (G, d, d),
            ``weights`` (G, n), ``facets`` (D, d), which is ``−Hᵀ``
    out     ``logp`` (G, n), ``d_mu`` (G, m, d), ``S`` or ``d_root`` (G, d, d), ``d_y`` (G, n, d)
    ======  ===================================================================================

    and then come ``G, n, m, d, level``. Outputs start at zero; arrays that the level does not
    need are not touched. Invalid parameters give ``-inf``.
    """
    digest = source_digest(__name__, directions.__module__, integral.__module__)

    def entry(
        y_at: Any, is_zero_at: Any, mu_at: Any, root_at: Any, weights_at: Any, facets_at: Any,
        logp_at: Any, d_mu_at: Any, d_root_at: Any, d_y_at: Any,
        G: int, n: int, m: int, d: int, level: int,
    ) -> int:  # fmt: skip
        _ = digest
        f8 = np.float64
        all_y, all_is_zero = (
            carray(y_at, (G, n, d), f8),
            carray(is_zero_at, (G, n, d + 1), np.uint8),
        )
        all_mu, all_d_mu = carray(mu_at, (G, m, d), f8), carray(d_mu_at, (G, m, d), f8)
        roots, d_roots = carray(root_at, (G, d, d), f8), carray(d_root_at, (G, d, d), f8)
        all_weights, all_logp = carray(weights_at, (G, n, 1), f8), carray(logp_at, (G, n, 1), f8)
        facets, all_d_y = carray(facets_at, (d + 1, d), f8), carray(d_y_at, (G, n, d), f8)

        transposed = np.empty((d, d))
        spare, inverse, white_facets = np.empty((d, d)), np.empty((d, d)), np.empty((d + 1, d))
        order, slots = (
            np.empty((d + 2, min(n, _STRETCH)), np.intp),
            np.empty((d + 2, WIDTH), np.intp),
        )
        counts = np.empty((1, d + 2), np.intp)[0]
        rows = np.empty((1, WIDTH), np.intp)[0]
        vectors, S = zeros((7, d)), zeros((d, d))
        y, r, q, unit = vectors[0], vectors[1], vectors[2], vectors[3]
        mean, temporary, d_shared = vectors[4], vectors[5], vectors[6]
        lane_number = gather(_LANE_NUMBERS, _LANES, 0)
        room = 0
        U, matrices = zeros((room, d)), zeros((2, room, room))
        work = zeros((0, d + 2))

        for group in range(G):
            is_zero, mu, logp = all_is_zero[group], all_mu[group], all_logp[group]
            constant = -invert_root(roots[group], spare, inverse) - 0.5 * d * _LOG_TWO_PI
            if not abs(constant) < math.inf:
                for row in range(n):
                    logp[row, 0] = -math.inf
                continue
            transpose(inverse, transposed)
            multiply(facets, transposed, white_facets)
            total_weight = splat(0.0)

            for start in range(0, n, _STRETCH):
                most = min(_sort_rows(is_zero, start, counts, order), d)
                if most > room:
                    room = most
                    U, matrices = zeros((room, d)), zeros((2, room, room))
                    work = zeros((WORK_VECTORS + 2 * room, d + 2))
                Q, cov = matrices[0], matrices[1]

                for k in range(most + 1):
                    for first in range(0, counts[k], WIDTH):
                        # Spare lanes repeat the last row, with no weight.
                        for lane in range(WIDTH):
                            rows[lane] = order[k, min(first + lane, counts[k] - 1)]
                        for i in range(d):
                            y[i] = gather(all_y[group], rows, i)
                            r[i] = y[i] - (splat(mu[0, i]) if m == 1 else gather(mu, rows, i))
                        lower_times(inverse, r, r)
                        value = splat(constant)
                        for i in range(d):
                            value -= 0.5 * r[i] * r[i]
                        if k > 0:
                            directions(k, is_zero, rows, slots, y, inverse, white_facets, U)
                            value += _gap_terms(k, U, r, q, Q, unit)
                            value += integral(k, d, q, Q, unit, mean, cov, work)
                        finite = (value > -math.inf) & (value < math.inf)
                        scatter(logp, rows, 0, where(finite, value, -math.inf))
                        if level == VALUE:
                            continue

                        weight = (
                            splat(1.0) if level == MOMENTS else gather(all_weights[group], rows, 0)
                        )
                        weight = where(lane_number < counts[k] - first, weight, 0.0)
                        total_weight += weight
                        _complete(k, U, mean, cov, weight, r, temporary, S)
                        if level == GRADIENT_FOR_Y:
                            for i in range(d):
                                temporary[i] = r[i]
                                if radial and k > 0:  # y is also the direction
                                    temporary[i] += unit[0] * (mean[0] * r[i] + cov[0, 0] * U[0, i])
                            upper_times(inverse, temporary, temporary)
                            for i in range(d):
                                scatter(all_d_y[group], rows, i, -weight * temporary[i])
                        if m == 1:
                            for i in range(d):
                                d_shared[i] += weight * r[i]
                        else:
                            upper_times(inverse, r, r)
                            for i in range(d):
                                scatter(all_d_mu[group], rows, i, weight * r[i])

            if level == VALUE:
                continue
            out = d_roots[group]
            upper_times(inverse, d_shared, d_shared)
            for i in range(d):
                if m == 1:
                    all_d_mu[group, 0, i] = total(d_shared[i])
                d_shared[i] = splat(0.0)
                for j in range(i + 1):
                    out[i, j] = out[j, i] = total(S[i, j])
                    S[i, j] = splat(0.0)
            if level >= GRADIENT:
                _root_gradient(roots[group], inverse, transposed, total(total_weight), out, spare)
        return 1

    return Compiled(entry, n_arrays=10, n_integers=5)

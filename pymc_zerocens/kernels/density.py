"""The one pass over the rows that serves ``logp``, its gradient and the E-step.

A row's latent point is ``y + V g`` for gaps ``g``. The pass works where ``Σ = L Lᵀ`` is the
identity: ``r = L⁻¹(y − μ) / spread`` and ``U = L⁻¹V``. With the completed residual
``e = r + U E[g]``, and ``λ = 1`` unless the tails are Student's, it returns

* ``log N(y; μ, Σ) + log I`` for each row;
* the gradient for the mean, ``E[λ] L⁻ᵀe / spread``;
* the gradient for ``L``, from the scatter ``S = Σ (E[λ] e eᵀ + U Cov[g] Uᵀ)``.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import carray

from pymc_zerocens.kernels.blocks import (
    STRETCH,
    find_slots,
    first_lanes,
    next_block,
    read,
    sort_rows,
)
from pymc_zerocens.kernels.build import Compiled, leaf, source_digest
from pymc_zerocens.kernels.directions import (
    add_facet_scatter,
    facet_moments,
    facet_terms,
    make_facets,
    radial_terms,
    set_facets,
)
from pymc_zerocens.kernels.gaps.arrays import Gaps, make_gaps
from pymc_zerocens.kernels.gaps.free import bring_back, leave_out
from pymc_zerocens.kernels.gaps.many import KEPT_FOR_EACH_GAP
from pymc_zerocens.kernels.gaps.student import LARGEST_NU, gamma_table, student_gaps
from pymc_zerocens.kernels.gaps.two import two_hurdles
from pymc_zerocens.kernels.lane_arrays import LANES, gather, scatter, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, any_lane, splat, total, where
from pymc_zerocens.kernels.linalg import (
    add_outer,
    dot,
    invert_root,
    lower_times,
    multiply,
    transpose,
    upper_times,
)
from pymc_zerocens.kernels.presence import presence
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI, log

# How much a call computes. Each level includes the one before.
VALUE, GRADIENT, GRADIENT_FOR_Y = range(3)


def kept_size(is_zero: np.ndarray) -> int:
    """Room for the sites of these rows, with their padding. A block that finds none starts cold."""
    n, n_parts = is_zero.shape
    padding = 2 * WIDTH * n_parts * (n // STRETCH + 1)
    return KEPT_FOR_EACH_GAP * (np.count_nonzero(is_zero) * 5 // 4 + 2 * n + padding)


@leaf
def _hurdle_terms(
    k: int, slots: np.ndarray, table: np.ndarray, rows: np.ndarray, parts: LaneArray, gaps: Gaps
) -> None:
    """Read the chances into the first row of ``parts``, and mark the zeros in the second."""
    for j in range(table.shape[1]):
        parts[0, j], parts[1, j] = read(table, rows, j), splat(0.0)
    for a in range(k):
        gaps.psi[a] = gather(parts[0], slots[a], LANES)
        scatter(parts[1], slots[a], LANES, splat(1.0))


@leaf
def _forget(k: int, finite: Lanes, r: LaneArray, gaps: Gaps) -> None:
    """Clear the lanes whose value is not finite, so that they add nothing to the gradients."""
    for i in range(len(r)):
        r[i] = where(finite, r[i], 0.0)
    for a in range(k):
        gaps.mean[a] = where(finite, gaps.mean[a], 0.0)
        for b in range(a + 1):
            gaps.cov[a, b] = where(finite, gaps.cov[a, b], 0.0)


@leaf
def _write(table: np.ndarray, rows: np.ndarray, factor: Lanes, values: LaneArray) -> None:
    for j in range(table.shape[1]):
        scatter(table, rows, j, factor * values[j])


@leaf
def _drain(sums: LaneArray, out: np.ndarray, n: int) -> None:
    """Move the totals over the lanes into ``out``."""
    for j in range(n):
        out[j] = total(sums[j])
        sums[j] = splat(0.0)


@leaf
def _root_gradient(
    root: np.ndarray, inverse: np.ndarray, weight: float, S: np.ndarray, spare: np.ndarray,
    transposed: np.ndarray,
) -> None:  # fmt: skip
    """Overwrite ``S`` with ``L⁻ᵀ (S − weight · I) L⁻¹ root``."""
    for i in range(len(S)):
        S[i, i] -= weight
    transpose(inverse, transposed)
    multiply(transposed, S, spare)
    multiply(inverse, root, transposed)
    multiply(spare, transposed, S)


@cache
def compile_density(
    integral: Callable[..., Lanes], radial: bool, hurdle: bool, student: bool
) -> Compiled:
    """Compile the pass for one censoring rule, with only the options' code that it needs.

    The result takes ``G`` groups of ``n`` rows, with one root of the covariance for each group:

    ======  ===================================================================================
    in      ``y`` (G, n, d), ``is_zero`` (G, n, D), ``mu`` (G, m, d), ``root`` (G, d, d),
            ``psi`` (G, h, D), ``spread`` (G, s), ``nu`` (G,), ``weights`` (G, n)
    kept    ``sites`` (capacity,): zeros, or what the last call left
    out     ``logp`` (G, n), and the gradients for ``mu``, ``root``, ``psi``, ``spread``, ``nu``, ``y``
    ======  ===================================================================================

    Then come ``G, n, d, m, h, s, capacity, level``. ``m`` is 1 or ``n``, ``h`` is 0, 1 or ``n``, and
    ``s`` is 0 or ``n``. Outputs start at zero; arrays that the call does not need are not touched.
    Invalid parameters give ``-inf``.
    """
    digest = source_digest(__name__, integral.__module__)

    def entry(
        y_at: Any, is_zero_at: Any, mu_at: Any, root_at: Any, psi_at: Any, spread_at: Any,
        nu_at: Any, weights_at: Any, sites_at: Any, logp_at: Any, d_mu_at: Any, d_root_at: Any,
        d_psi_at: Any, d_spread_at: Any, d_nu_at: Any, d_y_at: Any,
        G: int, n: int, d: int, m: int, h: int, s: int, capacity: int, level: int,
    ) -> int:  # fmt: skip
        _ = digest
        f8, D = np.float64, d + 1
        ys, d_ys = carray(y_at, (G * n, d), f8), carray(d_y_at, (G * n, d), f8)
        all_is_zero = carray(is_zero_at, (G * n, D), np.uint8)
        mus, d_mus = carray(mu_at, (G * m, d), f8), carray(d_mu_at, (G * m, d), f8)
        roots, d_roots = carray(root_at, (G, d, d), f8), carray(d_root_at, (G, d, d), f8)
        psis, d_psis = carray(psi_at, (G * h, D), f8), carray(d_psi_at, (G * h, D), f8)
        spreads, d_spreads = carray(spread_at, (G * s, 1), f8), carray(d_spread_at, (G * s, 1), f8)
        nus, d_nus = carray(nu_at, (G, 1), f8), carray(d_nu_at, (G, 1), f8)
        weights, logp = carray(weights_at, (G * n, 1), f8), carray(logp_at, (G * n, 1), f8)
        sites = carray(sites_at, (capacity,), f8)

        inverse, spare, other = np.empty((d, d)), np.empty((d, d)), np.empty((d, d))
        gammas, facets = np.empty((D + 1, 3)), make_facets(d)
        lists, slots = (
            np.empty((4, min(n, STRETCH)), np.intp),
            np.empty((2 * D + 1, WIDTH), np.intp),
        )
        ends, indices = np.empty((1, D + 1), np.intp)[0], np.empty((2, WIDTH), np.intp)
        rows, free = indices[0], indices[1]
        vectors, S, parts = zeros((5, d)), zeros((d, d)), zeros((6, 2 * D))
        y, r, e, U, mean_sum = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
        d_psi, psi_sum, units = parts[2], parts[4], parts[5]
        room, used, counting = 0, 0, np.empty((D, 1))
        for f in range(D):
            counting[f, 0] = f
        gaps = joint = make_gaps(room, 0)

        for group in range(G):
            constant = -invert_root(roots[group], spare, inverse) - d * HALF_LOG_TWO_PI
            if student:
                if nus[group, 0] > 0.0:
                    gamma_table(min(nus[group, 0], LARGEST_NU), gammas)
                else:
                    constant = math.nan
            if not abs(constant) < math.inf:
                for row in range(group * n, (group + 1) * n):
                    logp[row, 0] = -math.inf
                continue
            if not radial:
                set_facets(inverse, facets)
            total_weight = nu_sum = splat(0.0)

            for start in range(group * n, (group + 1) * n, STRETCH):
                stop = min(start + STRETCH, (group + 1) * n)
                is_zero = all_is_zero[start:stop]
                mu = mus[group : group + 1] if m == 1 else mus[start:stop]
                psi = psis[group : group + 1] if h == 1 else psis[start:stop]
                most = sort_rows(is_zero, psi, lists, ends)
                if most > room:
                    room = most
                    gaps = make_gaps(room, radial * (d + 2))
                    if student:
                        joint = make_gaps(room + 1, 0)

                first = 0
                while first < stop - start:
                    count, bounded, k = next_block(lists, first, stop - start, rows)
                    first += count
                    value, scale, precision, unit = (
                        splat(constant),
                        splat(1.0),
                        splat(1.0),
                        splat(1.0),
                    )
                    if s or student:
                        for lane in range(WIDTH):
                            free[lane] = max(d - lists[1, rows[lane]] - lists[2, rows[lane]], 0)
                    n_free = splat(0.0)
                    if s:
                        spread, n_free = gather(spreads[start:], rows, 0), gather(counting, free, 0)
                        scale = 1.0 / spread
                        value -= n_free * log(spread)
                    for i in range(d):
                        y[i] = gather(ys[start:], rows, i)
                        r[i] = (y[i] - read(mu, rows, i)) * scale
                    lower_times(inverse, r, r)
                    distance = dot(d, r, r)

                    if radial:
                        if k:
                            unit = radial_terms(inverse, y, r, U, gaps)
                            value += log(unit)
                    elif k:
                        find_slots(is_zero, psi, rows, bounded, k, slots)
                        value += facet_terms(k, slots, facets, r, gaps)
                    if hurdle:
                        _hurdle_terms(k, slots, psi, rows, parts, gaps)
                        if k > bounded:
                            square, more = leave_out(bounded, k, gaps, units)
                            distance, value = distance - square, value + more
                    kept = sites[used:]
                    if bounded + student > 2:
                        used += WIDTH * (1 + KEPT_FOR_EACH_GAP * (bounded + student))
                    if student:
                        more, for_nu, precision = student_gaps(
                            bounded, distance, gammas, free, gaps, joint, kept, level > VALUE
                        )
                        value += more
                    else:
                        value -= 0.5 * distance
                        done = bounded == 0
                        if hurdle:  # noqa: SIM102 (numba drops the branch only if this stands alone)
                            if bounded == 2:
                                value, done = value + two_hurdles(gaps), True
                        if not done:
                            value += integral(bounded, d, unit, gaps, kept, level > VALUE)
                    if hurdle:
                        if k > bounded and level > VALUE:
                            bring_back(bounded, k, gaps, units, precision)
                        for a in range(k):
                            scatter(d_psi, slots[a], LANES, gaps.d_psi[a])
                        value += presence(D, parts[0], parts[1], d_psi, parts[3])
                    finite = (value > -math.inf) & (value < math.inf)
                    scatter(logp[start:], rows, 0, where(finite, value, -math.inf))
                    if level == VALUE:
                        continue

                    if any_lane(where(finite, 0, 1) > 0):
                        _forget(k, finite, r, gaps)
                        precision, scale = where(finite, precision, 0), where(finite, scale, 0)
                    weight = where(finite & first_lanes(count), gather(weights[start:], rows, 0), 0)
                    total_weight += weight
                    if radial:
                        for i in range(d):
                            U[i] = where(finite, U[i], 0.0)
                            e[i] = r[i] + U[i] * gaps.mean[0] if k else r[i]
                        if k:
                            add_outer(d, weight * gaps.cov[0, 0], U, S)
                    else:
                        if k:
                            facet_moments(k, slots, facets, gaps, weight, e)
                        for i in range(d):
                            e[i] = r[i] + e[i] if k else r[i]
                    add_outer(d, weight * precision, e, S)
                    if s:
                        for_spread = weight * scale * (precision * dot(d, r, e) - n_free)
                        scatter(d_spreads[start:], rows, 0, for_spread)
                    if student:
                        nu_sum += where(finite, weight * for_nu, 0.0)
                    if hurdle:
                        for j in range(D):
                            d_psi[j] = where(finite, d_psi[j], 0.0)
                            psi_sum[j] += weight * d_psi[j]
                        if h > 1:
                            _write(d_psis[start:], rows, weight, d_psi)
                    weight *= precision * scale
                    if level == GRADIENT_FOR_Y:
                        for i in range(d):
                            r[i] = e[i]
                            if radial and k:  # y is also the direction
                                r[i] += unit * (gaps.mean[0] * e[i] + gaps.cov[0, 0] * U[i]) / scale
                        upper_times(inverse, r, r)
                        _write(d_ys[start:], rows, -weight, r)
                    if m == 1:
                        for i in range(d):
                            mean_sum[i] += weight * e[i]
                    else:
                        upper_times(inverse, e, e)
                        _write(d_mus[start:], rows, weight, e)

            if level == VALUE:
                continue
            if m == 1:
                upper_times(inverse, mean_sum, mean_sum)
                _drain(mean_sum, d_mus[group], d)
            if h == 1:
                _drain(psi_sum, d_psis[group], D)
            if student:
                d_nus[group, 0] = total(nu_sum) * (nus[group, 0] < LARGEST_NU)
            out = d_roots[group]
            for i in range(d):
                _drain(S[i], out[i], i + 1)
                for j in range(i):
                    out[j, i] = out[i, j]
            if not radial:
                add_facet_scatter(facets, out)
            _root_gradient(roots[group], inverse, total(total_weight), out, spare, other)
        return 1

    return Compiled(entry, n_arrays=16, n_integers=8)

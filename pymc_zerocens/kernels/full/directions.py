"""From whitened residuals to the gap integral, and back from its moments.

The directions ``U = L⁻¹V`` have length 1, so ``q = −Uᵀr``, and ``Q = UᵀU`` has a unit diagonal.
Under "facet" they are columns of one matrix, so each ``Q`` is read from one table, and the gaps'
covariances are summed in another. Under a radial rule each row has its own.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.arena import cut_floats, cut_lanes
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.lane_arrays import LANES, gather, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, sqrt
from pymc_zerocens.kernels.linalg import dot, lower_times, multiply, transpose, upper_times
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI
from pymc_zerocens.kernels.transposes import read_rows


class Facets(NamedTuple):
    """The whitened outward normals. Tables by part have one more entry, for padding.

    ``facts`` has the log of each normal's unit, and a 1 for a real part.
    """

    U: np.ndarray
    Ut: np.ndarray
    Q: np.ndarray
    facts: np.ndarray
    summed_cov: np.ndarray
    by_part: LaneArray


@leaf
def cut_facets(at: int, d: int) -> tuple[Facets, int]:
    U, at = cut_floats(at, (d, d + 1))
    Ut, at = cut_floats(at, (d + 2, d))
    tables, at = cut_floats(at, (2, d + 2, d + 2))
    facts, at = cut_floats(at, (d + 2, 2))
    by_part, at = cut_lanes(at, (d + 2,))
    return Facets(U, Ut, tables[0], facts, tables[1], by_part), at


@leaf
def set_facets(inverse: np.ndarray, facets: Facets) -> None:
    """``U = −L⁻¹H``, by running sums along the Helmert rows."""
    U, Ut, Q, facts, d = facets.U, facets.Ut, facets.Q, facets.facts, len(inverse)
    for i in range(d):
        Ut[0, i] = Ut[d + 1, i] = 0.0
    for j in range(d, -1, -1):
        size, square = 1.0 / math.sqrt(max(j * (j + 1), 1)), 0.0
        for i in range(d):
            term = size * inverse[i, j - 1] if j else 0.0
            U[i, j] = j * term - Ut[0, i]
            Ut[0, i] += term
            square += U[i, j] * U[i, j]
        unit = 1.0 / math.sqrt(square)
        facts[j, 0], facts[j, 1] = math.log(unit), 1.0
        for i in range(d):
            U[i, j] *= unit
    facts[d + 1, 0], facts[d + 1, 1] = -HALF_LOG_TWO_PI, 0.0
    transpose(U, Ut)
    for a in range(d + 2):
        for b in range(d + 2):
            Q[a, b] = facets.summed_cov[a, b] = 0.0
    multiply(Ut, U, Q)


@leaf
def facet_terms(
    k: int, slots: np.ndarray, facets: Facets, r: LaneArray, U: LaneArray, gaps: Gaps
) -> Lanes:
    """Fill in ``q``, ``Q`` and ``psi`` without a hurdle; return the log-Jacobian.

    A single direction is cheaper to read than to multiply by, and is left in ``U``.
    """
    along, d, log_jacobian = facets.by_part, len(facets.U), splat(0.0)
    if k == 1:
        read_rows(facets.Ut, slots[0], U)
        gaps.q[0] = -dot(d, U, r)
    else:
        upper_times(facets.U, r, along)
        along[d + 1] = splat(0.0)
    for a in range(k):
        if k > 1:
            gaps.q[a] = -gather(along, slots[a], LANES)
        gaps.psi[a], gaps.Q[a, a] = gather(facets.facts, slots[a], 1), splat(1.0)
        log_jacobian += gather(facets.facts, slots[a], 0)
        for b in range(a):
            gaps.Q[a, b] = gather(facets.Q, slots[a], slots[b])
    return log_jacobian


@leaf
def facet_moments(
    k: int, slots: np.ndarray, facets: Facets, gaps: Gaps, weight: Lanes, move: LaneArray
) -> None:
    """Add the weighted ``Cov[g]`` to one triangle of the sum. For ``k > 1``, ``move = U E[g]``."""
    by_part, cov = facets.by_part, gaps.cov
    for a in range(k):
        for b in range(a + 1):
            cov[a, b] *= weight
    cells = cut_floats(cov.ctypes.data, (k, cov.shape[1], WIDTH))[0]
    for a in range(k):  # neighbouring lanes often share a cell, and would wait for each other
        for lane in range(WIDTH):
            row = np.uintp(slots[a, lane])
            for b in range(a + 1):
                facets.summed_cov[row, np.uintp(slots[b, lane])] += cells[a, b, lane]
    if k > 1:
        for j in range(len(by_part)):
            by_part[j] = splat(0.0)
        for a in range(k):
            scatter(by_part, slots[a], LANES, gaps.mean[a])
        lower_times(facets.U, by_part, move)


@leaf
def add_facet_scatter(facets: Facets, S: np.ndarray) -> None:
    """Add the sum of ``U Cov[g] Uᵀ``. This uses up ``Q``."""
    C, product, d = facets.summed_cov, facets.Q, len(S)
    for a in range(d + 1):
        for b in range(a):
            C[a, b] = C[b, a] = C[a, b] + C[b, a]
    multiply(facets.U, C, product)
    for i in range(d):  # S is symmetric, and U's rows are short
        for j in range(i + 1):
            value = 0.0
            for m in range(j + 2):
                value += product[i, m] * facets.U[j, m]
            S[j, i] = S[i, j] = S[i, j] + value


@leaf
def radial_terms(
    inverse: np.ndarray, y: LaneArray, r: LaneArray, U: LaneArray, gaps: Gaps
) -> Lanes:
    """Fill in ``U`` and ``q`` for ``V = y``; return the gap's unit."""
    lower_times(inverse, y, U)
    square = along = splat(0.0)
    for i in range(len(inverse)):
        square += U[i] * U[i]
    unit = 1.0 / sqrt(square)
    for i in range(len(inverse)):
        U[i] *= unit
        along -= U[i] * r[i]
    gaps.q[0], gaps.psi[0] = along, splat(1.0)
    return unit

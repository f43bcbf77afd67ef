"""One block of rows: its log-densities, and then its share of the gradients.

An option that a kernel lacks is passed as None, and numba then drops the code under its
``is not None``. That happens only where the test stands alone, on an argument.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.arena import cut_floats, cut_integers, cut_lanes
from pymc_zerocens.kernels.arguments import GRADIENT_FOR_Y, VALUE, Chunk
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.full.blocks import LaneRows, find_slots
from pymc_zerocens.kernels.full.directions import Facets, facet_moments, facet_terms, radial_terms
from pymc_zerocens.kernels.gaps.arrays import Gaps, cut_gaps
from pymc_zerocens.kernels.gaps.free import bring_back, leave_out
from pymc_zerocens.kernels.gaps.student import student_gaps
from pymc_zerocens.kernels.lane_arrays import LANES, first_lanes, gather, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, all_lanes, splat, where
from pymc_zerocens.kernels.linalg import dot, lower_times, upper_times
from pymc_zerocens.kernels.presence import presence
from pymc_zerocens.kernels.special import log
from pymc_zerocens.kernels.transposes import FOLDED, add_outer, read_rows, write_rows

# The rows of `Work.vectors`. Those from `MEAN_SUM` on are sums over the blocks.
_Y, _R, _E, _U, _UNITS, _PSI, _IS_ZERO, _D_PSI, _SPARE, MEAN_SUM, PSI_SUM, TOTALS = range(12)
WEIGHT_TOTAL, NU_TOTAL = range(2)
# The entries of `Work.found`, which `block_values` leaves for `block_gradients`.
LOGP, _FOR_NU, _SCALE, _PRECISION, _UNIT, _N_FREE = range(6)


class Work(NamedTuple):
    """``counting`` is the column 0, 1, 2, …, and the gaps' arrays are cut from ``gaps_at``."""

    inverse: np.ndarray
    vectors: LaneArray
    found: LaneArray
    S: np.ndarray
    slots: np.ndarray
    counting: np.ndarray
    gaps_at: int


@leaf
def cut_work(at: int, d: int, room: int) -> tuple[Work, int]:
    """Room for blocks of up to ``room`` gaps, and for as many again under Student tails."""
    inverse, at = cut_floats(at, (d, d))
    vectors, at = cut_lanes(at, (TOTALS + 1, (d + 2) | 1))
    found, at = cut_lanes(at, (_N_FREE + 1,))
    S, at = cut_floats(at, (d, d, FOLDED))
    slots, at = cut_integers(at, (room + 2, WIDTH))
    counting, at = cut_floats(at, (d + 1, 1))
    end = cut_gaps(cut_gaps(at, room, d + 2)[1], room + 1, d + 2)[1]
    return Work(inverse, vectors, found, S, slots, counting, at), end


@leaf
def _read_chances(k: int, psi: np.ndarray, rows: np.ndarray, work: Work, gaps: Gaps) -> None:
    chances, is_zero, n_parts = work.vectors[_PSI], work.vectors[_IS_ZERO], psi.shape[1]
    read_rows(psi, rows, chances)
    for j in range(n_parts):
        is_zero[j] = splat(0.0)
    chances[n_parts] = splat(0.0)
    for a in range(k):
        gaps.psi[a] = gather(chances, work.slots[a], LANES)
        scatter(is_zero, work.slots[a], LANES, splat(1.0))


@leaf
def _clear(finite: Lanes, n: int, values: LaneArray) -> None:
    """Zero the lanes whose log-density is not finite, so that they add nothing to a gradient."""
    for i in range(n):
        values[i] = where(finite, values[i], 0.0)


@leaf
def _write(table: np.ndarray, rows: np.ndarray, factor: Lanes, values: LaneArray) -> None:
    for j in range(table.shape[1]):
        values[j] *= factor
    write_rows(table, rows, values)


@leaf
def _add(n: int, factor: Lanes, values: LaneArray, sums: LaneArray) -> None:
    for j in range(n):
        sums[j] += factor * values[j]


@leaf
def block_values(
    block: LaneRows, table: Chunk, work: Work, constant: float, kept: np.ndarray, level: int,
    integral: Callable[..., Lanes] | None, facets: Facets | None, radial: bool | None,
    hurdle: bool | None, gammas: np.ndarray | None,
) -> None:  # fmt: skip
    """Exactly one of ``facets`` and ``radial`` is given, and one of ``integral`` and ``gammas``."""
    rows, bounded, k = block.rows, block.bounded, block.k
    inverse, vectors = work.inverse, work.vectors
    y, r, U, d_psi = vectors[_Y], vectors[_R], vectors[_U], vectors[_D_PSI]
    d, with_moments = len(inverse), level > VALUE
    gaps, joint_at = cut_gaps(work.gaps_at, k, 0 if radial is None else d + 2)
    value, for_nu = splat(constant), splat(0.0)
    scale = precision = unit = n_free = splat(1.0)
    if len(table.spread):
        spread, n_free = gather(table.spread, rows, 0), gather(work.counting, block.n_free, 0)
        value, scale = value - n_free * log(spread), 1.0 / spread
    read_rows(table.y, rows, y)
    read_rows(table.mu, rows, r)
    for i in range(d):
        r[i] = (y[i] - r[i]) * scale
    lower_times(inverse, r, r)
    distance = dot(d, r, r)

    if k:
        if radial is not None:
            unit = radial_terms(inverse, y, r, U, gaps)
            value += log(unit)
        if facets is not None:
            find_slots(table.is_zero, table.psi, rows, bounded, k, work.slots)
            value += facet_terms(k, work.slots, facets, r, U, gaps)
    if hurdle is not None:
        _read_chances(k, table.psi, rows, work, gaps)
        if k > bounded:
            square, more = leave_out(bounded, k, gaps, vectors[_UNITS])
            distance, value = distance - square, value + more
    if gammas is not None:
        more, for_nu, precision = student_gaps(
            bounded, distance, gammas, block.n_free, gaps, joint_at, kept, hurdle, with_moments
        )
        value += more
    if integral is not None:
        value -= 0.5 * distance
        if bounded:
            value += integral(bounded, d, unit, gaps, kept, with_moments)
    if hurdle is not None:
        if k > bounded and with_moments:
            bring_back(bounded, k, gaps, vectors[_UNITS], precision)
        for a in range(k):
            scatter(d_psi, work.slots[a], LANES, gaps.d_psi[a])
        value += presence(d + 1, vectors[_PSI], vectors[_IS_ZERO], d_psi, vectors[_SPARE])
    finite = (value > -math.inf) & (value < math.inf)
    found = work.found
    found[LOGP], found[_FOR_NU], found[_SCALE] = where(finite, value, -math.inf), for_nu, scale
    found[_PRECISION], found[_UNIT], found[_N_FREE] = precision, unit, n_free


@leaf
def block_gradients(
    block: LaneRows, table: Chunk, work: Work, weight: Lanes, level: int, facets: Facets | None,
    radial: bool | None, hurdle: bool | None,
) -> None:  # fmt: skip
    """Those of ``Σ weight · logp``, from the moments that `block_values` has left in ``work``."""
    rows, k, inverse, vectors, found = block.rows, block.k, work.inverse, work.vectors, work.found
    y, r, e, U, d_psi = vectors[_Y], vectors[_R], vectors[_E], vectors[_U], vectors[_D_PSI]
    d, finite, for_nu, scale = len(inverse), found[LOGP] > -math.inf, found[_FOR_NU], found[_SCALE]
    precision, unit, n_free = found[_PRECISION], found[_UNIT], found[_N_FREE]
    gaps = cut_gaps(work.gaps_at, k, 0 if radial is None else d + 2)[0]
    if not all_lanes(finite):
        for i in (_R, _U, _D_PSI):
            _clear(finite, d + 1, vectors[i])
        _clear(finite, k, gaps.mean)
        for a in range(k):
            _clear(finite, k, gaps.cov[a])
        precision, scale = where(finite, precision, 1.0), where(finite, scale, 1.0)
        for_nu, unit = where(finite, for_nu, 0.0), where(finite, unit, 0.0)
    weight = where(finite & first_lanes(block.count), weight, 0.0)
    vectors[TOTALS, WEIGHT_TOTAL] += weight
    vectors[TOTALS, NU_TOTAL] += weight * for_nu
    if k:
        if radial is not None:
            add_outer(weight * gaps.cov[0, 0], U, work.S)
        if facets is not None:
            facet_moments(k, work.slots, facets, gaps, weight, e)
        for i in range(d):
            e[i] = r[i] + (e[i] if k > 1 else U[i] * gaps.mean[0])
    else:
        e = r
    add_outer(weight * precision, e, work.S)
    if len(table.spread):
        scatter(table.d_spread, rows, 0, weight * scale * (precision * dot(d, r, e) - n_free))
    if hurdle is not None:
        if len(table.psi) == 1:
            _add(d + 1, weight, d_psi, vectors[PSI_SUM])
        else:
            _write(table.d_psi, rows, weight, d_psi)
    weight *= precision * scale
    if level == GRADIENT_FOR_Y:
        for i in range(d):
            y[i] = e[i]
        if radial is not None:  # noqa: SIM102
            if k:  # y is also the direction
                _add(d, unit * gaps.mean[0] / scale, e, y)
                _add(d, unit * gaps.cov[0, 0] / scale, U, y)
        upper_times(inverse, y, y)
        _write(table.d_y, rows, -weight, y)
    if len(table.mu) == 1:
        _add(d, weight, e, vectors[MEAN_SUM])
    else:
        upper_times(inverse, e, e)
        _write(table.d_mu, rows, weight, e)

"""A Gaussian whose precision is block tridiagonal, and its pullback. Each lane holds one chain.

With the Cholesky factor ``P = L Lᵀ``, the mean is ``L⁻ᵀ L⁻¹ linear``, and a standard normal ``z``
gives the departure ``L⁻ᵀ z`` from it. Row i of L has entries only from the start of the block
before its own. So it is kept as 2d numbers, of which number k is in column ``first(i) + k``. Every
array starts with one block of zeros, which spares the first block a case of its own.

The pullback runs the factorisation's loops backwards (Smith, 1995, "Differentiation of the
Cholesky algorithm"). It needs the gradient for L in only two blocks at a time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import carray

from pymc_zerocens.kernels.arena import cut_floats, cut_lanes
from pymc_zerocens.kernels.build import Address, Compiled, leaf
from pymc_zerocens.kernels.lane_arrays import gather, load, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, sqrt, total
from pymc_zerocens.kernels.special import log

_UNBOUNDED = 2**40


class _Work(NamedTuple):
    """``factor`` is L, and ``inverse`` one over its diagonal. ``centre`` is ``L⁻¹ linear``.

    Names that start with ``d_`` are gradients. That for L has row i at ``i mod 2d``, and
    ``d_numbers`` is the same memory with an axis for the lanes.
    """

    factor: LaneArray
    inverse: LaneArray
    centre: LaneArray
    mean: LaneArray
    departure: LaneArray
    white: LaneArray
    d_factor: LaneArray
    d_numbers: np.ndarray
    d_centre: LaneArray
    d_linear: LaneArray
    d_white: LaneArray


def work_size(length: int, d: int) -> int:
    """The numbers in a `_Work` for chains of ``length`` blocks, with room to align it."""
    return WIDTH * ((length + 1) * d * (2 * d + 8) + 4 * d * d + 1)


@leaf
def _cut_work(address: int, n: int, d: int) -> _Work:
    factor, address = cut_lanes(address, (n, 2 * d))
    inverse, address = cut_lanes(address, (n,))
    centre, address = cut_lanes(address, (n,))
    mean, address = cut_lanes(address, (n,))
    departure, address = cut_lanes(address, (n,))
    white, address = cut_lanes(address, (n,))
    d_numbers = cut_floats(address, (2 * d, 2 * d, WIDTH))[0]
    d_factor, address = cut_lanes(address, (2 * d, 2 * d))
    d_centre, address = cut_lanes(address, (n,))
    d_linear, address = cut_lanes(address, (n,))
    d_white, address = cut_lanes(address, (n,))
    return _Work(
        factor, inverse, centre, mean, departure, white, d_factor, d_numbers, d_centre, d_linear,
        d_white,
    )  # fmt: skip


@leaf
def _factorise(
    blocks: np.ndarray, fixed: np.ndarray, places: np.ndarray, d: int, L: LaneArray,
    inverse: LaneArray,
) -> Lanes:  # fmt: skip
    """Returns ``log det L``."""
    log_det = splat(0.0)
    for t in range(len(places)):
        first, diagonal, below, product = t * d, places[t, 1], places[t, 2], splat(1.0)
        for a in range(d):
            i = first + d + a
            for k in range(d):  # the previous block's row k has its own block at d and beyond
                value = gather(blocks, below, a * d + k)
                for m in range(k):
                    value -= L[i, m] * L[first + k, d + m]
                L[i, k] = value * inverse[first + k]
            for b in range(a + 1):
                j = first + d + b
                value = gather(blocks, diagonal, a * d + b) + load(fixed, (first + a) * d + b)
                for m in range(d + b):
                    value -= L[i, m] * L[j, m]
                if b == a:
                    inverse[i] = 1.0 / sqrt(value)
                L[i, d + b] = value * inverse[j]
            product *= L[i, d + a]
            if a % 8 == 7 or a == d - 1:  # a longer product could overflow
                log_det, product = log_det + log(product), splat(1.0)
    return log_det


@leaf
def _solve(L: LaneArray, inverse: LaneArray, d: int, x: LaneArray) -> None:
    """``x ← L⁻¹ x``."""
    for first in range(0, len(x) - d, d):
        for a in range(d):
            i = first + d + a
            value = x[i]
            for k in range(d + a):
                value -= L[i, k] * x[first + k]
            x[i] = value * inverse[i]


@leaf
def _solve_transposed(L: LaneArray, inverse: LaneArray, d: int, b: LaneArray, x: LaneArray) -> None:
    """``x = L⁻ᵀ b``."""
    for i in range(len(x)):
        x[i] = b[i]
    for first in range(len(x) - 2 * d, -1, -d):
        for a in range(d - 1, -1, -1):
            i = first + d + a
            x[i] = value = x[i] * inverse[i]
            for k in range(d + a):
                x[first + k] -= L[i, k] * value


@leaf
def _multiply(L: LaneArray, d: int, x: LaneArray, out: LaneArray, transposed: bool) -> None:
    """``out = L x``, or ``Lᵀ x``."""
    for i in range(len(x)):
        out[i] = splat(0.0)
    for i in range(d, len(x)):
        for k in range(d + i % d + 1):
            j = i - i % d - d + k
            out[j if transposed else i] += L[i, k] * x[i if transposed else j]


@leaf
def _read(rows: np.ndarray, places: np.ndarray, x: LaneArray) -> None:
    d = rows.shape[1]
    for a in range(d):
        x[a] = splat(0.0)
    for t in range(len(places)):
        for a in range(d):
            x[(t + 1) * d + a] = gather(rows, places[t, 0], a)


@leaf
def _write(x: LaneArray, places: np.ndarray, rows: np.ndarray) -> None:
    d = rows.shape[1]
    for t in range(len(places)):
        for a in range(d):
            scatter(rows, places[t, 0], a, x[(t + 1) * d + a])


@leaf
def _pull_back_factor(
    work: _Work, places: np.ndarray, d: int, sign: float, d_log_det: float, d_blocks: np.ndarray
) -> None:
    """The three solves give L the gradient ``−(sign e d_zᵀ + mean d_centreᵀ + d_linear centreᵀ)``.

    Row i adds to those of earlier rows only, so its own is complete when its turn comes.
    """
    L, inverse, d_L = work.factor, work.inverse, work.d_factor
    for i in range(2 * d):
        for k in range(2 * d):
            d_L[i, k] = splat(0.0)
    for t in range(len(places) - 1, -1, -1):
        first, now, before = t * d, t % 2 * d, (t + 1) % 2 * d
        for a in range(d - 1, -1, -1):
            i, row = first + d + a, now + a
            e, mean, d_linear = sign * work.departure[i], work.mean[i], work.d_linear[i]
            for k in range(d + a + 1):
                j = first + k
                d_L[row, k] -= e * work.d_white[j] + mean * work.d_centre[j]
                d_L[row, k] -= d_linear * work.centre[j]
            d_L[row, d + a] = 0.5 * (d_L[row, d + a] + d_log_det * inverse[i])
            for k in range(d + a, -1, -1):
                # Entry k of row i came from row j, whose entries lie ``shift`` further on.
                j, other, shift = (
                    (first + k, before + k, d) if k < d else (first + k, now + k - d, 0)
                )
                slope = d_L[row, k] * inverse[j]
                d_L[other, k + shift] -= slope * L[i, k]
                for m in range(k):
                    d_L[row, m] -= slope * L[j, m + shift]
                    d_L[other, m + shift] -= slope * L[i, m]
                d_L[row, k] = slope
        _add_to_blocks(work, now, places[t], d, d_blocks)


@leaf
def _add_to_blocks(work: _Work, now: int, places: np.ndarray, d: int, d_blocks: np.ndarray) -> None:
    """Add a block's gradient to the table's, and clear it. Lanes may share a row of the table."""
    d_L, numbers = work.d_factor, work.d_numbers
    for lane in range(WIDTH):
        diagonal, below = places[1, lane], places[2, lane]
        for a in range(d):
            for k in range(d):
                d_blocks[below, a * d + k] += numbers[now + a, k, lane]
            for b in range(a + 1):
                d_blocks[diagonal, a * d + b] += numbers[now + a, d + b, lane]
    for a in range(d):
        for k in range(2 * d):
            d_L[now + a, k] = splat(0.0)


def _run(
    blocks_at: Address, linear_at: Address, given_at: Address, mean_at: Address, found_at: Address,
    log_det_at: Address, d_blocks_at: Address, d_linear_at: Address, d_given_at: Address,
    d_mean_at: Address, d_found_at: Address, d_log_det_at: Address, fixed_at: Address,
    places_at: Address, work_at: int, length: int, d: int, whitens: int, backwards: int,
) -> int:  # fmt: skip
    places, shape = carray(places_at, (length, 3, WIDTH), np.intp), (_UNBOUNDED, d)
    work, table_shape = _cut_work(work_at, (length + 1) * d, d), (_UNBOUNDED, d * d)
    L, inverse = work.factor, work.inverse
    if not backwards:
        blocks = carray(blocks_at, table_shape, np.float64)
        fixed = carray(fixed_at, _UNBOUNDED, np.float64)
        log_det = _factorise(blocks, fixed, places, d, L, inverse)
        carray(log_det_at, 1, np.float64)[0] = total(log_det)
        _read(carray(linear_at, shape, np.float64), places, work.centre)
        _solve(L, inverse, d, work.centre)
        _solve_transposed(L, inverse, d, work.centre, work.mean)
        _write(work.mean, places, carray(mean_at, shape, np.float64))
        given, found = (work.departure, work.white) if whitens else (work.white, work.departure)
        _read(carray(given_at, shape, np.float64), places, given)
        if whitens:
            _multiply(L, d, given, found, not backwards)
        else:
            _solve_transposed(L, inverse, d, given, found)
        _write(found, places, carray(found_at, shape, np.float64))
        return 1
    _read(carray(d_found_at, shape, np.float64), places, work.d_white)
    if whitens:
        _multiply(L, d, work.d_white, work.white, not backwards)
    else:
        _solve(L, inverse, d, work.d_white)
    _write(work.white if whitens else work.d_white, places, carray(d_given_at, shape, np.float64))
    _read(carray(d_mean_at, shape, np.float64), places, work.d_centre)
    _solve(L, inverse, d, work.d_centre)
    _solve_transposed(L, inverse, d, work.d_centre, work.d_linear)
    _write(work.d_linear, places, carray(d_linear_at, shape, np.float64))
    d_log_det = carray(d_log_det_at, 1, np.float64)[0]
    d_blocks = carray(d_blocks_at, table_shape, np.float64)
    _pull_back_factor(work, places, d, -1.0 if whitens else 1.0, d_log_det, d_blocks)
    return 1


@cache
def banded() -> Compiled:
    """``(blocks, linear, given, mean, found, log_det)``, their gradients, and then ``(fixed,
    places, work, length, d, whitens, backwards)``.

    ``places`` (length, 3, lanes) has, for each block of a chain, its row in the vectors, and the
    rows of ``blocks`` that hold its diagonal block and the one to the left of that. ``fixed``
    (length, d, d, lanes) adds to the diagonal blocks. ``given`` is z and ``found`` the departure,
    or the reverse if it ``whitens``. ``work`` starts as zeros, and is kept for the pullback.
    """
    return Compiled(_run, n_arrays=14, n_integers=5)

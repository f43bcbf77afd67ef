"""A Gaussian whose precision is block tridiagonal, and its pullback.

Each lane holds its own chains. Where there are too few to fill them, the same code runs on plain
numbers, as if there were one lane.

With the Cholesky factor ``P = L Lᵀ``, the mean is ``L⁻ᵀ L⁻¹ linear``, and a standard normal ``z``
gives the departure ``L⁻ᵀ z`` from it. Row i of L has entries only from the start of the block
before its own. So it is kept as 2d numbers, of which number k is in column ``first(i) + k``. Every
array starts with one block of zeros, which spares the first block a case of its own.

The pullback runs the factorisation's loops backwards (Smith, 1995, "Differentiation of the
Cholesky algorithm"). It needs the gradient for L in only two blocks at a time.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import overload

from pymc_zerocens.kernels.arena import cut_floats, cut_lanes
from pymc_zerocens.kernels.build import Compiled, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.lane_arrays import gather, load, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, sqrt, total
from pymc_zerocens.kernels.special import log

_UNBOUNDED = 2**40


def _either(for_one: Callable[..., Any], for_lanes: Callable[..., Any]) -> Callable[..., Any]:
    """A function for compiled code: ``for_one`` if its first argument is a plain number."""

    def either(*arguments: object) -> object:
        raise NotImplementedError("It runs only when compiled.")

    @overload(either, strict=False, jit_options={"error_model": "numpy", "forceinline": True})
    def choose(*arguments: types.Type) -> Callable[..., Any]:
        return for_one if isinstance(arguments[0], types.Number) else for_lanes

    return either


@leaf
def _put_one(row: int, table: np.ndarray, k: int, x: float) -> None:
    table[row, k] = x


_take = _either(lambda row, table, k: table[row, k], lambda rows, table, k: gather(table, rows, k))
_put = _either(
    lambda row, table, k, x: _put_one(row, table, k, x),
    lambda rows, table, k, x: scatter(table, rows, k, x),
)
_load = _either(lambda row, flat, k: flat[k], lambda rows, flat, k: load(flat, k))
_cut = _either(
    lambda row, at, shape: cut_floats(at, shape), lambda rows, at, shape: cut_lanes(at, shape)
)
_sqrt = _either(lambda x: math.sqrt(x), lambda x: sqrt(x))
_summed_log = _either(lambda x: math.log(x), lambda x: total(log(x)))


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


def work_size(length: int, d: int, width: int) -> int:
    """The numbers in a `_Work` for chains of ``length`` blocks, with room to align it."""
    return width * ((length + 1) * d * (2 * d + 8) + 4 * d * d + 1)


@leaf
def _cut_work(address: int, places: np.ndarray, d: int) -> _Work:
    rows, n = places[0, 0], (len(places) + 1) * d
    factor, address = _cut(rows, address, (n, 2 * d))
    inverse, address = _cut(rows, address, (n,))
    centre, address = _cut(rows, address, (n,))
    mean, address = _cut(rows, address, (n,))
    departure, address = _cut(rows, address, (n,))
    white, address = _cut(rows, address, (n,))
    d_numbers = cut_floats(address, (2 * d, 2 * d, places[0].size // 3))[0]
    d_factor, address = _cut(rows, address, (2 * d, 2 * d))
    d_centre, address = _cut(rows, address, (n,))
    d_linear, address = _cut(rows, address, (n,))
    d_white, address = _cut(rows, address, (n,))
    return _Work(
        factor, inverse, centre, mean, departure, white, d_factor, d_numbers, d_centre, d_linear,
        d_white,
    )  # fmt: skip


@leaf
def _factorise(
    blocks: np.ndarray, fixed: np.ndarray, places: np.ndarray, d: int, L: LaneArray,
    inverse: LaneArray,
) -> float:  # fmt: skip
    """Returns ``log det L``."""
    log_det, one = 0.0, L[0, 0] + 1.0
    for t in range(len(places)):
        first, diagonal, below, product = t * d, places[t, 1], places[t, 2], one
        for a in range(d):
            i = first + d + a
            for k in range(d):  # the previous block's row k has its own block at d and beyond
                value = _take(below, blocks, a * d + k)
                for m in range(k):
                    value -= L[i, m] * L[first + k, d + m]
                L[i, k] = value * inverse[first + k]
            for b in range(a + 1):
                j = first + d + b
                value = _take(diagonal, blocks, a * d + b)
                value += _load(diagonal, fixed, (first + a) * d + b)
                for m in range(d + b):
                    value -= L[i, m] * L[j, m]
                if b == a:
                    inverse[i] = 1.0 / _sqrt(value)
                L[i, d + b] = value * inverse[j]
            product *= L[i, d + a]
            if a % 8 == 7 or a == d - 1:  # a longer product could overflow
                log_det, product = log_det + _summed_log(product), one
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
        out[i] = L[0, 0]
    for i in range(d, len(x)):
        for k in range(d + i % d + 1):
            j = i - i % d - d + k
            out[j if transposed else i] += L[i, k] * x[i if transposed else j]


@leaf
def _read(rows: np.ndarray, places: np.ndarray, x: LaneArray, zero: Lanes) -> None:
    d = rows.shape[1]
    for a in range(d):
        x[a] = zero
    for t in range(len(places)):
        for a in range(d):
            x[(t + 1) * d + a] = _take(places[t, 0], rows, a)


@leaf
def _write(x: LaneArray, places: np.ndarray, rows: np.ndarray) -> None:
    d = rows.shape[1]
    for t in range(len(places)):
        for a in range(d):
            _put(places[t, 0], rows, a, x[(t + 1) * d + a])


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
            d_L[i, k] = L[0, 0]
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
    flat, width = places.flat, numbers.shape[2]
    for lane in range(width):
        diagonal, below = flat[width + lane], flat[2 * width + lane]
        for a in range(d):
            for k in range(d):
                d_blocks[below, a * d + k] += numbers[now + a, k, lane]
            for b in range(a + 1):
                d_blocks[diagonal, a * d + b] += numbers[now + a, d + b, lane]
    for a in range(d):
        for k in range(2 * d):
            d_L[now + a, k] = work.factor[0, 0]


class _BandedArguments(NamedTuple):
    blocks: Address
    linear: Address
    given: Address
    mean: Address
    found: Address
    log_det: Address
    d_blocks: Address
    d_linear: Address
    d_given: Address
    d_mean: Address
    d_found: Address
    d_log_det: Address
    fixed: Address
    places: Address
    work: int
    length: int
    d: int
    whitens: int
    backwards: int


@cache
def banded(width: int) -> Compiled:
    """The kernel for this many lanes. It takes `_BandedArguments`.

    ``places`` (length, 3, width) has, for each block of a chain, its row in the vectors, and the
    rows of ``blocks`` that hold its diagonal block and the one to the left of that. ``fixed``
    (length, d, d, width) adds to the diagonal blocks. ``given`` is z and ``found`` the departure,
    or the reverse if it ``whitens``. ``work`` starts as zeros, and is kept for the pullback.
    """
    lanes = (WIDTH,) if width > 1 else ()

    def run(descriptor: Address) -> int:
        at = unpack(descriptor, _BandedArguments)
        d, whitens, backwards = at.d, at.whitens, at.backwards
        places, shape = carray(at.places, (at.length, 3, *lanes), np.intp), (_UNBOUNDED, d)
        work, table_shape = _cut_work(at.work, places, d), (_UNBOUNDED, d * d)
        L, inverse, zero = work.factor, work.inverse, work.factor[0, 0]
        if not backwards:
            blocks = carray(at.blocks, table_shape, np.float64)
            fixed = carray(at.fixed, _UNBOUNDED, np.float64)
            log_det = _factorise(blocks, fixed, places, d, L, inverse)
            carray(at.log_det, 1, np.float64)[0] = log_det
            _read(carray(at.linear, shape, np.float64), places, work.centre, zero)
            _solve(L, inverse, d, work.centre)
            _solve_transposed(L, inverse, d, work.centre, work.mean)
            _write(work.mean, places, carray(at.mean, shape, np.float64))
            given, found = (work.departure, work.white) if whitens else (work.white, work.departure)
            _read(carray(at.given, shape, np.float64), places, given, zero)
            if whitens:
                _multiply(L, d, given, found, not backwards)
            else:
                _solve_transposed(L, inverse, d, given, found)
            _write(found, places, carray(at.found, shape, np.float64))
            return 1
        _read(carray(at.d_found, shape, np.float64), places, work.d_white, zero)
        if whitens:
            _multiply(L, d, work.d_white, work.white, not backwards)
        else:
            _solve(L, inverse, d, work.d_white)
        _write(
            work.white if whitens else work.d_white, places, carray(at.d_given, shape, np.float64)
        )
        _read(carray(at.d_mean, shape, np.float64), places, work.d_centre, zero)
        _solve(L, inverse, d, work.d_centre)
        _solve_transposed(L, inverse, d, work.d_centre, work.d_linear)
        _write(work.d_linear, places, carray(at.d_linear, shape, np.float64))
        d_log_det = carray(at.d_log_det, 1, np.float64)[0]
        d_blocks = carray(at.d_blocks, table_shape, np.float64)
        _pull_back_factor(work, places, d, -1.0 if whitens else 1.0, d_log_det, d_blocks)
        return 1

    return Compiled(run)

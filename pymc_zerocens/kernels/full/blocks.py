"""Choosing the rows that run side by side, and reading their cells.

A zero is *bounded* unless its part cannot be present, which leaves its gap *free*. Rows with none,
one or two bounded zeros have integrals of their own. The others may share a block whatever their
counts: a row with too few is padded with free gaps that touch nothing.
"""

from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.arena import cut_floats
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import WIDTH

# Rows are sorted in chunks that stay in the cache.
CHUNK = 4096
# The lists: the rows' order, each row's numbers of bounded and of free zeros, and scratch.
_ORDER, _BOUNDED, _FREE, _SPARE, _ENDS, _LANES = range(6)


class LaneRows(NamedTuple):
    """``count`` rows with room for ``k`` gaps, the first of them bounded. Spare lanes repeat a row.

    ``n_free`` is each row's number of dimensions, less its zeros.
    """

    rows: np.ndarray
    n_free: np.ndarray
    count: int  # type: ignore[assignment]
    bounded: int
    k: int


@leaf
def list_width(n: int, d: int) -> int:
    return max(min(n, CHUNK), d + 1, 2 * WIDTH)


@leaf
def _sort(
    keys: np.ndarray, most: int, n: int, source: np.ndarray, out: np.ndarray, ends: np.ndarray
) -> None:
    """A stable counting sort, from the largest key down."""
    for key in range(most + 1):
        ends[key] = 0
    for i in range(n):
        ends[np.uintp(keys[i])] += 1
    place = 0
    for key in range(most, -1, -1):
        ends[key], place = place, place + ends[key]
    for i in range(n):
        row = np.uintp(source[i])
        at = np.uintp(keys[row])
        out[np.uintp(ends[at])] = row
        ends[at] += 1


@leaf
def _count(is_zero: np.ndarray, row: int) -> int:
    zeros = 0
    for j in range(is_zero.shape[1]):
        zeros += is_zero[row, j]
    return zeros


@leaf
def sort_rows(is_zero: np.ndarray, psi: np.ndarray, lists: np.ndarray) -> None:
    """Sort a chunk of rows by their bounded zeros, and then by their free ones."""
    n, n_parts = is_zero.shape
    order, bounded, free, spare = lists[_ORDER], lists[_BOUNDED], lists[_FREE], lists[_SPARE]
    n_impossible = 0
    chances = cut_floats(psi.ctypes.data, (psi.size,))[0]
    for i in range(len(chances)):
        n_impossible += chances[i] == 0.0
    for row in range(n):
        zeros, unbounded = min(_count(is_zero, row), n_parts - 1), 0
        if n_impossible:
            psi_row = min(row, len(psi) - 1)
            for j in range(n_parts):
                unbounded += is_zero[row, j] & (psi[psi_row, j] == 0.0)
            unbounded = min(unbounded, zeros)
        order[row] = spare[row] = row
        bounded[row], free[row] = zeros - unbounded, unbounded
    if n_impossible:
        _sort(free, n_parts - 1, n, order, spare, lists[_ENDS])
    _sort(bounded, n_parts - 1, n, spare, order, lists[_ENDS])


@leaf
def next_block(lists: np.ndarray, first: int, n: int, d: int) -> LaneRows:
    """The block that starts at this place in the order."""
    order, bounded, free = lists[_ORDER], lists[_BOUNDED], lists[_FREE]
    rows, n_free = lists[_LANES], lists[_LANES][WIDTH:]
    k, most_free, count = bounded[order[first]], 0, min(WIDTH, n - first)
    while bounded[order[first + count - 1]] < min(k, 3):
        count -= 1
    for lane in range(WIDTH):
        rows[lane] = row = np.uintp(order[np.uintp(first + min(lane, count - 1))])
        most_free, n_free[lane] = max(most_free, free[row]), d - bounded[row] - free[row]
    return LaneRows(rows, n_free, count, k, k + most_free)


@leaf
def find_slots(
    is_zero: np.ndarray, psi: np.ndarray, rows: np.ndarray, bounded: int, k: int, slots: np.ndarray
) -> None:
    """List each lane's zero parts, the free ones after the bounded. Padding is the part ``D``."""
    n_parts, one = is_zero.shape[1], np.uintp(1)
    for lane in range(WIDTH):
        row = np.uintp(rows[lane])
        psi_row = min(row, np.uintp(len(psi)) - one)
        found = np.uintp(0)
        if k == bounded:
            for j in range(n_parts):
                slots[found, lane] = j
                found += is_zero[row, j]
        else:
            for j in range(n_parts):
                slots[found, lane] = j
                found += np.uintp(is_zero[row, j] & (psi[psi_row, j] != 0.0))
            for a in range(np.intp(found), bounded):
                slots[a, lane] = n_parts
            found = np.uintp(bounded)
            for j in range(n_parts):
                slots[found, lane] = j
                found += np.uintp(is_zero[row, j] & (psi[psi_row, j] == 0.0))
        for a in range(np.intp(found), k):
            slots[a, lane] = n_parts

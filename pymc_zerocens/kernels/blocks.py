"""Choosing the rows that run side by side, and reading their cells.

A zero is *bounded* unless its part cannot be present, which leaves its gap *free*. Rows with none,
one or two bounded zeros have integrals of their own. The others may share a block whatever their
counts: a row with too few is padded with free gaps that touch nothing.
"""

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lane_arrays import LANES, gather
from pymc_zerocens.kernels.lanes import WIDTH, Lanes, splat

# Rows are sorted in stretches that stay in the cache.
STRETCH = 4096
_LANE_NUMBERS = LANES.astype(float)[:, None].copy()


@leaf
def first_lanes(count: int) -> Lanes:
    """A mask of the first ``count`` lanes."""
    return gather(_LANE_NUMBERS, LANES, 0) < count


@leaf
def read(table: np.ndarray, rows: np.ndarray, j: int) -> Lanes:
    """A column of a table that has one row, or one for each."""
    return splat(table[0, j]) if len(table) == 1 else gather(table, rows, j)


@leaf
def _sort(keys: np.ndarray, n: int, source: np.ndarray, out: np.ndarray, ends: np.ndarray) -> int:
    """A stable counting sort, from the largest key down. Return that key."""
    for key in range(len(ends)):
        ends[key] = 0
    most = 0
    for i in range(n):
        ends[np.uintp(keys[i])] += 1
        most = max(most, keys[i])
    place = 0
    for key in range(most, -1, -1):
        ends[key], place = place, place + ends[key]
    for i in range(n):
        row = np.uintp(source[i])
        at = np.uintp(keys[row])
        out[np.uintp(ends[at])] = row
        ends[at] += 1
    return most


@leaf
def sort_rows(is_zero: np.ndarray, psi: np.ndarray, lists: np.ndarray, ends: np.ndarray) -> int:
    """Sort a stretch of rows; return a bound on the number of gaps in any of its blocks.

    ``lists`` gets the rows' order, and each row's numbers of bounded and of free zeros.
    """
    n, n_parts = is_zero.shape
    order, bounded, free, spare = lists[0], lists[1], lists[2], lists[3]
    for row in range(n):
        zeros = unbounded = 0
        for j in range(n_parts):
            zeros += is_zero[row, j]
        if len(psi) and zeros:
            own = psi[min(row, len(psi) - 1)]
            for j in range(n_parts):
                unbounded += is_zero[row, j] & (own[j] == 0.0)
        order[row] = spare[row] = row
        bounded[row], free[row] = zeros - unbounded, unbounded
    most_free = _sort(free, n, order, spare, ends) if len(psi) else 0
    return most_free + _sort(bounded, n, spare, order, ends)


@leaf
def next_block(lists: np.ndarray, first: int, n: int, rows: np.ndarray) -> tuple[int, int, int]:
    """Fill ``rows``, whose spare lanes repeat the last.

    Return the number of rows, and the block's numbers of bounded gaps and of all gaps.
    """
    order, bounded, free = lists[0], lists[1], lists[2]
    k, most_free = bounded[order[first]], 0
    count = min(WIDTH, n - first)
    while bounded[order[first + count - 1]] < min(k, 3):
        count -= 1
    for lane in range(WIDTH):
        rows[lane] = row = order[first + min(lane, count - 1)]
        most_free = max(most_free, free[np.uintp(row)])
    return count, k, k + most_free


@leaf
def find_slots(
    is_zero: np.ndarray, psi: np.ndarray, rows: np.ndarray, bounded: int, k: int, slots: np.ndarray
) -> None:
    """List each lane's zero parts, the free ones after the bounded. Padding is the part ``D``."""
    n_parts, one = is_zero.shape[1], np.uintp(1)
    for lane in range(WIDTH):
        row = np.uintp(rows[lane])
        own = min(row, np.uintp(len(psi)) - one)
        found = np.uintp(0)
        if k == bounded:
            for j in range(n_parts):
                slots[found, lane] = j
                found += is_zero[row, j]
        else:
            for j in range(n_parts):
                slots[found, lane] = j
                found += np.uintp(is_zero[row, j] & (psi[own, j] != 0.0))
            for a in range(np.intp(found), bounded):
                slots[a, lane] = n_parts
            found = np.uintp(bounded)
            for j in range(n_parts):
                slots[found, lane] = j
                found += np.uintp(is_zero[row, j] & (psi[own, j] == 0.0))
        for a in range(np.intp(found), k):
            slots[a, lane] = n_parts

"""Cutting a table's rows into pieces of about equal work, whose kernels can run side by side."""

from itertools import pairwise

import numpy as np

from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.cores import MOST_PIECES

# Work is counted in cells, of about 4 ns each. A zero adds about so many, and an open cell so many,
# by the timings in docs/performance.md.
_ZERO, _OPEN_CELL = 20, 75
# A piece takes at least about 0.4 ms, of which handing it to a thread costs a tenth. With fewer
# rows, too many of the kernels' lanes would be idle.
_LEAST_WORK, _FEWEST_ROWS = 100_000, 48


def pieces_of(points: Points, n_classes: int = 1) -> list[slice]:
    """Their number is a power of two, which two or four cores share evenly."""
    n_rows, n_parts = points.is_zero.shape
    work = n_parts + _ZERO * np.count_nonzero(points.is_zero, axis=1)
    if isinstance(points, CellPoints):
        work = work + _OPEN_CELL * np.maximum(points.n_open, 0)
    most = min(n_classes * work.sum() // _LEAST_WORK, n_rows // _FEWEST_ROWS, MOST_PIECES)
    n_pieces = 2 ** int(np.log2(max(most, 1)))
    cuts = np.searchsorted(np.cumsum(work), work.sum() * np.arange(1, n_pieces) / n_pieces)
    return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), n_rows])]

"""Which rows meet which quasi-random points, and into which averages they go."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.lanes import WIDTH

# A point is also used mirrored, so a block of the kernel's width holds this many.
FEWEST_POINTS = 2 * WIDTH


class Batches(NamedTuple):
    """Weighted rows, in batches of the kernel's width. A batch of one row fills all its lanes.

    Attributes
    ----------
    rows, weights : (batches, 1 or WIDTH)
    targets : (batches,)
        The average that each goes into. They count up from 0.
    starts : (batches,)
        The first block of points that each meets, of ``n_blocks`` that go round. A batch takes
        ``n_steps`` blocks, of which every second mirrors the one before.
    """

    rows: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    starts: np.ndarray
    n_steps: int
    n_blocks: int

    @property
    def n_targets(self) -> int:
        return int(self.targets[-1]) + 1

    def mass(self) -> np.ndarray:
        """The sum of each target's weights."""
        return np.bincount(self.targets, self.weights.sum(axis=1))

    def weighted(self, by_row: np.ndarray) -> "Batches":
        return self._replace(weights=self.weights * by_row[self.rows])

    def tiled(self, n_copies: int, n_rows: int) -> "Batches":
        """For so many versions of ``n_rows`` rows, one under another, at the same points."""
        copy = np.arange(n_copies).repeat(len(self.rows))
        return self._replace(
            rows=np.tile(self.rows, (n_copies, 1)) + n_rows * copy[:, None],
            weights=np.tile(self.weights, (n_copies, 1)),
            targets=np.tile(self.targets, n_copies) + self.n_targets * copy,
            starts=np.tile(self.starts, n_copies),
        )


@lru_cache(maxsize=4)
def each_row(n_rows: int, per_row: int, n_points: int) -> Batches:
    """An average for each row. Rows take turns at the points, so that their errors cancel."""
    rows, repeats = np.arange(n_rows), max(per_row // FEWEST_POINTS, 1)
    n_blocks = max(n_points // FEWEST_POINTS, repeats)
    return Batches(
        rows[:, None], np.ones((n_rows, 1)), rows, rows * repeats, per_row // WIDTH, n_blocks
    )

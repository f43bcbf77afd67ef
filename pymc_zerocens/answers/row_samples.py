"""Even samples of the fitted rows, in which each place meets one quasi-random point."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.tables.row_sample import GOLDEN


@dataclass(frozen=True)
class Strata:
    """The rows of each level, in an order that puts like rows together, with their ``weights``.

    A level's rows are ``order[ends[level] : ends[level + 1]]``.
    """

    order: np.ndarray
    ends: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, data: Data, by: pd.Series | None, moved: list[Hashable]) -> "Strata":
        """The finest groups sort first, and the columns that are ``moved`` last."""
        level = np.zeros(data.n_rows, int) if by is None else by.cat.codes.to_numpy()
        table = data.table[data.columns].reset_index(drop=True)
        n_groups = {name: table[name].nunique() for name in data.levelled}
        columns = sorted(table, key=lambda name: (name in moved, -n_groups.get(name, 0)))
        order = table.sort_values(columns).index.to_numpy()
        order = order[np.argsort(level[order], kind="stable")]
        return cls(order, np.append(0, np.bincount(level).cumsum()), data.row_weights[order])

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.ends)

    @cached_property
    def _running(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.weights))

    def mass(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The weight of each of these stretches of `order`."""
        return np.asarray(self._running[stops] - self._running[starts])

    def sample(
        self, starts: np.ndarray, stops: np.ndarray, size: int, turn: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of these stretches in proportion to their weights, and the weights that they get.

        Both are (stretch, size). Each ``turn`` gives another sample. In a stretch that is no longer
        than the sample, a row that is sure to be taken gets just its weight.
        """
        is_short, mass = (stops - starts <= size)[:, None], self.mass(starts, stops)[:, None]
        place = np.arange(size)
        # In a long stretch the offset varies, or it could fall in step with groups of one size.
        offset = ((turn + 1) * GOLDEN + place * ~is_short * 2**0.5) % 1
        at = np.searchsorted(
            self._running, self._running[starts, None] + mass * (place + offset) / size
        )
        at = np.clip(at - 1, starts[:, None], stops[:, None] - 1)
        _, where, times = np.unique(at.ravel(), return_inverse=True, return_counts=True)
        expected = self.weights[at] / mass * size
        is_sure = is_short & (expected > 1 - 1e-9)
        return self.order[at], np.where(is_sure, expected / times[where].reshape(at.shape), 1.0)

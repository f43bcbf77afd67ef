"""What a formula makes of rows: common columns, and a sparse block for each pooled term."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

Selection = np.ndarray | list[int] | slice
# A gap within this share of a step of a whole number of them counts as that. February needs 0.1.
_SLACK = 0.125


@dataclass(frozen=True)
class Times:
    """The levels of a path, by ``unit`` and then by ``time``, in multiples of ``step``.

    They are a regular grid if each gap within a unit is a whole number of steps.
    """

    unit: np.ndarray
    time: np.ndarray
    step: float
    is_regular: bool = False

    @classmethod
    def distinct(
        cls, unit: np.ndarray, time: np.ndarray, step: float
    ) -> tuple["Times", np.ndarray]:
        """The different pairs, and where each given one is among them."""
        keys, where = np.unique(cls(unit, time, step).keys, return_inverse=True)
        return cls(keys.real.astype(int), keys.imag.copy(), step), where

    @property
    def keys(self) -> np.ndarray:
        """Complex numbers, which NumPy sorts as the levels are: by the real part first."""
        return np.asarray(self.unit + 1j * self.time)

    @property
    def gaps(self) -> np.ndarray:
        """The time since the unit's last level. At its first, that is infinite."""
        return np.where(np.diff(self.unit, prepend=-1), np.inf, np.diff(self.time, prepend=0))

    def autocorrelation(self, path: np.ndarray) -> np.ndarray:
        """That of each column of ``path`` about zero, between levels that are one step apart."""
        later = np.flatnonzero(whole_steps(self.gaps)[0] == 1)
        now, before = path[later], path[later - 1]
        squares = np.sum(now**2 + before**2, axis=0) / 2
        return np.asarray(0.999 * np.sum(now * before, axis=0) / (squares + 1e-300))

    def take(self, which: np.ndarray) -> "Times":
        return replace(self, unit=self.unit[which], time=self.time[which])

    def nearest(self, chosen: np.ndarray) -> np.ndarray:
        """For each level, the nearest of the ``chosen`` in its unit, or itself if there is none."""
        levels, gaps = self.take(chosen).around(self)
        found = np.flatnonzero(chosen)[np.choose(gaps.argmin(axis=0), levels)]
        return np.where(np.isfinite(gaps).any(axis=0), found, np.arange(len(found)))

    def around(self, others: "Times") -> tuple[np.ndarray, np.ndarray]:
        """The levels just before and after each of the others, and the gaps to them: (2, others).

        A gap is infinite where the unit has no such level.
        """
        at = np.searchsorted(self.keys, others.keys) + np.array([[-1], [0]])
        levels = at.clip(0, len(self.unit) - 1)
        exists = (levels == at) & (self.unit[levels] == others.unit)
        return levels, np.where(exists, np.abs(self.time[levels] - others.time), np.inf)


@dataclass(frozen=True)
class PooledTerm:
    """One vector over the parts for each level of ``factor``, such as ``1|region``.

    ``kind`` names its class in model/terms. The levels of a smooth are the functions of its basis,
    and those of a path are the ``times`` of each level of ``by``.
    """

    name: str
    factor: str
    levels: list[str]
    kind: str = "group"
    times: Times | None = None
    by: str = ""


@dataclass(frozen=True)
class Design:
    """Rows as the model sees them.

    ``pooled`` has a sparse block for each pooled term, with a column for each of its levels.
    Columns past the known levels stand for groups that were not seen. For a path they stand for
    the ``new_times``, which are under its name.
    """

    matrix: np.ndarray
    pooled: tuple[csr_array, ...] = ()
    new_times: Mapping[str, Times] = field(default_factory=dict)

    def take(self, which: Selection) -> "Design":
        return Design(
            self.matrix[which], tuple(block[which] for block in self.pooled), self.new_times
        )

    def sparse(self) -> csr_array:
        """The common columns, and then a column for each level of each pooled term."""
        return hstack([csr_array(self.matrix), *self.pooled], "csr")

    def keys(self) -> np.ndarray:
        """A dense matrix whose rows are equal where those of the design are."""
        columns = [self.matrix]
        for block in self.pooled:  # every row of a block stores equally many entries
            shape = len(self.matrix), block.nnz // max(len(self.matrix), 1)
            columns += [block.indices.reshape(shape), block.data.reshape(shape)]
        return np.hstack(columns)

    def distinct(self) -> tuple["Design", np.ndarray]:
        """The different rows, and where each original row is among them."""
        first, where = distinct_rows(self.keys())
        return self.take(first), where


def whole_steps(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gaps, rounded where they are about a whole number of steps; and where that is so."""
    is_whole = np.isclose(gaps, whole := np.maximum(gaps.round(), 1), rtol=0, atol=_SLACK)
    return np.where(is_whole, whole, gaps), is_whole


def distinct_rows(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each different row, and where each row is among those."""
    keys = np.ascontiguousarray(keys + 0)  # rows are compared as bytes, so −0.0 must become 0.0
    rows = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
    where = pd.factorize(np.unique(rows, return_inverse=True)[1])[0]
    return np.unique(where, return_index=True)[1], where


def sparse_block(values: np.ndarray, codes: np.ndarray, n_levels: int) -> csr_array:
    """Each row's ``values`` in the columns of its level. Zeros are stored too."""
    n_rows, width = values.shape
    columns = (width * codes[:, None] + np.arange(width)).ravel()
    shape = n_rows, width * max(n_levels, codes.max(initial=0) + 1)
    return csr_array((values.flatten(), columns, width * np.arange(n_rows + 1)), shape)

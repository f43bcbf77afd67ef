"""Blocks on Dask. Its scheduler places the work, and recomputes what a lost worker held."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from pymc_zerocens.tables.blocks import Totals, add_up, pack
from pymc_zerocens.tables.reading import select

_Partition: TypeAlias = pd.DataFrame | np.ndarray
_T = TypeVar("_T")
# So many results are in one worker's memory at once.
_MERGED = 16


@dataclass(frozen=True)
class DaskBlocks:
    items: Sequence[Delayed]

    def _each(self, function: Callable[..., object], args: Sequence[object]) -> list[Delayed]:
        task, shared = dask.delayed(function, pure=False), [*map(_as_it_is, args)]
        return [task(item, *shared) for item in self.items]

    def lazily(self, function: Callable[..., object], *args: object) -> "DaskBlocks":
        """As `map`, but each use works the blocks out again, so they need not fit in memory."""
        return DaskBlocks(self._each(function, args))

    def reduce(
        self, function: Callable[..., _T], merge: Callable[[Sequence[_T]], _T], *args: object
    ) -> _T:
        """Merge the blocks' results a few at a time, in their order."""
        tasks, join = self._each(function, args), dask.delayed(merge, pure=False)
        while len(tasks) > 1:
            tasks = [join(tasks[i : i + _MERGED]) for i in range(0, len(tasks), _MERGED)]
        return cast(_T, tasks[0].compute())

    def map(self, function: Callable[..., object], *args: object) -> "DaskBlocks":
        return DaskBlocks(dask.persist(*self._each(function, args)))

    def sum(self, function: Callable[..., Totals], *args: object) -> Totals:
        return self.reduce(function, add_up, *args)

    def pair(self, others: Sequence[object]) -> "DaskBlocks":
        others = [x if dask.is_dask_collection(x) else _as_it_is(x) for x in others]
        return DaskBlocks(
            [dask.delayed(pack)(*two) for two in zip(self.items, others, strict=True)]
        )

    def only(self, wanted: Sequence[bool]) -> "DaskBlocks":
        return DaskBlocks([item for item, is_wanted in zip(self.items, wanted) if is_wanted])


def _as_it_is(value: object) -> Delayed:
    return dask.delayed(value, traverse=False, pure=False)


@dataclass(frozen=True)
class Partitions:
    """A Dask table's partitions that have rows, read once. ``columns`` is None for an array.

    Dask cuts a table anew for each query, so all that is said of them comes from these very pieces.
    """

    blocks: DaskBlocks
    lengths: list[int]
    columns: pd.Index | None

    @classmethod
    def of(cls, table: Any, name: str) -> "Partitions":
        if table.ndim != 2:
            raise ValueError(f"{name} must have rows and columns, not {table.ndim} dimensions.")
        columns = getattr(table, "columns", None)
        if columns is None:
            table = table.copy().compute_chunk_sizes() if np.isnan(table.shape[1]) else table
            pieces = list(table.rechunk({1: -1}).to_delayed().ravel())
        else:
            pieces = table.to_delayed()
        blocks = DaskBlocks(dask.persist(*pieces))
        (lengths,) = blocks.sum(_length)
        if not any(lengths):
            raise ValueError(f"{'The table' if name == 'x' else name} has no rows.")
        return cls(blocks.only(lengths), [length for length in lengths if length], columns)

    def __len__(self) -> int:
        return sum(self.lengths)

    @property
    def cuts(self) -> list[slice]:
        ends = np.cumsum(self.lengths).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def index(self) -> pd.Index | None:
        """The rows' labels, brought into memory."""
        if self.columns is None:
            return None
        first, *rest = self.blocks.sum(_index)[0]
        return first.append(rest)

    def split_off(self, name: Hashable) -> tuple[pd.Series, "Partitions"]:
        """One column in memory, and the partitions without it."""
        assert self.columns is not None
        select(pd.DataFrame(columns=self.columns), [name])
        rest = replace(
            self, blocks=self.blocks.map(_without, name), columns=self.columns.drop(name)
        )
        return pd.concat(self.blocks.sum(_column, name)[0]), rest

    def rows(self, cut: slice) -> Delayed:
        """Consecutive rows, which may cross partitions, as a task."""
        pieces = [
            dask.delayed(_rows)(item, max(cut.start - cuts.start, 0), cut.stop - cuts.start)
            for item, cuts in zip(self.blocks.items, self.cuts)
            if cuts.start < cut.stop and cut.start < cuts.stop
        ]
        return dask.delayed(_join)(*pieces)


def _length(piece: _Partition) -> tuple[list[int]]:
    return ([len(piece)],)


def _index(piece: pd.DataFrame) -> tuple[list[pd.Index]]:
    return ([piece.index],)


def _column(piece: pd.DataFrame, name: Hashable) -> tuple[list[pd.Series]]:
    return ([piece[name]],)


def _without(piece: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    return piece.drop(columns=[name])


def _rows(piece: _Partition, start: int, stop: int) -> _Partition:
    return getattr(piece, "iloc", piece)[start:stop]


def _join(*pieces: _Partition) -> _Partition:
    return pd.concat(pieces) if isinstance(pieces[0], pd.DataFrame) else np.concatenate(pieces)

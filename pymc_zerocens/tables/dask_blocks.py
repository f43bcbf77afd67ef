"""Blocks on Dask. Its scheduler places the work, and recomputes what a lost worker held."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from pymc_zerocens.tables.blocks import Totals, add_up, pack
from pymc_zerocens.tables.reading import with_columns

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
    """A Dask table's partitions that have rows, read once. An array's become DataFrames.

    Dask cuts a table anew for each query, so all that is said of them comes from these very pieces.
    """

    blocks: DaskBlocks
    cuts: list[slice]
    columns: pd.Index

    @classmethod
    def of(cls, table: Any, name: str) -> "Partitions":
        if table.ndim != 2:
            raise ValueError(f"{name} must have rows and columns, not {table.ndim} dimensions.")
        if is_array := not hasattr(table, "columns"):
            table = table.copy().compute_chunk_sizes() if np.isnan(table.shape[1]) else table
        pieces = table.rechunk({1: -1}).to_delayed().ravel() if is_array else table.to_delayed()
        blocks = DaskBlocks(dask.persist(*pieces))
        (lengths,) = blocks.sum(_length)
        if not any(lengths):
            raise ValueError(f"{'The table' if name == 'x' else name} has no rows.")
        ends = np.cumsum([length for length in lengths if length]).tolist()
        blocks, cuts = blocks.only(lengths), list(map(slice, [0, *ends], ends))
        if is_array:
            return cls(blocks.pair(cuts).lazily(_numbered), cuts, pd.RangeIndex(table.shape[1]))
        return cls(blocks, cuts, table.columns)

    def __len__(self) -> int:
        return int(self.cuts[-1].stop)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.columns)

    def to_delayed(self) -> Sequence[Delayed]:
        return self.blocks.items

    @cached_property
    def index(self) -> pd.Index:
        """The rows' labels, brought into memory."""
        first, *rest = self.blocks.sum(_index)[0]
        return first.append(rest)

    def rows(self, cut: slice) -> Delayed:
        """Consecutive rows, which may cross partitions, as a task."""
        pieces = [
            item.iloc[max(cut.start - held.start, 0) : cut.stop - held.start]
            for item, held in zip(self.blocks.items, self.cuts)
            if held.start < cut.stop and cut.start < held.stop
        ]
        return dask.delayed(pd.concat)(pieces)

    def with_columns(
        self, matrix: "Partitions | np.ndarray | None", names: list[str],
        others: Mapping[Hashable, np.ndarray],
    ) -> "Partitions":  # fmt: skip
        """As `reading.with_columns`."""
        rows = [
            matrix.rows(cut) if isinstance(matrix, Partitions) else names and matrix[cut]  # type: ignore[index]
            for cut in self.cuts
        ]
        beside = [{name: column[cut] for name, column in others.items()} for cut in self.cuts]
        blocks = self.blocks.pair(rows).pair(beside).map(_with_columns, names)
        return Partitions(blocks, self.cuts, pd.Index([*self.columns, *names, *others], object))


def _length(piece: pd.DataFrame | np.ndarray) -> tuple[list[int]]:
    return ([len(piece)],)


def _index(piece: pd.DataFrame) -> tuple[list[pd.Index]]:
    return ([piece.index],)


def _numbered(pair: tuple[np.ndarray, slice]) -> pd.DataFrame:
    return pd.DataFrame(pair[0], range(pair[1].start, pair[1].stop), copy=False)


def _with_columns(pairs: Any, names: list[str]) -> pd.DataFrame:
    (frame, matrix), others = pairs
    return with_columns(frame, matrix, names, others)

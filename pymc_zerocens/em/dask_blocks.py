"""Blocks on Dask. Its scheduler places the work, and recomputes what a lost worker held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from pymc_zerocens.em.blocks import add_up


@dataclass(frozen=True)
class DaskBlocks:
    items: Sequence[Any]

    @classmethod
    def split(cls, x: Any, design: Any) -> "DaskBlocks":
        """Blocks of ``(x, design, first row)``, cut where the partitions of ``x`` end."""
        if x.ndim != 2:
            raise ValueError(f"x must have rows and columns, but it has {x.ndim} dimensions.")
        pieces, lengths = _partitions(x)
        ends = np.cumsum(lengths).tolist()
        starts = [0, *ends[:-1]]
        designs: list[Any] = [None] * len(pieces)
        if design is not None:
            if hasattr(design, "to_dask_array"):
                design = design.to_dask_array(lengths=True)
            elif dask.is_dask_collection(design):
                design = _with_known_chunks(design)
            if len(design) != ends[-1]:
                raise ValueError(f"design has {len(design):,} rows, but x has {ends[-1]:,}.")
            designs = [design[start:end] for start, end in zip(starts, ends)]
        blocks = zip(pieces, designs, starts, lengths)
        return cls([dask.delayed(_pack)(*block) for *block, length in blocks if length])

    def _each(self, function: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
        task = dask.delayed(function, pure=False)
        return [task(item, *args) for item in self.items]

    def map(self, function: Callable[..., Any], *args: Any) -> "DaskBlocks":
        return DaskBlocks(dask.persist(*self._each(function, args)))

    def sum(self, function: Callable[..., Sequence[Any]], *args: Any) -> tuple[Any, ...]:
        return add_up(dask.compute(*self._each(function, args)))


def _pack(*block: Any) -> tuple[Any, ...]:
    return block


def _with_known_chunks(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _partitions(x: Any) -> tuple[list[Any], list[int]]:
    if hasattr(x, "map_partitions"):
        return x.to_delayed(), x.map_partitions(len).compute().tolist()
    x = _with_known_chunks(x).rechunk({1: -1})
    return list(x.to_delayed().ravel()), list(x.chunks[0])

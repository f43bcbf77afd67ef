"""A table as blocks of rows, in this process or on a Dask cluster.

Work on a long table only ever maps a function over the blocks and adds up the results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from pymc_zerocens.matrices import Matrix

# Small enough for a block to stay in the cache, and for Ctrl-C to be seen between blocks.
_BLOCK_CELLS = 2**17

# What a block adds to a total: numbers, arrays, or lists to be joined.
Totals: TypeAlias = tuple[Any, ...]


@dataclass(frozen=True)
class Block:
    """Valid amounts, and their rows of the design: dense, sparse, or None for an intercept."""

    amounts: np.ndarray
    design: Matrix | None

    def take(self, rows: np.ndarray | slice) -> "Block":
        return Block(self.amounts[rows], None if self.design is None else self.design[rows])


class Blocks(Protocol):
    def map(self, function: Callable[..., object], *args: object) -> "Blocks":
        """Keep ``function(block, *args)`` for each block, where that block is."""

    def sum(self, function: Callable[..., Totals], *args: object) -> Totals:
        """Add up the tuples ``function(block, *args)``, place by place and in the blocks' order."""

    def pair(self, others: Sequence[object]) -> "Blocks":
        """Each block in a tuple with its own one of the ``others``."""

    def only(self, wanted: Sequence[bool]) -> "Blocks":
        """The blocks that are wanted."""


def cuts_of(blocks: Blocks) -> list[slice]:
    """Where the rows of each `Block` lie in the whole table."""
    ends = np.cumsum(blocks.sum(_length)[0]).tolist()
    return list(map(slice, [0, *ends], ends))


def _length(block: Block) -> tuple[list[int]]:
    return ([len(block.amounts)],)


def pack(*items: object) -> tuple[object, ...]:
    return items


def add_up(results: Sequence[Totals]) -> Totals:
    return tuple(sum(place[1:], place[0]) for place in zip(*results))


@dataclass(frozen=True)
class LocalBlocks:
    items: Sequence[object]

    @classmethod
    def split(cls, amounts: np.ndarray, design: Matrix | None) -> "LocalBlocks":
        step = _BLOCK_CELLS // amounts.shape[1]
        whole = Block(amounts, design)
        return cls([whole.take(slice(at, at + step)) for at in range(0, len(amounts), step)])

    def map(self, function: Callable[..., object], *args: object) -> "LocalBlocks":
        return LocalBlocks([function(item, *args) for item in self.items])

    def sum(self, function: Callable[..., Totals], *args: object) -> Totals:
        total = function(self.items[0], *args)
        for item in self.items[1:]:
            total = add_up([total, function(item, *args)])
        return total

    def pair(self, others: Sequence[object]) -> "LocalBlocks":
        return LocalBlocks(list(zip(self.items, others, strict=True)))

    def only(self, wanted: Sequence[bool]) -> "LocalBlocks":
        return LocalBlocks([item for item, is_wanted in zip(self.items, wanted) if is_wanted])


def is_dask(table: object) -> bool:
    return not isinstance(table, pd.DataFrame) and hasattr(table, "to_delayed")


def uniforms_from(first: int, n: int) -> np.ndarray:
    """The random numbers of ``n`` rows, from the position ``first`` on."""
    return np.random.Generator(np.random.PCG64(0).advance(first)).random(n)

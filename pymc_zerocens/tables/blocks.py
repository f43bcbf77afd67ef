"""A table as blocks of rows, in this process or on a Dask cluster.

Work on a long table only ever maps a function over the blocks and adds up the results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

# What a block adds to a total: numbers, arrays, or lists to be joined.
Totals: TypeAlias = tuple[Any, ...]


class Blocks(Protocol):
    def map(self, function: Callable[..., object], *args: object) -> "Blocks":
        """Keep ``function(block, *args)`` for each block, where that block is."""

    def sum(self, function: Callable[..., Totals], *args: object) -> Totals:
        """Add up the tuples ``function(block, *args)``, place by place and in the blocks' order."""

    def pair(self, others: Sequence[object]) -> "Blocks":
        """Each block in a tuple with its own one of the ``others``."""

    def only(self, wanted: Sequence[bool]) -> "Blocks":
        """The blocks that are wanted."""


def pack(*items: object) -> tuple[object, ...]:
    return items


def add_up(results: Sequence[Totals]) -> Totals:
    return tuple(sum(place[1:], place[0]) for place in zip(*results))


@dataclass(frozen=True)
class LocalBlocks:
    items: Sequence[object]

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


# A seed that nobody types: a column simulated from the same seed would decide the rows taken.
_STREAM = 0x5A45524F43454E53


def is_dask(table: object) -> bool:
    return not isinstance(table, pd.DataFrame) and hasattr(table, "to_delayed")


def uniforms_from(first: int, n: int) -> np.ndarray:
    """The random numbers of ``n`` rows, from the position ``first`` on."""
    return np.random.Generator(np.random.PCG64(_STREAM).advance(first)).random(n)

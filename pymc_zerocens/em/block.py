"""The blocks of rows that EM works through."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.matrices import Matrix
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks

# Small enough for a block to stay in the cache, and for Ctrl-C to be seen between blocks.
_BLOCK_CELLS = 2**17


@dataclass(frozen=True)
class Block:
    """What was seen of some rows, and their design: dense, sparse, or None for an intercept."""

    observed: Observation
    design: Matrix | None

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: np.ndarray | slice) -> "Block":
        return Block(self.observed.take(rows), None if self.design is None else self.design[rows])

    def split(self) -> LocalBlocks:
        step = _BLOCK_CELLS // self.observed.shape[1]
        return LocalBlocks([self.take(slice(at, at + step)) for at in range(0, len(self), step)])


def cuts_of(blocks: Blocks) -> list[slice]:
    """Where the rows of each `Block` lie in the whole table."""
    ends = np.cumsum(blocks.sum(_length)[0]).tolist()
    return list(map(slice, [0, *ends], ends))


def _length(block: Block) -> tuple[list[int]]:
    return ([len(block)],)

"""The model's `Data` as the blocks that EM works through, in this process or on Dask."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.design.hurdle import Hurdle
from pymc_zerocens.design.sample import SEARCH_ROWS, sample_of, search_sample
from pymc_zerocens.model.priors.defaults import typical_size
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks, Totals

# Small enough for a block to stay in the cache, and for Ctrl-C to be seen between blocks.
_BLOCK_CELLS = 2**17
# A search on more than this share of the rows saves too little to pay for the finish.
_LARGEST_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows. ``weights`` are None if each row counts once."""

    observed: Observation
    designs: Designs
    weights: np.ndarray | None

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: np.ndarray | slice) -> "Block":
        weights = None if self.weights is None else self.weights[rows]
        return Block(self.observed.take(rows), self.designs.take(rows), weights)


@dataclass(frozen=True, eq=False)
class RowBlocks:
    """``blocks`` stand for ``n_rows`` rows, to which their weights sum. So do the counts, by part.

    ``data`` says what the model is. It has the same rows or, if those are on Dask, their sample.
    ``pulls`` has the precision of each pooled effect in the pilot, in rows.
    """

    data: Data
    blocks: Blocks
    n_rows: int
    n_zeros: np.ndarray
    n_available: np.ndarray
    pulls: np.ndarray
    is_weighted: bool

    @classmethod
    def of(cls, data: Data, whole: Blocks | None = None) -> "RowBlocks":
        """``whole`` has all rows as blocks of `Data`, if ``data`` is a sample of them."""
        if whole is None:
            is_weighted = data.weights is not None and bool(np.ptp(data.weights))
            blocks: Blocks = _split(data, data.weights if is_weighted else None)
        else:
            blocks, is_weighted = whole.map(_block, data.is_weighted), data.is_weighted
        n_rows, total_weight, n_zeros, n_available = blocks.sum(_counts)
        if whole is not None and is_weighted:
            blocks = blocks.map(_rescaled, n_rows / total_weight)
        pooled = data.designs.mean.pooled
        pulls = np.repeat([typical_size(z) ** 2 for z in pooled], [z.shape[1] for z in pooled])
        return cls(data, blocks, n_rows, n_zeros, n_available, pulls, is_weighted)

    @property
    def n_unexplained(self) -> np.ndarray:
        """The zeros of each part where it is available."""
        return self.n_zeros - (self.n_rows - self.n_available)

    def with_constant_hurdle(self) -> "RowBlocks":
        """With one chance of presence for each part that has a zero which no rule explains."""
        data, has_zero = self.data, self.n_unexplained > 0
        if not has_zero.any():
            return self
        hurdle = Hurdle.learn({"1": None}, data.table, list(data.parts), has_zero)
        return replace(self, data=replace(data, hurdle=hurdle))

    def samples(self) -> Iterator[tuple["RowBlocks", float]]:
        """The smaller and then the larger sample of a long table, each with its share of the rows.

        A sample's row stands for several, but tells of its level as one does. So the pooled
        effects' pulls rise with the weights.
        """
        most = _LARGEST_SHARE * self.n_rows
        if most < SEARCH_ROWS:
            return
        larger = sample_of(self.data)
        for sample in search_sample(larger), larger:
            if sample.n_rows <= most:
                share = sample.n_rows / self.n_rows
                blocks = _split(sample, sample.row_weights / share)
                yield (
                    replace(self, blocks=blocks, pulls=self.pulls / share, is_weighted=True),
                    share,
                )


def _split(data: Data, weights: np.ndarray | None) -> LocalBlocks:
    whole, step = Block(data.observed, data.designs, weights), _BLOCK_CELLS // len(data.parts)
    return LocalBlocks([whole.take(slice(at, at + step)) for at in range(0, len(whole), step)])


def _block(data: Data, is_weighted: bool) -> Block:
    return Block(data.observed, data.designs, data.weights if is_weighted else None)


def _rescaled(block: Block, factor: float) -> Block:
    assert block.weights is not None
    return replace(block, weights=block.weights * factor)


def _counts(block: Block) -> Totals:
    (n, n_parts), available = block.observed.shape, block.designs.available
    n_zeros = (np.ones(n) @ block.observed.is_zero).astype(int)
    n_available = np.full(n_parts, n) if available is None else available.sum(axis=0)
    return n, n if block.weights is None else block.weights.sum(), n_zeros, n_available

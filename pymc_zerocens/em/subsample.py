"""Weighted samples of a long table's rows, on which EM searches before it finishes on all.

Each row is taken independently with the chance ``π`` of tables/row_sample.py, and has the weight
``1 / π``, so that the sample's log-likelihood estimates the whole table's (Horvitz and Thompson's
estimator). A row's random number follows from its position alone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from pymc_zerocens.em.block import Block, cuts_of
from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.known import RowData
from pymc_zerocens.matrices import Matrix, dense
from pymc_zerocens.tables import row_sample
from pymc_zerocens.tables.blocks import Totals, uniforms_from

# So many ordinary rows put the power within about 0.02 on the real tables.
_FEWEST_ROWS = 2000
# Each sample has this many times the rows of the one before, and so has the table of the last.
_GROWTH = 8
# A search on more than this share of the rows saves too little to pay for the finish.
_LARGEST_SHARE = 0.4
# A pooled level with fewer rows in the sample would fit them exactly, and hide their variance.
_FEWEST_IN_LEVEL = 5

_Rows = tuple[Block, RowData]


def subsamples(
    table: Intake, known: RowData, n_pooled: int
) -> Iterator[tuple[Intake, RowData, float]]:
    """Ever more of the rows, with their weights and their share of all. A short table has none.

    The counts of rows and of zeros stay those of the whole table, for which the rows stand.
    """
    n = table.n_rows
    if n * _LARGEST_SHARE < _FEWEST_ROWS:
        return
    pairs, weights = known.beside(table.blocks), known.weights_of(n)
    pooled_rows, *sums = pairs.sum(_sums, n_pooled)
    placed = pairs.pair([cut.start for cut in cuts_of(table.blocks)])
    for step in range(max(round(math.log(n / _FEWEST_ROWS, _GROWTH)), 1), 0, -1):
        size = max(n / _GROWTH**step, _FEWEST_ROWS)
        pooled = pooled_rows * size / n >= _FEWEST_IN_LEVEL
        blocks, rows, chances = placed.sum(_take, row_sample.Plan(size, tuple(sums)), pooled)
        if len(rows := np.concatenate(rows)) > _LARGEST_SHARE * n:
            return
        counts = weights[rows] / np.concatenate(chances)
        some = replace(table, blocks=_join(blocks).split(), design=None)
        yield some, replace(known.take(rows), weights=counts * (n / counts.sum())), len(rows) / n


def _arrays(pair: _Rows, n_pooled: int) -> tuple[list[Matrix], np.ndarray, np.ndarray]:
    """What tables/row_sample.py takes: the common columns of each design."""
    block, known = pair
    designs: list[Matrix] = [X for X in (known.hurdle, known.spread) if X is not None]
    if block.design is not None:
        designs.append(dense(block.design[:, : block.design.shape[1] - n_pooled]))
    return designs, block.observed.is_seen, known.weights_of(len(block))


def _sums(pair: _Rows, n_pooled: int) -> Totals:
    design, in_levels = pair[0].design, np.empty(0)
    if design is not None and n_pooled:
        in_levels = np.ones(len(pair[0])) @ (design[:, -n_pooled:] != 0)
    return in_levels, *row_sample.sums(*_arrays(pair, n_pooled))


def _take(
    placed: tuple[_Rows, int], plan: row_sample.Plan, pooled: np.ndarray
) -> tuple[list[Block], list[np.ndarray], list[np.ndarray]]:
    """A block's chosen rows, their positions in the table, and their chances.

    ``pooled`` marks the levels that stay.
    """
    pair, first = placed
    chances = plan.chances(*_arrays(pair, len(pooled)))
    rows = np.flatnonzero(uniforms_from(first, len(chances)) < chances)
    taken = pair[0].take(rows)
    if taken.design is not None and len(pooled):
        kept = np.append(np.ones(taken.design.shape[1] - len(pooled)), pooled)
        taken = replace(taken, design=taken.design @ scipy.sparse.diags_array(kept))
    return [taken], [first + rows], [chances[rows]]


def _join(blocks: list[Block]) -> Block:
    designs: list[Matrix] = [block.design for block in blocks if block.design is not None]
    design = None
    if designs:
        is_sparse = scipy.sparse.issparse(designs[0])
        design = scipy.sparse.vstack(designs, "csr") if is_sparse else np.vstack(designs)
    return Block(blocks[0].observed.join([block.observed for block in blocks]), design)

"""Weighted samples of a long table's rows, on which EM searches before it finishes on all.

Each row is taken independently with a chance ``π``, and has the weight ``1 / π``, so that the
sample's log-likelihood estimates the whole table's (Horvitz and Thompson's estimator). ``π`` is
larger for a row that tells much of one parameter: one with a rare part, a rare zero, or a high
leverage in a design. A row's random number follows from its position alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.known import RowData
from pymc_zerocens.matrices import Matrix, dense
from pymc_zerocens.tables.blocks import Block, LocalBlocks, cuts_of, uniforms_from

# So many ordinary rows put the power within about 0.02 on the real tables.
_FEWEST_ROWS = 2000
# Each sample has this many times the rows of the one before, and so has the table of the last.
_GROWTH = 8
# The rows to expect for each direction of a design, and at least for each rare part and rare zero.
_ROWS_EACH = 30
# A search on more than this share of the rows saves too little to pay for the finish.
_LARGEST_SHARE = 0.4


def subsamples(
    table: Intake, known: RowData, n_pooled: int
) -> Iterator[tuple[Intake, RowData, float]]:
    """Ever more of the rows, with their weights and their share of all. A short table has none.

    The counts of rows and of zeros stay those of the whole table, for which the rows stand.
    """
    n = table.n_rows
    if n * _LARGEST_SHARE < _FEWEST_ROWS:
        return
    weights, least = known.weights_of(n), np.zeros(n)
    for X in known.hurdle, known.spread:
        if X is not None:
            least = np.maximum(least, _ROWS_EACH * _leverages(X, np.linalg.pinv(X.T @ X)))
    gram, pooled_rows = table.blocks.sum(_design_sums, n_pooled)
    for step in range(max(round(math.log(n / _FEWEST_ROWS, _GROWTH)), 1), 0, -1):
        size = max(n / _GROWTH**step, _FEWEST_ROWS)
        rare_rows = max(_ROWS_EACH, size / (2 * len(table.zero_counts)))
        # A level with few rows in the sample would fit them exactly, and hide their variance.
        pooled = pooled_rows * size / n >= 5
        plan = _Plan(table.zero_counts, n, rare_rows, np.linalg.pinv(gram), pooled)
        chances = np.maximum(size / n * weights, least)
        own = [(cut.start, chances[cut]) for cut in cuts_of(table.blocks)]
        blocks, rows, taken = table.blocks.pair(own).sum(_take, plan)
        rows, blocks = np.concatenate(rows), [block for block in blocks if len(block.amounts)]
        if len(rows) > _LARGEST_SHARE * n:
            return
        counts = weights[rows] / np.concatenate(taken)
        some = replace(table, blocks=_join(blocks), design=None)
        yield some, replace(known.take(rows), weights=counts * (n / counts.sum())), len(rows) / n


@dataclass(frozen=True)
class _Plan:
    """What a block needs to know of the whole table. ``pooled`` marks the levels that stay."""

    zero_counts: np.ndarray
    n_rows: int
    rare_rows: float
    inverse_gram: np.ndarray
    pooled: np.ndarray


def _common(block: Block, n_pooled: int) -> np.ndarray:
    if block.design is None:
        return np.ones((len(block.amounts), 1))
    return dense(block.design[:, : block.design.shape[1] - n_pooled])


def _design_sums(block: Block, n_pooled: int) -> tuple[np.ndarray, np.ndarray]:
    X = _common(block, n_pooled)
    if block.design is None or not n_pooled:
        return X.T @ X, np.empty(0)
    return X.T @ X, np.ones(len(X)) @ (block.design[:, -n_pooled:] != 0)


def _leverages(X: np.ndarray, inverse_gram: np.ndarray) -> np.ndarray:
    """``xᵀ (XᵀX)⁻¹ x``, which is at least ``1 / r`` in a level that has ``r`` rows."""
    return np.einsum("ij,ij->i", X @ inverse_gram, X)


def _take(
    pair: tuple[Block, tuple[int, np.ndarray]], plan: _Plan
) -> tuple[list[Block], list[np.ndarray], list[np.ndarray]]:
    """A block's chosen rows, their positions in the table, and their chances."""
    block, (first, chances) = pair
    alike = np.where(block.amounts == 0, plan.zero_counts, plan.n_rows - plan.zero_counts)
    leverages = _leverages(_common(block, len(plan.pooled)), plan.inverse_gram)
    chances = np.max([chances, plan.rare_rows / alike.min(axis=1), _ROWS_EACH * leverages], axis=0)
    rows = np.flatnonzero(uniforms_from(first, len(chances)) < chances)
    design = None if block.design is None else block.design[rows]
    if design is not None and len(plan.pooled):
        design = design @ scipy.sparse.diags_array(
            np.append(np.ones(len(plan.inverse_gram)), plan.pooled)
        )
    return [Block(block.amounts[rows], design)], [first + rows], [np.minimum(chances[rows], 1)]


def _join(blocks: list[Block]) -> LocalBlocks:
    designs: list[Matrix] = [block.design for block in blocks if block.design is not None]
    design = None
    if designs:
        is_sparse = scipy.sparse.issparse(designs[0])
        design = scipy.sparse.vstack(designs, "csr") if is_sparse else np.vstack(designs)
    return LocalBlocks.split(np.vstack([block.amounts for block in blocks]), design)

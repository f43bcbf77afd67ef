"""The weighted sample that stands for a long table. See "Long tables" in docs/internals.md.

A row's rank is a uniform number ``u``, which follows from its position, over its weight. A set of
rows with a quota of k gives the k of lowest rank, and the next rank times a member's weight is that
member's chance. A row's chance ``π`` is the largest over its sets, and it stands for ``1 / π``
rows. The sample of several samples is that of all their rows, so it does not depend on the
partitions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data
from pymc_zerocens.formula.design import distinct_rows, sparse_block
from pymc_zerocens.formula.expressions import level_codes
from pymc_zerocens.formula.parsing import Formula, parse, uses
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks, uniforms_from
from pymc_zerocens.tables.predictors import is_labels

# The quota of the whole table. A width's error falls as its root, and is about 1% here.
SAMPLE_ROWS = 10_000
# The least quotas of a level, and of its rows that have a part. These were set by judgement.
_LEVEL_ROWS, _SEEN_ROWS = 50, 5
# A row is certain if it is the first with one of so many lowest or highest values of a predictor.
_EXTREMES = 100
# The kinds of pooled term of whose every level the sample has some rows.
SAMPLED_KINDS = "group", "correlated", "smooth"


def sample_of(data: Data) -> Data:
    """A table that is short, or a sample already, is returned as it is."""
    if data.n_rows <= SAMPLE_ROWS or data.multiplicity is not None:
        return data
    at = np.arange(data.n_rows) if data.source_rows is None else data.source_rows
    u = uniforms_from(0, int(at.max()) + 1)[at]
    found = chances(data.observed.is_seen, data.table, formulas_of(data), u, data.unit_weights)
    return stand_for(data.take(np.flatnonzero(u < found)), found[u < found], LocalBlocks([data]))


def formulas_of(data: Data) -> list[Formula]:
    return [parse(layout.read_as or layout.text, quiet=True) for layout in data.layouts]


def chances(
    seen: np.ndarray, table: pd.DataFrame, formulas: Sequence[Formula], u: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """``π``. ``seen`` marks the parts that are not zero, and ``table`` has the predictors."""
    ranks = u / weights
    order, found = np.argsort(ranks), np.zeros(len(u))

    def fill(rows: np.ndarray, cells: np.ndarray, quota: int) -> None:
        """For some rows, in the order of their cells and then of their ranks."""
        own, sizes = cells[rows], np.bincount(cells[rows])
        next_smallest = ranks[rows.take(sizes.cumsum() - sizes + quota, mode="clip")]
        found[rows] = np.maximum(found[rows], np.where(sizes > quota, next_smallest, np.inf)[own])

    fill(order, np.zeros(len(u), int), SAMPLE_ROWS)
    for part in seen.T.astype(np.int8):
        quota = max(SAMPLE_ROWS // (2 * seen.shape[1]), _LEVEL_ROWS)
        fill(order[np.argsort(part[order], kind="stable")], part, quota)
    for cells in _cells(table, formulas):
        rows = order[np.argsort(cells[order], kind="stable")]
        fill(rows, cells, max(SAMPLE_ROWS // (10 * (cells.max() + 1)), _LEVEL_ROWS))
        for part in seen[rows].T:
            fill(rows[part], cells, _SEEN_ROWS)
    for name in {name for formula in formulas for name in formula.values}:
        if not is_labels(table[name]):
            first = np.unique(table[name], return_index=True)[1]
            found[first[:_EXTREMES]] = found[first[-_EXTREMES:]] = np.inf
    return np.asarray(np.minimum(u * (found / ranks), 1))


def _cells(table: pd.DataFrame, formulas: Sequence[Formula]) -> Iterator[np.ndarray]:
    """The number of each row's level, in each column, interaction and grouping.

    The levels of a number are its powers of two or, beside other columns, whether it is 0.
    """
    levelled = {name for formula in formulas for name in formula.levelled}
    sets = [[name] for formula in formulas for name in formula.columns]
    for formula in formulas:
        sets += [[name for factor in term for name, _ in uses(factor)] for term in formula.common]
        sets += map(list, formula.groups)

    def codes(name: str, alone: bool) -> np.ndarray:
        if name in levelled or is_labels(table[name]):
            return np.asarray(pd.factorize(table[name])[0])
        x = table[name].to_numpy()
        return np.asarray(np.ldexp(np.sign(x), np.frexp(x)[1] - 1) if alone else x != 0)

    for names in set(map(frozenset, filter(None, sets))):
        yield distinct_rows(np.column_stack([codes(name, len(names) == 1) for name in names]))[1]


def stand_for(sample: Data, chances: np.ndarray, whole: Blocks) -> Data:
    """The sample, weighted to have the totals of the ``whole`` table, whose blocks are `Data`.

    This is the survey statistician's regression estimator. It takes most of the noise out of
    an average over the rows. No row is left with under a tenth of its weight.
    """
    totals, total_weight, n_rows = whole.sum(_totals, sample)
    weights, F = sample.unit_weights / chances, _features(sample, sample).toarray()
    gap = totals / total_weight - weights @ F / weights.sum()
    factors = np.maximum(1 + F @ np.linalg.lstsq(F.T * weights @ F / weights.sum(), gap)[0], 0.1)
    weights, counts = weights * factors, factors / chances
    return replace(
        sample, weights=weights / weights.mean(), multiplicity=counts * n_rows / counts.sum()
    )


def _features(rows: Data, sample: Data) -> csr_array:
    """A constant, each number and its square, and indicators of labels that have few levels."""
    found = [csr_array(ones := np.ones((rows.n_rows, 1)))]
    for name in dict.fromkeys(name for layout in sample.layouts for name in layout.columns):
        own, known = rows.table[name], sample.table[name]
        if not is_labels(known):
            x = (own.to_numpy() - known.mean()) / (known.std() or 1)
            found.append(csr_array(np.c_[x, x**2]))
        elif len(levels := known.cat.categories.tolist()) <= MOST_CHECK_LEVELS:
            found.append(sparse_block(ones, level_codes(own, levels, name), len(levels)))
    return hstack(found, "csr")


def _totals(rows: Data, sample: Data) -> tuple[np.ndarray, float, int]:
    weights = rows.unit_weights
    return weights @ _features(rows, sample), weights.sum(), len(weights)

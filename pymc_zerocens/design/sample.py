"""The weighted sample that stands for a long table. See "Long tables" in docs/internals.md.

A row is taken if a uniform number, which follows from its position, is under its chance ``π``
(tables/row_sample.py). It then stands for ``1 / π`` rows. So the sample does not depend on the
partitions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.matrices import Matrix, dense
from pymc_zerocens.tables import row_sample
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks, uniforms_from
from pymc_zerocens.tables.predictors import is_labels

# The ordinary rows. A width's error falls as the root of their number, and is about 1% here.
SAMPLE_ROWS = 10_000
# Those on which a search begins. They put the power within about 0.02 on the real tables.
SEARCH_ROWS = 2000
# Runs of this many rows leave most groups of two or three whole.
_RUN = 8
# Beyond any row's position, so that the two samples share no random number.
_SEARCH_STREAM = 2**60
# A row is certain if it is the first with one of so many lowest or highest values of a predictor.
_EXTREMES = 100
# The kinds of pooled term of whose every level the sample has some rows.
SAMPLED_KINDS = "group", "correlated", "smooth"


def sample_of(data: Data) -> Data:
    """A table that is short, or a sample already, is returned as it is."""
    if data.n_rows <= SAMPLE_ROWS or data.multiplicity is not None:
        return data
    at = np.arange(data.n_rows) if data.source_rows is None else data.source_rows
    chances = _chances(data, _matrices(data), data.unit_weights, SAMPLE_ROWS)
    chances[landmarks(data.table, formulas_of(data))] = 1
    taken = np.flatnonzero(uniforms_from(0, int(at.max()) + 1)[at] < chances)
    return stand_for(data.take(taken), chances[taken], LocalBlocks([data]))


def search_sample(data: Data) -> Data:
    """A smaller one, for a search among maxima. It need not have every level of a pooled term.

    The rows of the mean's term with the most levels are taken in runs, since one row of a level
    says nothing of the residual. ``data`` may be a sample itself.
    """
    if data.n_rows <= SEARCH_ROWS:
        return data
    common = [design.matrix for design in data.designs.by_role.values()]
    chances = _chances(data, common, data.row_weights, SEARCH_ROWS)
    uniforms = uniforms_from(_SEARCH_STREAM, data.n_rows)
    if blocks := data.designs.mean.pooled:
        level = max(blocks, key=lambda block: block.shape[1]).argmax(axis=1)
        runs = np.lexsort([uniforms, level]).argsort() // _RUN
        uniforms = uniforms[runs]
    taken = np.flatnonzero(uniforms < chances)
    counts = np.ones(data.n_rows) if data.multiplicity is None else data.multiplicity
    weights, each = (x[taken] / chances[taken] for x in (data.row_weights, counts))
    each *= counts.sum() / each.sum()
    return replace(data.take(taken), weights=weights / weights.mean(), multiplicity=each)


def _chances(data: Data, matrices: Sequence[Matrix], weights: np.ndarray, size: int) -> np.ndarray:
    rows = matrices, data.observed.is_seen, weights
    return row_sample.Plan(size, row_sample.sums(*rows)).chances(*rows)


def formulas_of(data: Data) -> list[Formula]:
    return [parse(layout.text, quiet=True) for layout in data.layouts]


def _matrices(data: Data) -> list[Matrix]:
    """The common columns of each linear predictor, and the blocks of its sampled terms."""
    found: list[Matrix] = []
    for role, design in data.designs.by_role.items():
        terms = zip(data.formulas[role].pooled_terms, design.pooled)
        found += [design.matrix, *(block for term, block in terms if term.kind in SAMPLED_KINDS)]
    return found


def landmarks(table: pd.DataFrame, formulas: Sequence[Formula]) -> np.ndarray:
    """Marks the first row with each label and each extreme number, which formulas learn from."""
    levelled = {name for formula in formulas for name in formula.levelled}
    found = np.zeros(len(table), bool)
    for name in levelled.union(*(formula.values for formula in formulas)):
        if name in levelled or is_labels(table[name]):
            found |= ~table[name].duplicated().to_numpy()
        else:
            first = np.unique(table[name], return_index=True)[1]
            found[first[:_EXTREMES]] = found[first[-_EXTREMES:]] = True
    return found


def stand_for(sample: Data, chances: np.ndarray, whole: Blocks) -> Data:
    """The sample, weighted to have the totals of the ``whole`` table, whose blocks are `Data`.

    This is the survey statistician's regression estimator. It takes most of the noise out of
    an average over the rows. No row is left with under a tenth of its weight.
    """
    common = (design.matrix for design in sample.designs.by_role.values())
    scales = [(X.mean(axis=0), np.where(np.ptp(X, axis=0), X.std(axis=0), 1)) for X in common]
    totals, total_weight, n_rows = whole.sum(_totals, scales)
    weights, F = sample.unit_weights / chances, np.hstack([*map(dense, _features(sample, scales))])
    sizes = np.where(F.any(axis=0), np.sqrt(weights @ F**2 / weights.sum()), 1)
    F = F / sizes
    gap = totals / (total_weight * sizes) - weights @ F / weights.sum()
    factors = np.maximum(
        1 + F @ np.linalg.lstsq(F.T * weights @ F / weights.sum(), gap, 1e-10)[0], 0.1
    )
    weights, counts = weights * factors, factors / chances
    return replace(
        sample, weights=weights / weights.mean(), multiplicity=counts * n_rows / counts.sum()
    )


def _features(rows: Data, scales: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[Matrix]:
    """A constant, the common columns and their squares, varying ones, and groups that are few."""
    found: list[Matrix] = [np.ones((rows.n_rows, 1))]
    for (role, design), (mean, sd) in zip(rows.designs.by_role.items(), scales):
        found += [x := (design.matrix - mean) / sd, x**2]
        for term, block in zip(rows.formulas[role].pooled_terms, design.pooled):
            if term.kind in ("group", "correlated"):
                found.append(block.sum(axis=1)[:, None])
                found += [csr_array(block != 0, dtype=float)] * (
                    block.shape[1] <= MOST_CHECK_LEVELS
                )
    return found


def _totals(
    rows: Data, scales: Sequence[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, float, int]:
    weights = rows.unit_weights
    return np.hstack([weights @ x for x in _features(rows, scales)]), weights.sum(), len(weights)

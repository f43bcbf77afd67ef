"""Zeros by part, by row, by pair and by pattern, in the data and in replicated tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from pymc_zerocens.answers.posterior import row_chunks

_MOST_PATTERNS = 200
# Pairs times levels. This is every pair of 100 parts.
_MOST_PAIRS = 4950
# The patterns are chosen from the first replicates, up to so many cells.
_FIRST_CELLS = 2**22


@dataclass(frozen=True)
class ZeroCounts:
    """Each array of counts is (table, level, cell). The first table is the data.

    ``levels`` is None for a check of all rows together. ``non_zero`` (row, part) is the share of
    the replicates in which a cell is not zero. ``pairs`` (2, pair) has the positions of the parts.
    ``n_cells`` (level, part) counts the cells that are not blank.
    """

    by_part: np.ndarray
    by_row: np.ndarray
    by_pattern: np.ndarray
    by_pair: np.ndarray
    pairs: np.ndarray
    parts: pd.Index
    patterns: np.ndarray
    levels: pd.Index | None
    non_zero: np.ndarray
    n_cells: np.ndarray

    @cached_property
    def p_value(self) -> float:
        cells = np.concatenate([self.by_part, self.by_row], axis=2).reshape(len(self.by_row), -1)
        distance = np.sum(surprise(cells) ** 2, axis=1)
        return float(np.mean(distance >= distance[0]))

    def table(self, counts: np.ndarray, index: pd.Index, prob: float) -> pd.DataFrame:
        """``index`` names the cells."""
        if self.levels is not None:
            at = np.tile(np.arange(len(index)), len(self.levels))
            labels = (index.get_level_values(k)[at] for k in range(index.nlevels))
            index = pd.MultiIndex.from_arrays([self.levels.repeat(len(index)), *labels])
        counts = counts.reshape(len(counts), -1)
        observed, replicates = counts[0], counts[1:]
        tail = np.minimum((counts >= observed).mean(axis=0), (counts <= observed).mean(axis=0))
        columns = {
            "observed": observed,
            "expected": replicates.mean(axis=0),
            "lower": np.quantile(replicates, (1 - prob) / 2, axis=0, method="lower"),
            "upper": np.quantile(replicates, (1 + prob) / 2, axis=0, method="higher"),
            "p_value": np.minimum(2 * tail, 1.0),
        }
        return pd.DataFrame(columns, index)


def surprise(counts: np.ndarray) -> np.ndarray:
    """How far each table's counts lie from those of all, in standard deviations."""
    # Square roots steady the variance of counts. The floor keeps rare cells from standing out.
    roots = np.sqrt(counts)
    return (roots - roots.mean(axis=0)) / np.sqrt(roots.var(axis=0) + 0.1)


def count_zeros(
    observed: np.ndarray,
    replicates: Iterable[np.ndarray],
    parts: pd.Index,
    by: pd.Series | None = None,
    weights: np.ndarray | None = None,
    is_blank: np.ndarray | None = None,
) -> ZeroCounts:
    """Replicates arrive one at a time. ``by`` is categorical, and a row counts as its weight.

    A blank cell is neither zero nor non-zero, in the data and in the replicates alike.
    """
    n, n_parts = observed.shape
    is_known = np.ones(observed.shape, bool) if is_blank is None else ~is_blank
    zeros = (observed == 0) & is_known
    stream: Iterator[np.ndarray] = ((x == 0) & is_known for x in replicates)
    first = list(islice(stream, 1 + _FIRST_CELLS // observed.size))
    patterns = Patterns(zeros, first)
    level = np.zeros(n, int) if by is None else by.cat.codes.to_numpy(dtype=int)
    n_levels, counted = level.max() + 1, np.ones(n) if weights is None else weights
    paired, total = _paired_parts(zeros, n_levels), -1.0 * zeros
    upper, chunks = np.triu_indices(len(paired), 1), row_chunks(n, n_parts)
    members = csc_array((counted, (level, np.arange(n))))
    by_chunk = [members[:, rows].tocsr() for rows in chunks]

    def count(is_zero: np.ndarray, rows: slice, members: csr_array) -> list[np.ndarray]:
        """By part, by row, by pattern and by pair, in one chunk of one table."""

        def tally(cell: np.ndarray, width: int) -> np.ndarray:
            places = level[rows] * width + cell
            return np.bincount(places, counted[rows], n_levels * width).reshape(-1, width)

        cells = is_zero.astype(float)
        total[rows] += cells
        roots = cells.take(paired, axis=1) * np.sqrt(counted[rows, None])
        in_level = np.split(members.indices, members.indptr[1:-1])
        blocks = [roots] if by is None else (roots[at] for at in in_level)
        return [
            members @ cells,
            tally((cells @ np.ones(n_parts)).astype(int), n_parts + 1),
            tally(patterns.index(is_zero), len(patterns.masks) + 1),
            np.array([(block.T @ block)[upper] for block in blocks]),
        ]

    counts = []
    for is_zero in chain([zeros], first, stream):
        found = (count(is_zero[rows], rows, block) for rows, block in zip(chunks, by_chunk))
        counts.append([sum(kind) for kind in zip(*found)])
    by_part, by_row, by_pattern, by_pair = (
        np.array(kind, int if weights is None else float) for kind in zip(*counts)
    )
    levels = None if by is None else by.cat.categories.rename(by.name)
    non_zero = is_known - total / (len(counts) - 1)
    pairs = paired[np.array(upper)]
    return ZeroCounts(
        by_part,
        by_row,
        by_pattern,
        by_pair,
        pairs,
        parts,
        patterns.masks,
        levels,
        non_zero,
        members @ is_known,
    )


def _paired_parts(is_zero: np.ndarray, n_levels: int) -> np.ndarray:
    """All parts; or, if their pairs are too many, those that are zero in nearest half the rows."""
    most = int(0.5 + np.sqrt(0.25 + 2 * max(_MOST_PAIRS // n_levels, 1)))
    return np.sort(np.argsort(np.abs(is_zero.mean(axis=0) - 0.5), kind="stable")[:most])


class Patterns:
    """The zero patterns that get a line to themselves, commonest in the data first."""

    def __init__(self, observed: np.ndarray, replicates: list[np.ndarray]) -> None:
        # A pattern's key is a sum of random words. Two keys agree by chance once in 2⁶⁴.
        self._words = np.random.default_rng(0).integers(2**64, size=observed.shape[1], dtype="u8")
        rows = np.vstack([observed, *replicates])
        keys, first, which = np.unique(rows @ self._words, return_index=True, return_inverse=True)
        seen = np.bincount(which[: len(observed)], minlength=len(keys))
        expected = np.bincount(which[len(observed) :], minlength=len(keys)) / len(replicates)
        kept = np.argsort(-np.maximum(seen, expected), kind="stable")[:_MOST_PATTERNS]
        kept = kept[(seen[kept] > 0) | (expected[kept] >= 0.5)]
        kept = kept[np.lexsort((-expected[kept], -seen[kept]))]
        self.masks, self._keys = rows[first[kept]], pd.Index(keys[kept])

    def index(self, is_zero: np.ndarray) -> np.ndarray:
        """Each row's line; the one after the last for any other pattern."""
        return self._keys.get_indexer(is_zero @ self._words) % (len(self._keys) + 1)

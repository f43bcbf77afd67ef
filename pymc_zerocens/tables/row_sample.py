"""Which rows to take, where a sample must stand for a long table.

A row's leverage ``w xᵀ (XᵀWX)⁻¹ x`` is the largest share that it has of the information on any
combination of a design's columns. So with chances of m times the leverage, every combination rests
on about m sampled rows, or on all that it has (Drineas, Mahoney and Muthukrishnan, 2006). Both
steps, `sums` and `Plan.chances`, take a block of rows at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from pymc_zerocens.matrices import NULL, Matrix, root_and_whitener
from pymc_zerocens.tables.blocks import Totals

# The fewest rows for a combination of columns: of all rows, and of those that have or lack a part.
# With 50, a width's error is at most about 7%. With 10, the chance of getting none is 1 in 20,000.
_ROWS_EACH, _SUBSET_ROWS_EACH = 50, 10
# However light a row is, it has this share of the average chance. A judgement.
_LEAST_SHARE = 0.1
# Multiples of this, less their whole part, fill the unit interval most evenly.
GOLDEN = (5**0.5 - 1) / 2


def sums(designs: Sequence[Matrix], is_seen: np.ndarray, weights: np.ndarray) -> Totals:
    """What a block adds: its count, and ``XᵀWX`` of a constant and of each design.

    Each is for all rows, and then for those that have each part. The columns of a sparse design
    must be about orthogonal, as the levels of a group are: only the diagonal is kept.
    """
    subsets = np.column_stack([weights, is_seen * weights[:, None]])
    grams = (
        ((X * X).T @ subsets).T if issparse(X) else np.array([X.T * w @ X for w in subsets.T])
        for X in designs
    )
    return len(weights), subsets.sum(axis=0), *grams


@dataclass(frozen=True)
class Plan:
    """For a sample of about ``size`` ordinary rows, from the `sums` of the whole table."""

    size: float
    sums: Totals

    def chances(
        self, designs: Sequence[Matrix], is_seen: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Each row's chance: the largest that the table, a rare part or zero, or a design asks.

        Beside the ordinary rows, the parts add at most half as many, and so does each design,
        unless that would leave too few rows for each.
        """
        n_rows, (total, *seen), *grams = self.sums
        alike = np.where(is_seen, seen, total - np.array(seen)).min(axis=1)
        rare_rows = max(self.size / (2 * len(seen)), _ROWS_EACH)
        per_weight = np.maximum(self.size / total, rare_rows / np.maximum(alike, weights))
        for X, gram in zip(designs, grams, strict=True):
            rows_each = max(self.size / (2 * max(X.shape[1], 1)), _ROWS_EACH)
            asked = _by_level if issparse(X) else _by_leverage
            per_weight = np.maximum(per_weight, asked(X, gram, is_seen, rows_each))
        return np.asarray(
            np.clip(per_weight * weights, _LEAST_SHARE * self.size / n_rows, None).clip(max=1)
        )


def _by_leverage(X: Matrix, grams: np.ndarray, is_seen: np.ndarray, rows_each: float) -> np.ndarray:
    """The chance for each unit of weight, by the leverage in all rows and in each subset."""
    whiten = root_and_whitener(grams[0])[1]
    white = X @ whiten
    found = rows_each * np.sum(white**2, axis=1)
    for rows, gram in zip(is_seen.T, grams[1:]):
        shares, axes = np.linalg.eigh(whiten.T @ gram @ whiten)
        for subset, share in (rows, shares), (~rows, 1 - shares):
            # Where the subset has a larger share of the information, it has enough rows already.
            if (scant := (share > NULL) & (share * rows_each < _SUBSET_ROWS_EACH)).any():
                leverage = (white[subset] @ axes[:, scant]) ** 2 @ (1 / share[scant])
                found[subset] = np.maximum(found[subset], _SUBSET_ROWS_EACH * leverage)
    return np.asarray(found)


def _by_level(Z: Matrix, sizes: np.ndarray, is_seen: np.ndarray, rows_each: float) -> np.ndarray:
    """The same for orthogonal columns, where the subsets are the rows that have each part."""
    leverages = (Z * Z) @ np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0).T
    in_subsets = np.max(leverages[:, 1:] * is_seen, axis=1)
    return np.asarray(np.maximum(rows_each * leverages[:, 0], _SUBSET_ROWS_EACH * in_subsets))


def stratified(keys: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """So many rows, in proportion to their ``weights``, whatever the order of the table.

    The rows are sorted by their ``keys`` and cut into slices of equal weight. One is drawn from
    each slice with a fixed seed: even steps would fall in with any pattern that repeats.
    """
    order = np.lexsort(keys.T)
    reach, offsets = np.cumsum(weights[order]), np.random.default_rng(0).random(size)
    return order[np.searchsorted(reach, (np.arange(size) + offsets) * reach[-1] / size)]

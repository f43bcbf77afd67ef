"""Warnings about a valid table that looks like a mistake: totals among its parts or its rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_zerocens.messages import listing, show
from pymc_zerocens.tables.cells import Cells
from pymc_zerocens.tables.validation import Labels, row_sums

SAMPLED_ROWS = 2000
_FEWEST_ROWS, _MOST_MEMBERS, _SHOWN = 5, 200, 5
# What rounding to three significant digits can do to a sum.
_RELATIVE = 0.006


def doubts(cells: Cells) -> list[str]:
    """Of the rows that have no blank, and something seen."""
    amounts, totals, labels = cells.amounts, cells.totals, cells.labels
    if not (is_whole := totals > 0).all():
        amounts, totals = amounts[is_whole], totals[is_whole]
        rows = pd.RangeIndex(len(is_whole)) if labels.rows is None else labels.rows
        labels = Labels(rows[is_whole], labels.parts)
    if not np.isfinite(totals).all() or not len(totals):
        return []
    sample, largest = amounts[:: 1 + len(amounts) // SAMPLED_ROWS], int(totals.argmax())
    name = largest if labels.rows is None else labels.rows[largest]
    sums = row_sums(amounts.T)
    return [
        *row_of_totals(amounts[largest], name, sums, len(amounts), sample),
        *odd_totals(cells),
        *summed_parts(sample, labels),
    ]


def _quantile(values: np.ndarray, q: float) -> float:
    """``np.quantile(method="lower")``, whose overhead would show in a quick EM fit."""
    return float(np.sort(values)[int(q * (len(values) - 1))])


def odd_totals(cells: Cells) -> Iterator[str]:
    """Rows whose total is not the one that the rest share, of those whose total is known."""
    totals, labels = cells.known_totals, cells.labels
    known = totals if (is_known := totals > 0).all() else totals[is_known]
    if len(known) < _FEWEST_ROWS or not np.isfinite(known).all():
        return
    some = known[:: 1 + len(known) // SAMPLED_ROWS]
    usual = _quantile(some, 0.5)
    # Rows share a total if four in five are within 1% of it. Their spread shows how it was rounded.
    spread = _quantile(np.abs(some - usual), 0.8)
    slack = max(0.0101 * usual, 3 * spread)
    off = is_known & ((totals < usual - slack) | (totals > usual + slack))
    if spread <= 0.0101 * usual and off.any():
        yield (
            f"{labels.rows_have(off, f'a total other than the {usual:.6g} that the rest share')}: "
            f"{listing([float(f'{t:.6g}') for t in totals[off][:6]])}. Look for a typing error or "
            "a missing part. Each row is divided by its own total."
        )


def _unit(values: np.ndarray) -> float:
    """The power of ten to which the values were rounded, or 0."""
    values, units = values[values > 0], 10.0 ** np.arange(3, -7, -1)
    steps = values[:: 1 + len(values) // 200, None] / units
    is_whole = (np.abs(steps - steps.round()) <= 1e-7 * steps).all(axis=0)
    return float(units[is_whole].max(initial=0))


def row_of_totals(
    row: np.ndarray, name: object, sums: np.ndarray, n_rows: int, sample: np.ndarray
) -> Iterator[str]:
    """``row`` is the largest. With it the columns sum to twice it, or thrice with subtotals."""
    times = sums.sum() / row.sum()
    if not (1.75 < times < 3.25 and n_rows >= 2 * round(times) + 1):
        return
    times = round(times)
    # Errors of rounding add up as the root of their number, and this is five of their sds.
    slack = np.minimum(1.5 * _unit(sample) * np.sqrt(n_rows), 0.05 * row.sum()) + _RELATIVE * row
    if (np.abs(sums - times * row) <= slack).all():
        what = "the other rows" if times == 2 else "the other rows, with subtotals among them"
        yield (
            f"Row {show(name)} is the sum of {what}. If it is a row of totals, drop it: each row "
            "is fitted as an observation."
        )


def summed_parts(sample: np.ndarray, labels: Labels) -> Iterator[str]:
    """Parts that are the sum of all or of some of the others."""
    if len(sample) < _FEWEST_ROWS or not np.isfinite(totals := row_sums(sample)).all():
        return
    shares, n_parts = sample / totals[:, None], sample.shape[1]
    is_total = row_sums((np.abs(shares - 0.5) < 0.003).T) >= 0.95 * len(sample)
    found = {int(j): np.arange(n_parts) != j for j in np.flatnonzero(is_total)}
    sizes, within = row_sums(shares.T), _may_be_within(shares)
    suspects = np.flatnonzero((within @ sizes >= 0.9 * sizes) & (sizes > 0) & ~is_total)
    unit = _unit(sample) if len(suspects) else 0.0
    for j in suspects[np.argsort(sizes[suspects], kind="stable")]:  # a subtotal before its total
        within[j, list(found)] = False
        if len(members := _members(sample, j, np.flatnonzero(within[j]), unit)):
            found[int(j)] = np.isin(np.arange(n_parts), members)
    for j, is_member in list(found.items())[:_SHOWN]:
        n_members = is_member.sum()
        others = "the others" if n_members == n_parts - 1 else labels.name_parts(is_member)
        yield (
            f"The values of {labels.name_parts(np.arange(n_parts) == j)} are "
            f"{'the sum of' if n_members > 1 else 'those of'} {others}. If it is a "
            f"{'total' if n_members > 1 else 'copy'}, leave it out of the parts."
        )


def _may_be_within(shares: np.ndarray) -> np.ndarray:
    """Entry (j, k) says that part j is as large as part k, in the few rows where k is largest.

    Rounding keeps that order, and few pairs have it unless one is a sum with the other in it.
    """
    n_parts = shares.shape[1]
    within, every = ~np.eye(n_parts, dtype=bool), np.arange(n_parts)
    for rows in np.argpartition(shares, -4, axis=0)[-4:]:
        within &= shares[rows] >= (1 - 1e-6) * shares[rows, every][:, None]
    return within.T


def _members(sample: np.ndarray, j: int, candidates: np.ndarray, unit: float) -> np.ndarray:
    """Those of the candidates that sum to part ``j``, if any do by more than chance."""
    total, none = sample[:, j], candidates[:0]
    if not 0 < len(candidates) <= _MOST_MEMBERS:
        return none
    parts = sample[:, candidates]
    fits = np.mean(parts <= (1 + 1e-6) * total[:, None], axis=0) >= 0.95
    parts, candidates = parts[:, fits], candidates[fits]
    if np.mean(row_sums(parts) >= 0.9 * total - unit * len(candidates)) < 0.95:
        return none
    size = row_sums(sample)
    chosen = np.linalg.lstsq(parts / size[:, None], total / size)[0] > 0.5
    error, n = np.abs(total - row_sums(parts[:, chosen])), int(chosen.sum())
    slack = unit * (n + 1) / 2 + _RELATIVE * total
    # Each row bears witness by the log of how many times the slack fits into its value.
    evidence = np.log(np.maximum(total[total > 0] / slack[total > 0], 1)).sum()
    is_close = np.mean(error <= slack) >= 0.95 and np.mean(error / size) <= 0.15 * np.std(
        total / size
    )
    return candidates[chosen] if is_close and evidence >= 12 + 2 * len(candidates) else none

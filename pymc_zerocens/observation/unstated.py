"""The limits of seen cells, where only cells such as "<6" state any. Replicates need them."""

import numpy as np
import pandas as pd

from pymc_zerocens.tables.row_sample import GOLDEN


def with_unstated(
    limits: np.ndarray, amounts: np.ndarray, labels: pd.DataFrame | None
) -> np.ndarray:
    """One part's ``limits``, with a value in place of each NaN.

    Where a column such as the laboratory tells the limits apart, a cell has that of its level.
    That is 0 for a level that states none, such as a finer laboratory that saw everything.
    """
    stated = pd.Series(np.where(limits > 0, limits, np.nan))
    columns = [] if labels is None else [pd.factorize(x)[0] for _, x in labels.items()]
    for codes in sorted([np.zeros(len(limits)), *columns], key=np.max):
        by_level = stated.groupby(codes)
        guess = by_level.transform("first").fillna(0.0).to_numpy()
        if by_level.nunique().max() <= 1 and not ((amounts > 0) & (amounts < guess)).any():
            break
    else:
        guess = _dealt(stated.dropna().to_numpy(), amounts)
    return np.where(np.isnan(limits), guess, limits)


def _dealt(stated: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Limits dealt evenly to the seen cells, by their product-limit estimate (Kaplan and Meier).

    If limits do not depend on amounts, ``P(limit = l | limit ≤ l)`` is the share of the cells known
    to be under ``l`` that state it. A seen cell's limit is at most its amount.
    """
    dealt, is_left = np.zeros(len(amounts)), amounts > 0
    seen = np.sort(amounts[is_left])
    choices, n_stating = np.unique(stated, return_counts=True)
    chances = n_stating / (np.cumsum(n_stating) + np.searchsorted(seen, choices))
    for limit, chance in zip(choices[::-1], chances[::-1]):
        rows = np.flatnonzero(is_left & (amounts >= limit))
        rows = rows[np.arange(len(rows)) * GOLDEN % 1 < chance]
        dealt[rows], is_left[rows] = limit, False
    return dealt

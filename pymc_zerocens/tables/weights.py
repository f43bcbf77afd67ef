"""Sampling weights as people pass them."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.messages import rows_have, warn
from pymc_zerocens.tables.reading import align, read_numbers, select


def read_weights(weights: Any, rows: pd.DataFrame | pd.Index) -> np.ndarray:
    """A finite, non-negative weight for each row, as given: neither scaled nor filtered.

    ``weights`` is the name of a column of ``rows``, a Series that is matched by label, or an array.
    """
    index = rows.index if isinstance(rows, pd.DataFrame) else rows
    column = weight_column(weights, rows)
    values = read_numbers(column)
    for bad, what, remedy in (
        (np.isnan(values), "a blank weight", "Fill it in, or drop the row."),
        (np.isinf(values), "an infinite weight", "Correct it, or drop the row."),
        (values < 0, "a negative weight", "A weight is how many units a row stands for."),
    ):
        if bad.any():
            raise ValueError(f"{rows_have(bad, index, what)}. {remedy}")
    return values


def weight_column(weights: Any, rows: pd.DataFrame | pd.Index) -> pd.Series:
    """The weights' cells in the order of the rows, not yet checked."""
    index = rows.index if isinstance(rows, pd.DataFrame) else rows
    if np.ndim(weights) == 0 and not isinstance(weights, bool | float):
        if not isinstance(rows, pd.DataFrame):
            raise TypeError(
                f"weights cannot be the name {weights!r} here, where every column is a part. "
                f"Pass the values, as in weights=df[{weights!r}]."
            )
        return select(rows, [weights])[weights]
    if np.ndim(weights) != 1:
        raise TypeError(
            "weights must be a column's name, or hold one number for each row, but its shape is "
            f"{np.shape(weights)}."
        )
    if isinstance(weights, pd.Series):
        weights = align(weights, index, "weights")
    if len(weights) != len(index):
        raise ValueError(f"weights has {len(weights):,} values for {len(index):,} rows.")
    return pd.Series(pd.Series(weights).array, index=index, name="weights")


def counted_rows(weights: np.ndarray, labels: Any) -> np.ndarray:
    """Which rows have a positive weight. The user is told of the others."""
    counted = weights > 0
    if not counted.any():
        raise ValueError("Every row has a weight of 0, so there is nothing to fit.")
    if not counted.all():
        rows = rows_have(~counted, labels, "a weight of 0")
        warn(f"{rows}: left out, leaving {counted.sum():,}.")
    return counted


def with_mean_one(weights: np.ndarray) -> np.ndarray:
    relative = weights / weights.max()  # the sum of very large weights would overflow
    return relative / relative.mean()

"""What valid compositions, powers, covariances and counts are."""

from dataclasses import dataclass
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Names
from pymc_zerocens.messages import listing, rows_have

# With a full covariance, and with one of factors.
MAX_PARTS, MAX_WIDE_PARTS = 200, 2000
# 0.01, with room for a sum of float32 values that is meant to be 0.99 or 1.01.
ROUNDING = 0.01 + 1e-6
# A result of 2³¹ numbers takes 16 GiB.
MAX_CELLS = 2**31
# A column counts as collinear when the others leave less than this share of its sum of squares.
_COLLINEAR = 1e-12
_NO_ZERO = "A blank is not a zero: fill it in or drop the row."


@dataclass(frozen=True)
class Labels:
    """The user's names for rows and parts, where there are any."""

    rows: pd.Index | None = None
    parts: pd.Index | None = None

    @classmethod
    def of(cls, x: object) -> "Labels":
        if isinstance(x, pd.DataFrame):
            return cls(x.index, x.columns)
        return cls(None, x.index if isinstance(x, pd.Series) else None)

    def rows_have(self, bad: np.ndarray, what: str) -> str:
        return rows_have(np.atleast_1d(bad), self.rows, what)

    def cells_have(self, bad: np.ndarray, what: str) -> str:
        where = self.name_parts(bad.reshape(-1, bad.shape[-1]).any(axis=0))
        return self.rows_have(bad.any(axis=-1), f"{what} in {where}")

    def name_parts(self, bad: np.ndarray) -> str:
        names = np.flatnonzero(bad) if self.parts is None else pd.Index(self.parts)[bad]
        return f"part{'s' * (len(names) > 1)} {listing(names)}"


def as_floats(x: Any, name: str) -> np.ndarray:
    """An array of float64 with at least one axis. Masked and missing cells become NaN."""
    try:
        if np.iscomplexobj(x):
            raise TypeError("the values are complex")
        if isinstance(x, pd.DataFrame | pd.Series):
            x = x.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(x, np.ma.MaskedArray):
            x = np.ma.filled(x.astype(float), np.nan)
        values = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers, but {error}.") from None
    if values.ndim == 0:
        raise ValueError(f"{name} must be a vector or a table, not the single number {values}.")
    return values


def refuse_rows(bad: np.ndarray, labels: pd.Index | None, what: str, remedy: str) -> None:
    """Name the ``bad`` rows, if there are any."""
    if bad.any():
        raise ValueError(f"{rows_have(np.atleast_1d(bad), labels, what)}. {remedy}")


def check_n_parts(n_parts: int, most: int = MAX_PARTS) -> None:
    if n_parts < 2:
        raise ValueError(
            f"A composition needs at least 2 parts, not {n_parts}. Give one column to each part."
        )
    if n_parts > most:
        wider = f" fit with rank=, as in rank=4, takes up to {MAX_WIDE_PARTS:,}. Or else merge"
        raise ValueError(
            f"{n_parts:,} parts are more than the limit of {most:,}."
            f"{wider if n_parts <= MAX_WIDE_PARTS else ' Merge'} the rare parts, or transpose the "
            "table if its parts are in rows."
        )


def check_table_size(x: np.ndarray, n_parts: int) -> None:
    """The limits on any table of compositions, whatever is done with it."""
    check_n_parts(n_parts, MAX_WIDE_PARTS)
    check_size(x.size, "Work on some of the rows at a time.")


def check_whole_counts(x: np.ndarray, labels: Labels, remedy: str) -> None:
    """Refuse anything but counts. A row may have none."""
    check_cells(x, labels)
    if (is_fraction := x % 1 != 0).any():
        raise ValueError(
            f"{labels.cells_have(is_fraction, 'a fraction')}, such as {x[is_fraction][0]:.6g}, "
            f"which is no count. {remedy}"
        )


def check_amounts(x: np.ndarray, labels: Labels) -> None:
    """Refuse anything but finite, non-negative amounts with a positive total in each row."""
    check_cells(x, labels)
    refuse_empty_rows(row_sums(x) == 0, labels)


def check_cells(x: np.ndarray, labels: Labels) -> None:
    check_table_size(x, x.shape[-1])
    if x.size and not (x.min() >= 0 and x.max() < np.inf):
        for bad, what, remedy in (
            (np.isnan(x), "a missing value (NaN)", _NO_ZERO),
            (np.isinf(x), "an infinite value", "Correct it or drop the row."),
            (x < 0, "a negative value", "Parts are amounts or shares: correct it or drop the row."),
        ):
            if bad.any():
                raise ValueError(f"{labels.cells_have(bad, what)}. {remedy}")


def refuse_empty_rows(is_empty: np.ndarray, labels: Labels) -> None:
    remedy = "An all-zero row has no shares. Drop such rows, or add a part for the remainder."
    refuse_rows(is_empty, labels.rows, "only zeros", remedy)


def row_sums(x: np.ndarray) -> np.ndarray:
    """``x.sum(axis=-1)``, which is several times slower on a short axis."""
    with np.errstate(over="ignore"):
        return x @ np.ones(x.shape[-1])


def check_closed(x: np.ndarray, labels: Labels) -> None:
    """Refuse rows that miss a sum of 1 by more than rounding."""
    sums = row_sums(x)
    off = np.abs(sums - 1) > ROUNDING
    if off.any():
        raise ValueError(
            f"{labels.rows_have(off, 'a sum that is not 1')}, such as {sums[off].flat[0]:.6g}. "
            "Turn amounts or percentages into shares with pymc_zerocens.closure(x)."
        )


def check_finite(x: np.ndarray, name: str, labels: pd.Index | None = None) -> None:
    bad = ~np.isfinite(x)
    if bad.any():
        rows = rows_have(np.atleast_1d(bad.any(axis=-1)), labels, "a NaN or an infinite value")
        raise ValueError(f"{name} must be finite, but {rows}.")


def check_positive_definite(matrix: np.ndarray, name: str) -> None:
    """Refuse a matrix, or a stack of them, that is no covariance or precision."""
    check_finite(matrix, name)
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    if (np.abs(matrix - matrix.mT) > 1e-5 * scale[..., None] * scale[..., None, :]).any():
        raise ValueError(f"{name} is not symmetric. Pass a Cholesky factor as chol instead.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix).min():.3g}. It describes the D − 1 Helmert coordinates, "
            "not the D parts; turn a matrix S of the parts into H @ S @ H.T, with H = helmert(D)."
        ) from None


def check_independent(gram: np.ndarray, names: Names, where: str) -> None:
    """Refuse collinear columns, given their cross-products."""
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    null = values < _COLLINEAR
    if null.any():
        involved = np.linalg.norm(vectors[:, null], axis=1) > 1e-6
        columns = listing(list(compress(names, involved)), 12)
        raise ValueError(
            f"The {where} has collinear columns: {columns}. One is constant or follows from the "
            "others, so their effects cannot be told apart. Leave one out, or centre a predictor "
            "that is far from zero."
        )


def check_count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_probability(value: object, name: str) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, as in 0.9, not {value!r}.")


def check_size(n_cells: int, remedy: str) -> None:
    """Refuse a result that would not fit in memory, before any of it is taken."""
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"The result would take {n_cells / 2**27:,.0f} GiB, more than the limit of "
            f"{MAX_CELLS // 2**27} GiB. {remedy}"
        )

"""The one intake for users' tables, shared by EM, regression, prediction and the figures."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from pymc_zerocens.aliases import Names, Table
from pymc_zerocens.messages import listing, rows_have, show
from pymc_zerocens.tables.headers import title_hint, why_lacking
from pymc_zerocens.tables.validation import (
    Labels,
    as_floats,
    check_amounts,
    refuse_rows,
)

BLANK_REMEDY = (
    'Fill it in, or drop such rows with missing="drop". missing="model" keeps those whose blanks '
    "are all in parts."
)
_TEXT_REMEDIES = (
    (
        r"\s*[>≥].*",
        'A value over a range is not supported. Write a number, or a blank with missing="model".',
    ),
    (r"\s*[<≤]\s*\d+,\d+\s*", 'Write a limit with a decimal point, as in "<0.05".'),
    (
        r"\s*[<≤]\s*[\d.]+\s*",
        "Only the parts in fit, build_model and fit_em take a detection limit. Give a number.",
    ),
    (
        r"(?i)\s*([<≤].*|n\.? ?d\.?|b\.?d\.?l?\.?|[bl]?lo[dq]|not detected|trace)\s*",
        'For a value under a detection limit, write the limit, as in "<0.05"; or write 0, and give '
        "the limit in limits=.",
    ),
    (r".*%\s*", "Remove the percent signs."),
    (
        r"[-+]?[\d.' \u00a0\u202f]*\d[,' \u00a0\u202f]\d[\d.,]*",
        'Read the file with its own number format, such as decimal="," or thousands=",".',
    ),
)


def is_table(table: object) -> bool:
    """Whether this is a pandas or a polars DataFrame."""
    is_polars = hasattr(table, "to_pandas") and hasattr(table, "columns")
    return is_polars or isinstance(table, pd.DataFrame)


def as_frame(table: Any, name: str = "The table") -> pd.DataFrame:
    """A pandas view of a pandas or polars table. Callers must not write to it."""
    if not is_table(table):
        raise TypeError(f"{name} must be a pandas or polars DataFrame, not {type(table).__name__}.")
    if hasattr(table, "get_columns"):
        return pd.DataFrame({column.name: as_series(column) for column in table.get_columns()})
    return table if isinstance(table, pd.DataFrame) else table.to_pandas()


def as_series(column: Any) -> pd.Series:
    """An array or a polars Series, with every value kept.

    polars' own conversion rounds the integers beside a null, and fails on those of 128 bits.
    """
    if not hasattr(column, "null_count"):
        return pd.Series(column)
    kind = column.dtype
    if "Int128" in str(kind) or kind.is_nested() or (kind.is_integer() and column.null_count()):
        cells = pd.Series(column.to_list(), dtype=object, name=column.name)
        return cells.astype(str(kind)) if re.fullmatch(r"U?Int\d\d?", str(kind)) else cells
    return column.to_pandas()


def select(frame: pd.DataFrame, names: Names) -> pd.DataFrame:
    """The named columns, each of which must be there exactly once. Do not write to them."""
    if list(names) == frame.columns.tolist() and frame.columns.is_unique:
        return frame
    wanted = pd.Index(list(names), tupleize_cols=False)
    if wanted.has_duplicates:
        twice = listing(wanted[wanted.duplicated()].unique())
        raise ValueError(f"Column {twice} is named more than once. Give each a name of its own.")
    for name in wanted:
        if name not in frame.columns:
            raise ValueError(f"The table has no column {show(name)}. {why_lacking(name, frame)}")
        if not frame.columns.is_unique and isinstance(frame[name], pd.DataFrame):
            raise ValueError(
                f"The table has more than one column named {show(name)}. Rename or drop the "
                "duplicate."
            )
    return frame[list(names)]


def align(other: pd.Series, index: pd.Index, name: str) -> pd.Series:
    """The rows of a pandas object that carry the labels in ``index``, in that order.

    Rows that are only numbered 0, 1, … pair by position with as many rows of other labels, unless
    those are row numbers that have been shuffled.
    """
    labels = other.index
    if labels.equals(index):
        return other
    if labels.is_unique and labels.nlevels == index.nlevels:
        at = labels.get_indexer(index)
        if (at >= 0).all():
            return other.iloc[at]
    numbered = pd.RangeIndex(len(labels))
    in_order = (
        labels.nlevels > 1 or labels.is_monotonic_increasing or not labels.isin(numbered).any()
    )
    if len(labels) == len(index) and (
        labels.equals(numbered) or (index.equals(numbered) and in_order)
    ):
        return other
    if labels.is_unique:
        lacking = (
            ~index.isin(labels) if labels.nlevels == index.nlevels else np.ones(len(index), bool)
        )
        cause = rows_have(lacking, index, f"no row of the same label in {name}")
    else:
        cause = f"The row labels of {name} repeat, and are not those of the table in their order"
    raise ValueError(
        f"{cause}. Take both from one table or, to pair rows by position, pass {name}.to_numpy()."
    )


def is_blank(column: pd.Series) -> np.ndarray:
    """Missing cells, and text cells with nothing in them."""
    blank = column.isna().to_numpy()
    if types.is_numeric_dtype(column.dtype):
        return blank
    return blank | (column.astype(str).str.strip() == "").to_numpy(dtype=bool, na_value=True)


def parse_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, with NaN for blanks and for text; and which cells are text."""
    if types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), bool)
    text = column.astype(object).astype(str).str.strip()
    is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    values = np.full(len(column), np.nan)
    values[is_number] = [float(cell) for cell in text[is_number]]  # to_numeric loses the last digit
    return values, ~is_number & ~is_blank(column)


def looks_like_number(column: pd.Series) -> np.ndarray:
    """Cells such as "12,5", "12%" and "<0.1"."""
    text = column.astype(str).str.strip()
    pattern = re.compile(r"[<>≤≥$£€]?\s*[-+−]?\d[\d.,' \u00a0\u202f]*[%$£€]?")
    return np.array([bool(pattern.fullmatch(str(cell))) for cell in text], dtype=bool)


def read_numbers(column: pd.Series, otherwise: str = "") -> np.ndarray:
    """A column as floats, with NaN for blanks. Text is refused, never guessed at."""
    values, is_text = parse_numbers(column)
    if is_text.any():
        cells = column[is_text].astype(str).unique()
        remedy = next(
            (remedy for pattern, remedy in _TEXT_REMEDIES if re.fullmatch(pattern, cells[0])),
            "Replace the text with numbers, or leave the column out if it is a label.",
        )
        rows = rows_have(is_text, column.index, f"text in column {show(column.name)}")
        raise ValueError(f"{rows}, such as {listing(cells, 3)}. {remedy}{otherwise}")
    return values


def refuse_blanks(frame: pd.DataFrame, remedy: str) -> None:
    """Name the blank cells of a table, if there are any."""
    blank = blank_cells(frame)
    columns = frame.columns[blank.any(axis=0)]
    what = f"a blank (NaN) in column{'s' * (len(columns) > 1)} {listing(columns)}"
    remedy = f"A missing value is never read as zero. {remedy}"
    refuse_rows(blank.any(axis=1), frame.index, what, remedy)


def has_only_floats(frame: pd.DataFrame) -> bool:
    """Such a table is read at once, which on a long one is several times faster than by column."""
    return set(frame.dtypes.to_numpy()) == {np.dtype(float)}


def blank_cells(frame: pd.DataFrame) -> np.ndarray:
    if has_only_floats(frame):
        return frame.isna().to_numpy()
    blank = np.zeros(frame.shape, dtype=bool)
    for j, (_, column) in enumerate(frame.items()):
        blank[:, j] = is_blank(column)
    return blank


def read_matrix(table: Any, name: str) -> tuple[np.ndarray, Labels]:
    """A table or an array as a float matrix, with its labels. It may share the caller's memory."""
    if not is_table(table):
        if np.ndim(table) != 2:
            raise ValueError(
                f"{name} must have rows and columns, but its shape is {np.shape(table)}."
            )
        if np.asarray(table).dtype.kind not in "OUS":
            return as_floats(table, name), Labels()
        return read_matrix(pd.DataFrame(table), name)[0], Labels()
    frame = as_frame(table)
    frame = select(frame, frame.columns)
    values, hint = np.empty(frame.shape), title_hint(frame)
    for j, (_, column) in enumerate(frame.items()):
        values[:, j] = read_numbers(column, hint)
    if np.isnan(values).any():
        refuse_blanks(frame, "Fill it in, or drop the row.")
    return values, Labels.of(frame)


def read_parts(
    x: Table | ArrayLike, parts: Names | None, allow_empty: bool = False
) -> pd.DataFrame:
    """The amounts in some or all columns of a table or an array, checked and labelled."""
    frame = as_frame(x) if is_table(x) else pd.DataFrame(read_matrix(x, "x")[0])
    frame = frame if parts is None else select(frame, parts)
    amounts = read_matrix(frame, "x")[0]
    if not len(amounts):
        raise ValueError("The table has no rows.")
    kept = amounts.any(axis=1) | (not allow_empty)
    check_amounts(amounts[kept], Labels(frame.index[kept], frame.columns))
    return pd.DataFrame(amounts, index=frame.index, columns=frame.columns)


def with_columns(
    frame: pd.DataFrame, matrix: Any, names: list[str], others: Mapping[Hashable, ArrayLike]
) -> pd.DataFrame:
    """A table with those of a ``matrix`` under these ``names``, and ``others``, by position."""
    if not (names or others):
        return frame
    columns = dict(zip(names, read_matrix(matrix, "design")[0].T)) if names else {}
    added = pd.DataFrame(columns | dict(others), frame.index, copy=False)
    return pd.concat([frame, added], axis=1)

"""Predictor columns as people have them, turned into floats or ordered labels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from pymc_zerocens.messages import in_formula, listing, show, warn
from pymc_zerocens.tables.reading import looks_like_number, parse_numbers, read_numbers
from pymc_zerocens.tables.validation import refuse_rows


def label(value: object) -> str:
    """The one spelling of a level, whatever dtype held it."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return unicodedata.normalize("NFC", str(value))  # "é" is one character, however it was saved


def natural_order(text: str) -> tuple[int, float | str, str]:
    """A sort key that puts 9 before 10, in numbers and inside names."""
    if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", text):
        return 0, float(text), text
    return 1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text


def as_labels(column: ArrayLike | pd.Series) -> pd.Series:
    """An ordered categorical of the levels that occur. Blanks stay blank.

    Levels are sorted, unless the column is an ordered categorical already.
    """
    column = _from_arrow(pd.Series(column))
    keep_order = ordered_categories(column) is not None
    codes, values = pd.factorize(column, sort=keep_order)
    names = [label(value) for value in values]
    levels = list(dict.fromkeys(names)) if keep_order else sorted(set(names), key=natural_order)
    codes = np.append(pd.Index(levels, dtype=object).get_indexer(names), -1)[codes]
    labels = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), ordered=True)
    return pd.Series(labels, index=column.index, name=column.name)


def ordered_categories(column: pd.Series) -> pd.Index | None:
    """Those of an ordered categorical, whether or not they occur."""
    column = _from_arrow(column)
    return column.cat.categories if is_labels(column) and column.cat.ordered else None


def _from_arrow(column: pd.Series) -> pd.Series:
    """Arrow's ordered dictionary as pandas' ordered categorical. Other columns stay as they are."""
    if not getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        return column
    values = column.array.__arrow_array__().to_pandas().array
    return pd.Series(values, index=column.index, name=column.name)


def is_labels(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def read_predictor(column: pd.Series, may_be_numeric: bool) -> pd.Series:
    """A column without blanks, as numbers if it holds numbers and as labels otherwise."""
    if may_be_numeric and _holds_numbers(_from_arrow(column)):
        return read_numeric(
            column, f" If these are categories, write C({in_formula(column.name)})."
        )
    labels = as_labels(column)
    warn_of_twins(column.name, labels.cat.categories)
    return labels


def read_numeric(column: pd.Series, otherwise: str = "") -> pd.Series:
    values = read_numbers(column, otherwise)
    what = f"an infinite value in column {show(column.name)}"
    refuse_rows(np.isinf(values), column.index, what, "Correct or drop it.")
    return pd.Series(values, index=column.index, name=column.name, copy=True)


def _holds_numbers(column: pd.Series) -> bool:
    kind = types.infer_dtype(column)
    if kind in ("boolean", "categorical"):
        return False
    if kind.startswith(("date", "time", "period", "interval")):
        raise ValueError(
            f"Column {show(column.name)} holds dates, times or intervals. Turn it into a number, "
            f"such as years since the start, or write C({in_formula(column.name)}) to use it as "
            "categories."
        )
    is_text = parse_numbers(column)[1]
    # A column that is mostly numbers is a numeric one with faults, not a factor with many levels.
    return bool(np.sum(~looks_like_number(column[is_text])) < len(column) / 2)


def warn_of_twins(name: Hashable, levels: Iterable[str]) -> None:
    spellings = defaultdict(list)
    for level in levels:
        bare = unicodedata.normalize("NFKC", level).strip().removesuffix(".")
        # Single letters and short codes often differ by case on purpose.
        spellings[bare.casefold() if len(bare) > 2 else bare].append(level)
    twins = [level for same in spellings.values() if len(same) > 1 for level in same]
    if twins:
        warn(
            f"Column {show(name)} has levels that differ only by case, spaces or a full stop: "
            f"{listing(twins)}. They are kept apart. If they mean the same, spell them alike."
        )

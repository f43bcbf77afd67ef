"""The arguments of `fit_em`, as the one table and the formula that `fit`'s readers take."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Limits
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.messages import WARNING_FILTERS, warn
from pymc_zerocens.tables.blocks import is_dask
from pymc_zerocens.tables.headers import why_single
from pymc_zerocens.tables.reading import align, as_frame, is_table, read_matrix, with_columns
from pymc_zerocens.tables.validation import MAX_PARTS, as_floats, check_finite, check_n_parts
from pymc_zerocens.tables.weights import row_values

_FORMS = (
    "available must be a table of x's shape that is true where a part can occur, a dict of such "
    "columns by part, or a list of parts whose zeros are all by rule."
)


@dataclass(frozen=True, eq=False)
class EMArguments:
    """As `fit_em` takes them. All that is given for each row becomes a column beside the parts."""

    x: Any
    design: Any
    rule: Rule
    available: object
    weights: Any
    counts: object
    limits: Limits
    missing: str

    def read(self) -> tuple[RowBlocks, pd.Index | None]:
        """The rows; and the user's labels for the parts, which an array lacks."""
        table, parts, given = self._as_for_fit()
        labels = parts if hasattr(self.x, "columns") else None
        if not is_dask(table):
            return RowBlocks.of(read_data(table, **given)), labels
        from pymc_zerocens.design.partitions import read_partitions

        return RowBlocks.of(*read_partitions(table, **given)), labels

    def gather(self) -> Data:
        """All rows of a Dask table that has been read before, in memory."""
        with WARNING_FILTERS, warnings.catch_warnings(action="ignore", category=UserWarning):
            table, _, given = self._as_for_fit()
            return read_data(table.rows(slice(0, len(table))).compute(), **given)

    def _as_for_fit(self) -> tuple[Any, pd.Index, dict[str, Any]]:
        x, has_labels = _as_table(self.x), hasattr(self.x, "columns")
        limits = self.limits
        named = limits.values() if isinstance(limits, Mapping) else np.ravel(np.array(limits, "O"))
        others = {name for name in (*named, self.weights) if isinstance(name, str)}
        parts = x.columns[[name not in others for name in x.columns]] if others else x.columns
        columns, weights = dict[Hashable, Any](), _in_memory(self.weights)
        if weights is not None and not (has_labels and isinstance(weights, str)):
            if not has_labels and isinstance(weights, pd.Series) and not weights.index.is_unique:
                weights = weights.to_numpy()
            columns["weights="], weights = row_values(weights, x.index).array, "weights="
        rules = _rules(_in_memory(self.available), x, parts, has_labels, columns)
        design, terms = _design(self.design, x, has_labels)
        if is_dask(x):
            table = x.with_columns(design, terms, columns)
        else:
            table = with_columns(x, design, terms, columns)
        return table, parts, {
            "parts": list(parts), "formula": " + ".join(["0", *terms]) if terms else "1",
            "rule": self.rule, "missing": self.missing, "available": rules, "weights": weights,
            "counts": self.counts, "limits": limits, "for_em": True,
        }  # fmt: skip


def _in_memory(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _in_memory(column) for key, column in value.items()}
    return value.compute() if is_dask(value) else value


def _as_table(x: Any) -> Any:
    """A DataFrame, or the `Partitions` of a Dask table."""
    if not (is_table(x) or is_dask(x)) and np.ndim(x) != 2:
        raise ValueError(f"x must have rows and columns, but its shape is {np.shape(x)}.")
    if is_dask(x):
        from pymc_zerocens.tables.dask_blocks import Partitions

        if x.ndim == 2 and x.shape[1] > 2 * MAX_PARTS + 1:  # the rest may be limits and weights
            check_n_parts(x.shape[1])
        return Partitions.of(x, "x")
    if not is_table(x):
        check_n_parts(np.shape(x)[1])
        x = pd.DataFrame(x if np.asarray(x).dtype.kind in "OUS" else as_floats(x, "x"), copy=False)
    if not len(frame := as_frame(x)):
        raise ValueError("The table has no rows.")
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind not in "fiub":
        raise ValueError(f"The table has one column, of text. {why_single(frame)}")
    return frame


def _design(design: Any, x: Any, has_labels: bool) -> tuple[Any, list[str]]:
    """A matrix or `Partitions` with the rows of ``x`` in their order, and names for its columns."""
    if design is None:
        return None, []
    names = list(getattr(design, "columns", ()))
    if is_dask(design) and is_dask(x):
        from pymc_zerocens.tables.dask_blocks import Partitions

        design = Partitions.of(design, "design")
        if names and has_labels and len(design) == len(x) and not design.index.equals(x.index):
            _refuse_another_order(design.index, x.index)
    else:
        design = _in_memory(design)
        if isinstance(design, pd.DataFrame) and has_labels:
            design = design.iloc[_order(design.index, x.index)]
        design, labels = read_matrix(design, "design")
        check_finite(design, "design", labels.rows)
    if design.shape[0] != len(x) or not design.shape[1]:
        raise ValueError(
            f"design has shape {design.shape}, but x has {len(x):,} rows. It needs the same rows, "
            "and at least one column."
        )
    usable = {name for name in names if isinstance(name, str) and name.isidentifier()}
    if len(usable - {*x.columns, "True", "False", "None", "TRUE", "FALSE"}) < design.shape[1]:
        names = [f"design_{j}" for j in range(design.shape[1])]
    return design, names


def _order(labels: pd.Index, rows: pd.Index) -> slice | np.ndarray:
    """The places in a design of the rows of ``x``."""
    if labels.equals(rows):
        return slice(None)
    places = align(pd.Series(np.arange(len(labels)), labels), rows, "design").to_numpy()
    if np.array_equal(places, np.arange(len(labels))):
        return slice(None)
    if any(index.equals(pd.RangeIndex(len(index))) for index in (labels, rows)):
        warn(
            "The rows of design are not in the order of those of x, so they are paired by their "
            "labels. To pair them by position, pass design.to_numpy()."
        )
    return places


def _refuse_another_order(labels: pd.Index, rows: pd.Index) -> None:
    """Rows on Dask pair by position, which is right where one table only numbers its rows."""

    def only_counts(index: pd.Index) -> bool:  # Dask counts afresh in each partition
        values = index.to_numpy()
        is_whole = values.dtype.kind == "i" and values[0] == 0
        return is_whole and bool(((np.diff(values) == 1) | (values[1:] == 0)).all())

    n_counting = only_counts(labels) + only_counts(rows)
    if n_counting == 0 or (n_counting == 1 and labels.isin(rows).all() and rows.isin(labels).all()):
        raise ValueError(
            "The rows of design do not have the labels of those of x, in their order. Take both "
            "from one table or, to pair rows by position, pass design.to_dask_array()."
        )


def _rules(
    available: Any, x: Any, parts: pd.Index, has_labels: bool, columns: dict[Hashable, Any]
) -> object:
    """``available`` as `fit` takes it. The switches that it names are added to ``columns``."""
    if available is None:
        return None
    if isinstance(available, str) or not (is_table(available) or isinstance(available, Iterable)):
        raise TypeError(_FORMS)
    if is_table(available) and has_labels:
        available = dict(as_frame(available).items())
    elif not isinstance(available, Mapping):
        if np.ndim(available) != 2:
            listed = list(available)
            if any(isinstance(part, bool | np.bool_) for part in listed):
                raise TypeError(_FORMS)
            return listed
        if np.shape(available) != (shape := (len(x), len(parts))):
            raise ValueError(f"available has shape {np.shape(available)}, but x has {shape}.")
        available = dict(zip(parts, np.asarray(available).T))
    rules = {part: f"available[{part!r}]" for part in available}
    for part, column in available.items():
        if isinstance(column, pd.Series) and has_labels:
            column = align(column, x.index, "available")
        if np.shape(column) != (len(x),):
            raise ValueError(
                f"{rules[part]} needs {len(x):,} values, one for each row. Give the column itself, "
                "not its name."
            )
        values = read_matrix(np.asarray(column)[:, None], "available")[0]
        check_finite(values, "available")
        columns[rules[part]] = values[:, 0] != 0
    return rules

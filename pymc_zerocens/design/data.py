"""From a user's table to checked shares, predictors and a design."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.limits import check_zero_counts
from pymc_zerocens.formula.layout import Design, Layout
from pymc_zerocens.formula.parsing import parse
from pymc_zerocens.messages import listing, nearest, rows_have, show, warn
from pymc_zerocens.simplex import close
from pymc_zerocens.tables.predictors import (
    as_labels,
    is_labels,
    read_numeric,
    read_predictor,
    warn_of_twins,
)
from pymc_zerocens.tables.reading import (
    as_frame,
    blank_cells,
    check_parts_occur,
    doubts,
    read_amounts,
    refuse_blanks,
    select,
)
from pymc_zerocens.tables.validation import check_independent

# A column outside the formula is kept, for checks within its levels, if it has at most this many.
MOST_CHECK_LEVELS = 100


@dataclass(frozen=True)
class Data:
    """The fitted rows. ``table`` has the formula's columns, and any others that form groups."""

    shares: np.ndarray
    parts: pd.Index
    table: pd.DataFrame
    layout: Layout
    design: Design

    @classmethod
    def of(cls, shares: np.ndarray, parts: Any, table: pd.DataFrame, formula: str) -> "Data":
        """Put together what is already clean."""
        layout = Layout(parse(formula), table)
        return cls(shares, pd.Index(parts, name="part"), table, layout, layout(table))

    def read_new(self, new: Any) -> pd.DataFrame:
        """The formula's columns of another table, each read as it was in the fit."""
        frame = select(as_frame(new, "The new table"), self.layout.formula.columns)
        refuse_blanks(frame, "Fill it in, or drop the row.")
        columns = {
            name: (read_numeric if numeric else as_labels)(frame[name]).array
            for name, numeric in self.layout.is_numeric.items()
        }
        table = pd.DataFrame(columns, index=frame.index)
        for name in filter(lambda name: is_labels(table[name]), table):
            known = self.table[name].cat.categories
            if len(unseen := table[name].cat.categories.difference(known)):
                warn_of_twins(name, [*known, *unseen])
        return table

    def levels(self, by: Any) -> pd.Series:
        """One label for each row, from a column's name or from an array. Blanks form a level."""
        if np.ndim(by) == 0:
            if by not in self.table:
                raise ValueError(
                    f"{show(by)} is not a column whose levels repeat and number at most "
                    f"{MOST_CHECK_LEVELS}. {nearest(by, self.table) if self.table.size else ''}"
                )
            by = self.table[by]
        elif isinstance(by, pd.Series) and by.index.is_unique:
            at = pd.Index(_plain_names(by.index)).get_indexer(self.table.index)
            by = by.iloc[at] if (at >= 0).all() else by
        if np.shape(by) != (len(self.table),):
            raise ValueError(f"by needs one label for each of the {len(self.table):,} fitted rows.")
        labels = as_labels(by).rename(getattr(by, "name", None) or "level")
        if labels.isna().any():
            labels = labels.cat.add_categories("(blank)").fillna("(blank)")
        if len(labels.cat.categories) > 10 * MOST_CHECK_LEVELS:
            raise ValueError("by has too many levels to check. Bin it first, as with pd.qcut.")
        return labels

    def choose_parts(self, parts: Any) -> list[Any]:
        """The named parts, or all of them."""
        chosen = list(self.parts if parts is None else [parts] if np.ndim(parts) == 0 else parts)
        return list(select(pd.DataFrame(columns=self.parts), chosen))


def read_data(df: Any, parts: Any, formula: str, rule: Rule, missing: str) -> Data:
    """Check everything about the table, before any fitting. The table is not changed."""
    frame, parsed = as_frame(df), parse(formula)
    if isinstance(parts, str | set) or not isinstance(parts, Iterable):
        raise TypeError(f'parts must be a list of columns, as in ["food", "fuel"], not {parts!r}.')
    if missing not in ("raise", "drop"):
        raise ValueError(f'missing must be "raise" or "drop", not {missing!r}.')
    parts = list(parts)
    if both := [name for name in parsed.columns if name in parts]:
        raise ValueError(f"{listing(both)} cannot be both a part and a predictor. Choose one.")

    used = select(frame, [*parts, *parsed.columns])
    if missing == "raise":
        refuse_blanks(used, 'Fill it in, or drop such rows with missing="drop".')
    kept = ~blank_cells(used).any(axis=1)
    if not kept.all():
        warn(f"{rows_have(~kept, frame.index, 'a blank')}: dropped, leaving {kept.sum():,}.")
        frame = frame[kept]
    if len(frame) < 2:
        raise ValueError(f"A fit needs at least 2 complete rows, and the table has {len(frame)}.")

    amounts, labels = read_amounts(frame[parts])
    check_zero_counts(amounts, rule, labels)
    check_parts_occur(np.sum(amounts == 0, axis=0), len(amounts), labels)
    for doubt in doubts(amounts, labels):
        warn(doubt)

    columns = {n: read_predictor(frame[n], n in parsed.values).array for n in parsed.columns}
    columns |= _grouping_columns(frame, used.columns)
    table = pd.DataFrame(columns, index=frame.index)
    data = Data.of(close(amounts), _plain_names(parts), table, formula)
    check_independent(data.design.matrix.T @ data.design.matrix, data.layout.names, "formula")
    data.table.index = _row_labels(frame.index, np.flatnonzero(kept))
    return data


def _grouping_columns(frame: pd.DataFrame, used: pd.Index) -> dict[str, Any]:
    columns = {}
    for name, column in frame.loc[:, ~frame.columns.duplicated(keep=False)].items():
        try:
            if isinstance(name, str) and name not in used:
                n_levels = column.nunique()
                if n_levels <= MOST_CHECK_LEVELS and n_levels < column.count():
                    columns[name] = as_labels(column).array
        except (TypeError, NotImplementedError):  # cells such as lists form no groups
            continue
    return columns


def _plain_names(names: Any) -> list[Any]:
    """Labels that ArviZ and netCDF can hold: all whole numbers, or all text."""
    whole = all(isinstance(name, Integral) for name in names)
    return [int(name) if whole else str(name) for name in names]


def _row_labels(index: pd.Index, positions: np.ndarray) -> pd.Index:
    """The table's own index if it tells the rows apart, and their positions if not."""
    labels = pd.Index(_plain_names(index), name="obs")
    return labels if labels.is_unique else pd.Index(positions, name="obs")

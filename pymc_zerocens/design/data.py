"""The fitted rows, with all that turns them, or new rows, into designs."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from pymc_zerocens.design.availability import Availability, read_switch
from pymc_zerocens.design.designs import ROLES, Designs
from pymc_zerocens.design.hurdle import Hurdle
from pymc_zerocens.design.spread import Spread
from pymc_zerocens.design.survey import Survey
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.support import Cycle, Range, Region, supports
from pymc_zerocens.messages import listing, nearest, rows_have, show
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.blocks import is_dask
from pymc_zerocens.tables.cells import LimitRules
from pymc_zerocens.tables.predictors import as_labels, is_labels, read_numeric
from pymc_zerocens.tables.reading import as_frame, as_series, refuse_blanks, select
from pymc_zerocens.tables.times import note_time_types

# A column outside the formula is kept, for checks within its levels, if it has at most this many.
MOST_CHECK_LEVELS = 100

LearnedFormula = Layout | Hurdle | Spread


@dataclass(frozen=True)
class Data:
    """``table`` has the columns of the formulas and rules, and any others that form groups.

    ``layout`` is that of the mean. ``weights`` have a mean of 1. If rows were dropped or their
    labels repeat, ``source_index`` has the labels of the user's whole table, and ``source_rows``
    the fitted rows' positions in it. Two or more ``classes`` have a ``membership`` formula.

    If these rows are a sample of a long table, ``multiplicity`` says how many rows each stands
    for, and ``weights`` include that. ``limits`` is the user's, by which new rows are read.
    """

    observed: Observation
    parts: pd.Index
    table: pd.DataFrame
    layout: Layout
    hurdle: Hurdle | None = None
    spread: Spread | None = None
    availability: Availability | None = None
    weights: np.ndarray | None = None
    source_index: pd.Index | None = None
    source_rows: np.ndarray | None = None
    classes: int = 1
    membership: Layout | None = None
    survey: Survey | None = None
    multiplicity: np.ndarray | None = None
    limits: LimitRules = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return len(self.observed)

    @property
    def unit_weights(self) -> np.ndarray:
        """Each row's own sampling weight, up to a factor."""
        return (
            self.row_weights if self.multiplicity is None else self.row_weights / self.multiplicity
        )

    @property
    def is_weighted(self) -> bool:
        """Whether the user gave weights."""
        if self.multiplicity is None:
            return self.weights is not None
        return bool(np.ptp(np.log(self.unit_weights)) > 1e-9)

    @cached_property
    def designs(self) -> Designs:
        return self.designs_of(self.table)

    @cached_property
    def row_weights(self) -> np.ndarray:
        """The weights, or ones."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    def designs_of(self, table: pd.DataFrame, grouped_by: pd.DataFrame | None = None) -> Designs:
        """The designs of a table that `read_new` has read. ``grouped_by`` gives their groups."""
        found = {role: formula(table, grouped_by) for role, formula in self.formulas.items()}
        return Designs(**found, available=self.availability(table) if self.availability else None)

    def take(self, rows: np.ndarray) -> "Data":
        """Some of the rows, with the knots, levels and groups of all."""
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        source_rows = None if self.source_rows is None else self.source_rows[rows]
        return replace(
            self, observed=self.observed.take(rows), table=self.table.iloc[rows], weights=weights,
            source_rows=source_rows, survey=self.survey and self.survey.take(rows),
        )  # fmt: skip

    def reorder(self, parts: np.ndarray) -> "Data":
        """With the parts in this order."""
        hurdle, rules, place = self.hurdle, self.availability, np.argsort(parts).tolist()
        if hurdle:
            positions = tuple(tuple(place[j] for j in each) for each in hurdle.positions)
            hurdle = replace(hurdle, positions=positions)
        if rules:
            typical = None if rules.typical is None else rules.typical[parts]
            rules = replace(rules, parts=rules.parts[parts], typical=typical)
        observed, names = self.observed.reorder(parts), self.parts[parts]
        return replace(self, observed=observed, parts=names, hurdle=hurdle, availability=rules)

    @property
    def formulas(self) -> dict[str, LearnedFormula]:
        """Those of the linear predictors that the model has, by role. The mean's is first."""
        every = zip(ROLES, (self.layout, self.hurdle, self.spread, self.membership))
        return {role: formula for role, formula in every if formula}

    def parts_of(self, role: str) -> pd.Index | None:
        """The parts that a linear predictor has a value for, unless it has one for all."""
        if role == "hurdle" and self.hurdle:
            return self.parts[self.hurdle.parts]
        return self.parts if role == "mean" else None

    def free(self, role: str, names: list[str]) -> np.ndarray:
        """For these columns or pooled terms of a linear predictor, the parts that they act on."""
        if role == "hurdle" and self.hurdle:
            return self.hurdle.free(names)
        width = {"mean": len(self.parts), "membership": self.classes}.get(role, 1)
        return np.ones((len(names), width), bool)

    @property
    def layouts(self) -> list[Layout]:
        hurdle = self.hurdle.layouts if self.hurdle else ()
        others = self.spread.layout if self.spread else None, self.membership
        return [self.layout, *hurdle, *filter(None, others)]

    @property
    def _switches(self) -> list[Hashable]:
        """The columns that only the availability reads."""
        used = {name for layout in self.layouts for name in layout.columns}
        return [c for c in self.availability.columns if c not in used] if self.availability else []

    @property
    def columns(self) -> list[Hashable]:
        """All that a new row needs."""
        used = (name for layout in self.layouts for name in layout.columns)
        return [*dict.fromkeys(used), *self._switches]

    @property
    def levelled(self) -> list[Hashable]:
        """The columns whose values are taken as levels somewhere, whatever their type."""
        return [*(name for layout in self.layouts for name in layout.levelled), *self._switches]

    @property
    def is_numeric(self) -> dict[Hashable, bool]:
        return {name: not is_labels(self.table[name]) for name in self.columns}

    @cached_property
    def supports(self) -> list[Range | Cycle | Region]:
        """Where the data hold each spline, smooth and polynomial."""
        return [support for layout in self.layouts for support in supports(layout, self.table)]

    def predictor(self, name: str) -> pd.Series:
        """A column as the model reads it: one that only switches parts is False or True."""
        return read_switch(self.table[name]) if name in self._switches else self.table[name]

    def read_new(self, new: object, with_parts: bool = False) -> pd.DataFrame:
        """The needed columns of another table, each read as it was in the fit."""
        if is_dask(new):
            raise TypeError(
                "The new table must be in memory, and this is a Dask DataFrame. Pass some of its "
                "rows, as in df.head(1000), or one partition at a time."
            )
        frame, switches = as_frame(new, "The new table"), self._switches
        if lacking := [name for name in switches if name not in frame]:
            raise ValueError(
                f"The new table lacks {listing(lacking, 12)}, from which available= tells where a "
                "part can occur. Add each as a column that is true or non-zero where it can."
            )
        frame = select(frame, self.columns)
        # A blank in a part that is its own switch is for the reader of the parts to judge.
        needed = [name for name in frame if name not in self.parts]
        refuse_blanks(frame[needed] if with_parts else frame, "Fill it in, or drop the row.")
        columns = {}
        for name, numeric in self.is_numeric.items():
            read = read_switch if name in switches else read_numeric if numeric else as_labels
            columns[name] = read(frame[name]).array
        return note_time_types(pd.DataFrame(columns, index=frame.index), frame)

    def levels(self, by: Any, most: int | None = 10 * MOST_CHECK_LEVELS) -> pd.Series:
        """One label for each row, from a column's name or from an array. Blanks form a level."""
        n_axes = len(by.shape) if hasattr(by, "shape") else np.ndim(by)
        if n_axes == 0:
            if by not in self.table:
                raise ValueError(
                    f"{show(by)} is not a column whose levels repeat and number at most "
                    f"{MOST_CHECK_LEVELS}, so the fit did not keep it; any other can be passed as "
                    f"a Series. {nearest(by, self.table) if self.table.size else ''}"
                )
            by = self.table[by]
        elif isinstance(by, pd.Series):
            by = by.iloc[self._places(plain_index(by.index))]
        elif n_axes == 1:
            by = as_series(by)
            if self.source_index is not None and len(by) == len(self.source_index):
                by = by.iloc[self.source_rows]
        if np.shape(by) != (len(self.table),):
            raise ValueError(f"by needs one label for each of the {len(self.table):,} fitted rows.")
        labels = as_labels(by).rename(getattr(by, "name", None) or "level")
        if labels.isna().any():
            labels = labels.cat.add_categories("(blank)").fillna("(blank)")
        if most and len(labels.cat.categories) > most:
            raise ValueError("by has too many levels to check. Bin it first, as with pd.qcut.")
        return labels

    def _places(self, index: pd.Index) -> np.ndarray:
        """Where the fitted rows are in a Series that has these labels."""
        fitted = self.table.index
        if self.source_index is not None and self.source_rows is not None:
            if index.equals(self.source_index):
                return self.source_rows
            fitted = self.source_index[self.source_rows]
        if index.equals(fitted):
            return np.arange(len(fitted))
        # Where the table's labels repeat, others beside them may be mere row numbers.
        if not index.is_unique or not (fitted.is_unique or index.isin(fitted).all()):
            cause = "Row labels repeat, and those of by are not the table's in their order"
        elif (lacking := ~fitted.isin(index)).any():
            cause = rows_have(lacking, fitted, "no row of the same label in by")
        else:
            return np.asarray(index.get_indexer(fitted))
        raise ValueError(
            f"{cause}. Take by from the fitted table or, to pair rows by position, pass "
            "by.to_numpy()."
        )

    def choose_parts(self, parts: Any) -> list[Hashable]:
        """The named parts, or all of them."""
        chosen = list(self.parts if parts is None else parts if is_list_like(parts) else [parts])
        if isinstance(parts, set | frozenset):  # which has no order but the table's
            chosen.sort(key=lambda name: self.parts.get_indexer([name])[0])
        return list(select(pd.DataFrame(columns=self.parts), chosen))


def plain_names(names: Iterable[Any]) -> list[Hashable]:
    """Labels that ArviZ and netCDF can hold: all whole numbers, or all text."""
    whole = all(isinstance(name, Integral) for name in names)
    return [int(name) if whole else str(name) for name in names]


def plain_index(index: pd.Index, name: str | None = None) -> pd.Index:
    """`plain_names` of the rows, with no loop over those that are only numbered."""
    is_plain = isinstance(index, pd.RangeIndex) or index.dtype == np.int64
    return pd.Index(index if is_plain else plain_names(index)).rename(name)

"""The parts' columns as a laboratory or a survey writes them: numbers, ``<0.05`` and blanks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from pymc_zerocens.aliases import Limits, Names
from pymc_zerocens.messages import nearest, show
from pymc_zerocens.tables.headers import title_hint
from pymc_zerocens.tables.reading import has_only_floats, parse_numbers, read_numbers, select
from pymc_zerocens.tables.validation import Labels, refuse_rows, row_sums

# The limit of each part that has one: a number, or the name of a column.
LimitRules = dict[Hashable, float | str]

_UNDER = r"^\s*(?:<=?|[≤＜⩽≦])\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*$"


@dataclass(frozen=True, eq=False)
class Cells:
    """``amounts`` is NaN for a blank, and 0 under a limit. It may be the table's memory.

    ``limits`` is None if no cell has one, and NaN where a cell's is not known.
    """

    amounts: np.ndarray
    limits: np.ndarray | None
    labels: Labels

    @cached_property
    def totals(self) -> np.ndarray:
        return row_sums(self.amounts)

    @property
    def known_totals(self) -> np.ndarray:
        """Each row's, or NaN where a blank or a cell under a limit hides some of it."""
        if self.limits is None:
            return self.totals
        is_hidden = (self.amounts == 0) & (self.limits > 0)
        return np.where(is_hidden.any(axis=1), np.nan, self.totals)


def read_limit_rules(limits: Limits, parts: Names) -> LimitRules:
    """A user's ``limits=``."""
    if limits is None:
        return {}
    if isinstance(limits, Mapping | pd.Series):
        rules = dict(limits.items())
    elif not is_list_like(limits):
        rules = dict.fromkeys(parts, limits)
    elif isinstance(limits, Sequence | np.ndarray) and len(limits) == len(parts):
        rules = dict(zip(parts, limits))
    else:
        raise TypeError(
            'limits must be one number, or a dict such as {"Ni": 6, "As": "as_limit"} with a '
            "number or the name of a column for each part that has a limit."
        )
    for part, rule in rules.items():
        if part not in parts:
            raise ValueError(f"limits names {show(part)}, which is no part. {nearest(part, parts)}")
        if isinstance(rule, str):
            if rule in parts:
                raise ValueError(f"{show(rule)} cannot be both a part and a column of limits.")
        elif isinstance(rule, bool) or not isinstance(rule, Real):
            raise TypeError(
                f"The limit of {show(part)} must be a number or the name of a column, not "
                f"{type(rule).__name__}. Add limits that differ by row to the table as a column."
            )
        elif not 0 <= float(rule) < np.inf:
            raise ValueError(
                f"The limit of {show(part)} is {rule}. Give a positive number in the table's "
                "units, or leave the part out of limits= if its zeros are true ones."
            )
    return {part: rule if isinstance(rule, str) else float(rule) for part, rule in rules.items()}


def limit_columns(rules: LimitRules) -> list[str]:
    return list(dict.fromkeys(rule for rule in rules.values() if isinstance(rule, str)))


def read_limits(frame: pd.DataFrame, rule: float | str) -> np.ndarray:
    """One part's limit in each row. A column of them may be written as ``<6`` too."""
    if not isinstance(rule, str):
        return np.full(len(frame), rule)
    values, stated = _read_column(select(frame, [rule])[rule], "")
    values = values if stated is None else np.fmax(values, stated)
    what = f"a negative or infinite limit in column {show(rule)}"
    refuse_rows((values < 0) | np.isinf(values), frame.index, what, "Correct it.")
    return values


def _read_column(column: pd.Series, hint: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The numbers, and the limits that cells state."""
    values, is_text = parse_numbers(column)
    if not is_text.any():
        return values, None
    stated = np.full(len(column), np.nan)
    stated[is_text] = column[is_text].astype(str).str.extract(_UNDER)[0].astype(float)
    read_numbers(column[is_text & np.isnan(stated)], hint)  # which refuses any other text
    return np.where(is_text, 0.0, values), stated


def read_cells(frame: pd.DataFrame, parts: Names, rules: LimitRules) -> Cells:
    """A cell that states its limit overrules the part's."""
    table = select(frame, parts)
    if not rules and has_only_floats(table):
        return Cells(np.ascontiguousarray(table.to_numpy()), None, Labels.of(table))
    amounts, limits, hint = np.empty(table.shape), None, title_hint(table)
    for j, (part, column) in enumerate(table.items()):
        amounts[:, j], stated = _read_column(column, hint)
        if part in rules:
            given = read_limits(frame, rules[part])
            stated = given if stated is None else np.where(np.isnan(stated), given, stated)
            what = f"a zero in {show(part)} and a blank for its limit in {show(rules[part])}"
            remedy = "Fill in the limit, or 0 for a true zero."
            refuse_rows((amounts[:, j] == 0) & np.isnan(stated), frame.index, what, remedy)
        if stated is not None:
            limits = np.zeros(table.shape) if limits is None else limits
            limits[:, j] = np.where(np.isnan(stated) & (amounts[:, j] == 0), 0.0, stated)
    return Cells(amounts, limits, Labels.of(table))

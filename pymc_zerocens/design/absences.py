"""Parts that are zero in whole groups, which a rule explains better than censoring does."""

import ast
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pymc_zerocens.design.availability import is_on
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import listing, show, warn
from pymc_zerocens.tables.predictors import as_labels, is_labels

# A level counts once the part's rate elsewhere would have given it this many non-zero rows.
_FEWEST_MISSED = 15
_SHOWN = 8
# In a wider table, nearly every part is missing somewhere.
MOST_PARTS = 30


def warn_of_absences(data: Data) -> None:
    """Name the parts, the groups and the option to write, for the column that shows the most."""
    if len(data.parts) > MOST_PARTS:
        return
    columns = dict.fromkeys([*data.layout.levelled, *data.layout.columns])
    names = [c for c in columns if c in data.layout.levelled or not data.is_numeric[c]]
    found = {name: absences(data, as_labels(data.table[name])) for name in names}
    if not any(found.values()):
        return
    name = max(found, key=lambda name: (len(found[name]), -data.table[name].nunique()))
    where = [f"{show(part)} in {listing(levels, 3)}" for part, levels in found[name].items()]
    warn(
        f"Some parts are zero in every row of some levels of {show(name)}: "
        f"{'; '.join(where[:_SHOWN])}{'; and more' * (len(where) > _SHOWN)}. The data only bound "
        "their latent shares there, so the chains may mix poorly. If these parts cannot occur "
        f"there, {availability_advice(data, name, found[name])}."
    )


def availability_advice(data: Data, name: Hashable, lacking: dict[Hashable, list[str]]) -> str:
    """The code that rules these parts out in these levels of a column, and in no other row.

    It names a column of the table where one says just that, which may be the part itself.
    """
    rules = dict(data.availability.rules) if data.availability else {}
    labels, statements = as_labels(data.table[name]), []
    switches = {column: _switch(data.table[column]) for column in [name, *data.table]}
    for part, levels in lacking.items():
        j, can_occur = data.parts.get_loc(part), ~labels.isin(levels).to_numpy()
        code = f"~df[{name!r}].isin({_as_cells(levels, is_labels(data.table[name]))!r})"
        if part in rules and data.designs.available is not None:
            can_occur = can_occur & data.designs.available[:, j]
            code += f" & df[{rules[part]!r}].astype(bool)"
        known = {part: data.observed.is_seen[:, j]} | switches
        matches = [column for column, on in known.items() if np.array_equal(on, can_occur)]
        rules[part] = matches[0] if matches else f"has_{part}"
        statements += [f"df[{rules[part]!r}] = {code}"] * (not matches)
    option = list(rules) if all(part == column for part, column in rules.items()) else rules
    return f"run `{'; '.join(statements)}` and " * bool(statements) + f"write available={option!r}"


def _switch(column: pd.Series) -> np.ndarray:
    """Where it is true or non-zero. A column of text is no switch."""
    try:
        return is_on(column) if column.notna().all() else np.zeros(0, bool)
    except ValueError:
        return np.zeros(0, bool)


def _as_cells(levels: list[str], may_be_text: bool) -> list[object]:
    """The cells that these labels stand for. A label such as 1 may be a number or text."""
    cells: list[object] = []
    for level in levels:
        is_literal = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?|True|False", level)
        cells += [ast.literal_eval(level)] if is_literal else []
        cells += [level] * (may_be_text or not is_literal)
    return cells


def sums_by_level(data: Data, cells: np.ndarray, levels: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(cells, columns=data.parts).groupby(levels.array, observed=True).sum()


def absences(data: Data, levels: pd.Series) -> dict[Hashable, list[str]]:
    """By part, the levels that lack it although it is common elsewhere."""
    available, seen = data.designs.available, data.observed.is_seen
    chances = ~data.observed.is_blank if available is None else available & ~data.observed.is_blank
    seen_in, rows_in = (sums_by_level(data, x, levels) for x in (seen, chances))
    rate = seen_in.sum() / (rows_in * (seen_in > 0)).sum()
    absent = (seen_in == 0) & (rows_in * rate >= _FEWEST_MISSED)
    if data.hurdle:
        absent.iloc[:, data.hurdle.parts] = False
    return {part: list(absent.index[absent[part]]) for part in absent if absent[part].any()}

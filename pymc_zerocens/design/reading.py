"""From the arguments of `fit` to checked `Data`."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_zerocens.aliases import Limits, Names, PerRow, Table
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.availability import Availability, read_rules, read_switch
from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data, plain_index, plain_names
from pymc_zerocens.design.hurdle import Hurdle, read_formulas
from pymc_zerocens.design.membership import learn_membership
from pymc_zerocens.design.spread import Spread
from pymc_zerocens.design.survey import Survey
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.messages import listing, rows_have, show, warn
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.reading import (
    Signs,
    check_choices,
    check_parts_occur,
    choose_kind,
    observe,
)
from pymc_zerocens.tables.blocks import is_dask
from pymc_zerocens.tables.cells import read_cells, read_limit_rules
from pymc_zerocens.tables.predictors import as_labels, read_predictor
from pymc_zerocens.tables.reading import (
    BLANK_REMEDY,
    as_frame,
    blank_cells,
    refuse_blanks,
    select,
)
from pymc_zerocens.tables.times import note_time_types
from pymc_zerocens.tables.totals import doubts
from pymc_zerocens.tables.validation import (
    MAX_PARTS,
    MAX_WIDE_PARTS,
    check_count,
    check_independent,
    check_n_parts,
)
from pymc_zerocens.tables.weights import counted_rows, read_weights, row_values, warn_of_few_rows

# Beyond this many parts, a full covariance is slow and has too many entries for most tables.
_MANY_PARTS = 40
# A guard against a slip, as the cost grows in proportion.
_MOST_CLASSES = 30


def read_data(
    df: Table,
    parts: Names,
    formula: str,
    rule: Rule,
    missing: str,
    *,
    hurdle: object = None,
    available: object = None,
    spread: str | None = None,
    weights: PerRow = None,
    clusters: PerRow = None,
    strata: PerRow = None,
    rank: int | None = None,
    classes: int = 1,
    membership: str | None = None,
    counts: object = "auto",
    limits: Limits = None,
    kind: type[Observation] | None = None,
    for_em: bool = False,
) -> Data:
    """Check everything about the table, before any fitting. The table is not changed.

    A ``kind`` says that these rows are a sample of a table that has been read as that already.
    ``for_em`` says that the formula lists the columns of `fit_em`'s design. That has no intervals
    or ``rank`` to advise on, and does not rescale a row to its available parts.
    """
    if is_dask(df):
        raise TypeError(
            'A Dask DataFrame needs fit(..., method="laplace"). method="nuts" and build_model need '
            "a table in memory, such as df.sample(frac=0.01).compute()."
        )
    frame = as_frame(df)
    parts = read_part_names(frame, parts, MAX_PARTS if rank is None else MAX_WIDE_PARTS)
    hurdles, rules = read_formulas(hurdle, parts), read_rules(available, parts)
    check_choices(counts, missing)
    limit_rules = read_limit_rules(limits, parts)
    texts = formula, *hurdles, *(text for text in (spread, membership) if text is not None)
    formulas = [parse(text) for text in texts]
    used = list(dict.fromkeys([*used_columns(parts, formulas, weights), *rules.values()]))
    design = [name for name in (strata, clusters) if isinstance(name, str)]
    if both := [name for name in design if name in parts]:
        raise ValueError(f"{listing(both)} cannot be both a part and the clusters or the strata.")
    kept, row_weights = _kept_rows(frame, [*dict.fromkeys(used + design)], parts, missing, weights)
    if kept.sum() < 2 - for_em:
        raise ValueError(f"A fit needs at least 2 complete rows, and the table has {kept.sum()}.")
    if row_weights is not None and not for_em:
        warn_of_few_rows(row_weights)
    survey = Survey.read(frame, kept, strata=strata, clusters=clusters)
    source_index, frame = frame.index, frame if kept.all() else frame[kept]
    cells = read_cells(frame, parts, limit_rules)
    named = [*used, *[weights] * isinstance(weights, str)]
    table = _read_table(frame, formulas, list(rules.values()), parts, named)

    levels = None if cells.limits is None else table.select_dtypes("category")
    observed = observe(cells, kind or choose_kind(Signs.of(cells), counts, rule), rule, levels)
    check_parts_occur(observed.may_occur, cells.labels)
    for doubt in () if kind else doubts(cells):
        warn(doubt)
    classes = _read_classes(classes, membership, len(observed))
    names = pd.Index(plain_names(parts), name="part")
    plain = dict(zip(parts, names))
    availability = None
    if rules:
        rules = {plain[part]: column for part, column in rules.items()}
        availability = Availability.learn(names, rules, observed, table)
        availability = replace(availability, typical=None) if for_em else availability
    has_zero = (
        (observed.is_zero & (availability(table) if availability else True)) if hurdles else None
    )
    data = Data(
        observed,
        names,
        table,
        Layout.learn(formulas[0], table),
        Hurdle.learn(hurdles, table, parts, has_zero.any(axis=0)) if has_zero is not None else None,
        None if spread is None else Spread.learn(spread, table),
        availability,
        row_weights,
        survey=survey,
        limits={plain[part]: limit for part, limit in limit_rules.items()},
    )
    if classes > 1:
        odds = learn_membership(membership, data.layout, table)
        data = replace(data, classes=classes, membership=odds)
    _check_designs(data, "design" if for_em else "formula")
    if rank is None and not for_em and rule is FACET and len(parts) > _MANY_PARTS:
        warn(
            f"A full covariance of {len(parts)} parts has {len(parts) * (len(parts) - 1) // 2:,} "
            f"entries to learn from {len(observed):,} rows, and its cost grows with the cube of a "
            "row's zeros. Pass rank=, as in rank=4, for a covariance of factors with normal "
            "tails."
        )
    data.table.index = _row_labels(frame.index, np.flatnonzero(kept))
    if kept.all() and source_index.is_unique:
        return data
    source_index = plain_index(source_index)
    return replace(data, source_index=source_index, source_rows=np.flatnonzero(kept))


def read_part_names(frame: pd.DataFrame, parts: object, most: int) -> list[Hashable]:
    if isinstance(parts, str | set) or not isinstance(parts, Iterable):
        raise TypeError(f'parts must be a list of columns, as in ["food", "fuel"], not {parts!r}.')
    check_n_parts(len(parts := list(parts)), most)
    select(frame, parts)
    return parts


def used_columns(parts: list[Hashable], formulas: list[Formula], weights: Any) -> list[Hashable]:
    """The parts and then the predictors, after the checks that need no rows."""
    predictors = list(dict.fromkeys(name for parsed in formulas for name in parsed.columns))
    if both := [name for name in predictors if name in parts]:
        raise ValueError(f"{listing(both)} cannot be both a part and a predictor. Choose one.")
    if weights is not None and np.ndim(weights) == 0 and weights in parts:
        raise ValueError(f"{show(weights)} cannot be both a part and the weights. Choose one.")
    return [*parts, *predictors]


def blank_rows(
    frame: pd.DataFrame, used: list[Hashable], parts: list[Hashable], missing: str
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that ``missing`` drops, and those that are no rows. Other blanks are refused.

    A spreadsheet saves wholly empty rows under its last one. Where a table has nothing but parts
    and their blanks are modelled, such a row is one with nothing seen.
    """
    needed = select(frame, used)
    if missing == "model":
        needed = needed.drop(columns=parts)
    cells = blank_cells(needed)
    is_blank = cells.any(axis=1) if cells.any() else np.zeros(len(cells), bool)
    is_empty = is_blank.copy()
    if missing == "model" and frame.shape[1] > len(parts):
        is_empty = blank_cells(frame.drop(columns=parts).iloc[:, :1])[:, 0] | is_blank
    if is_empty.any():
        is_empty[is_empty] = blank_cells(frame[is_empty]).all(axis=1)
    if missing != "drop" and (is_blank & ~is_empty).any():
        only_parts = 'missing="model" is for parts alone. Fill it in, or drop the row.'
        refuse_blanks(needed[~is_empty], only_parts if missing == "model" else BLANK_REMEDY)
    return is_blank & ~is_empty, is_empty


def _kept_rows(
    frame: pd.DataFrame, used: list[Hashable], parts: list[Hashable], missing: str, weights: PerRow
) -> tuple[np.ndarray, np.ndarray | None]:
    """Which rows are fitted, and their weights."""
    is_dropped, is_empty = blank_rows(frame, used, parts, missing)
    kept = ~(is_dropped | is_empty)
    if is_dropped.any():
        warn(f"{rows_have(is_dropped, frame.index, 'a blank')}: dropped, leaving {kept.sum():,}.")
    values = None
    if weights is not None:
        cells = row_values(weights, frame)[kept]
        kept[kept], values = counted_rows(read_weights(cells.array, cells.index), cells.index)
    return kept, values


def _read_classes(classes: int, membership: str | None, n_rows: int) -> int:
    if check_count(classes, "classes") > (most := max(min(_MOST_CLASSES, n_rows // 2), 1)):
        raise ValueError(
            f"classes={classes} is too many: there can be {_MOST_CLASSES}, and one for every two "
            f"rows. Ask for at most {most}."
        )
    if membership is not None and classes == 1:
        warn("membership= has no effect with one class. Pass classes=2 or more.")
    return int(classes)


def read_predictors(frame: pd.DataFrame, formulas: list[Formula]) -> dict[Hashable, ArrayLike]:
    """The formulas' columns, as numbers or as labels."""
    numbers = {name for parsed in formulas for name in parsed.values}
    names = dict.fromkeys(name for parsed in formulas for name in parsed.columns)
    return {name: read_predictor(frame[name], name in numbers).array for name in names}


def _read_table(
    frame: pd.DataFrame, formulas: list[Formula], switches: Names, parts: Names, used: Names
) -> pd.DataFrame:
    columns = read_predictors(frame, formulas)
    for name in switches:
        if name not in columns:
            switch = read_switch(frame[name])
            forms_levels = name not in parts and frame[name].nunique() <= MOST_CHECK_LEVELS
            columns[name] = (as_labels(frame[name]) if forms_levels else switch).array
    table = pd.DataFrame(columns | _grouping_columns(frame, used), index=frame.index)
    return note_time_types(table, frame)


def _check_designs(data: Data, name_of_mean: str) -> None:
    designs = data.designs
    checked = [(designs.mean.matrix, data.layout.names, name_of_mean)]
    for layout in data.hurdle.layouts if data.hurdle else ():
        checked.append((layout(data.table).matrix, layout.names, "hurdle's formula"))
    if data.spread and designs.spread:
        checked.append((designs.spread.matrix, data.spread.names, "spread's formula"))
    if data.membership and designs.membership:
        if any(term.kind == "correlated" for term in data.membership.pooled_terms):
            raise ValueError("membership= takes no corr(), which is over the parts. Write (1 | g).")
        checked.append((designs.membership.matrix, data.membership.names, "membership's formula"))
    for matrix, names, where in checked:
        check_independent(matrix.T @ matrix, names, where)


def _grouping_columns(frame: pd.DataFrame, used: Names) -> dict[Hashable, ArrayLike]:
    columns, taken = dict[Hashable, ArrayLike](), set(used)
    for name, n_columns in Counter(frame.columns).items():
        try:
            if isinstance(name, str) and name not in taken and n_columns == 1:
                n_levels = (column := frame[name]).nunique()
                if n_levels <= MOST_CHECK_LEVELS and n_levels < column.count():
                    columns[name] = as_labels(column).array
        except (TypeError, ValueError, ArithmeticError, NotImplementedError):
            # Cells such as lists form no groups.
            continue
    return columns


def _row_labels(index: pd.Index, positions: np.ndarray) -> pd.Index:
    """The table's own index if it tells the rows apart, and their positions if not."""
    labels = plain_index(index, "obs")
    return labels if labels.is_unique else pd.Index(positions, name="obs")

"""From the options of `fit_em` to checked rows."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.intake import Intake, Reading, hold, is_held, labels_of, read_intake
from pymc_zerocens.em.known import ModelOptions, RowData
from pymc_zerocens.messages import nearest, show, warn
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.reading import check_choices
from pymc_zerocens.tables.blocks import is_dask
from pymc_zerocens.tables.reading import align, as_frame, is_table, read_matrix
from pymc_zerocens.tables.validation import Labels, check_finite
from pymc_zerocens.tables.weights import counted_rows, read_weights


def read_with_options(
    x: Any,
    design: object,
    rule: Rule,
    hurdle: bool,
    available: object,
    tails: str,
    weights: Any,
    reading: Reading,
) -> tuple[Intake, ModelOptions]:
    _check_choices(rule, hurdle, available, tails)
    check_choices(reading.counts, reading.missing)
    hurdle, student = bool(hurdle), tails == "student"
    if available is None and weights is None and reading.missing != "drop":
        return read_intake(x, design, rule, reading), ModelOptions(
            RowData(), hurdle, student=student
        )
    # A weight and a mask for each row are kept in memory, even where the table is on Dask.
    x, weights, available = hold(x), _in_memory(weights), _in_memory(available)
    rows = labels_of(x)
    if isinstance(weights, str) and is_held(x) and rows is not None:
        weights, x = x.split_off(weights)
    elif isinstance(weights, str) and not is_held(x) and is_table(x):
        frame = as_frame(x)
        weights, x = read_weights(weights, frame), frame.drop(columns=weights)

    intake = read_intake(x, design, rule, reading)
    labels = Labels(rows, intake.parts)
    known = RowData(
        available=None if available is None else _read_mask(available, intake.observed(), labels)
    )
    kept = np.ones(intake.n_rows, bool)
    if reading.missing == "drop":
        kept = ~intake.observed().is_blank.any(axis=1)
        if not kept.all():
            warn(f"{labels.rows_have(~kept, 'a blank')}: dropped, leaving {kept.sum():,}.")
    if weights is not None:
        if rows is None and isinstance(weights, pd.Series) and not weights.index.is_unique:
            weights = weights.to_numpy()
        weights = read_weights(weights, pd.RangeIndex(intake.n_rows) if rows is None else rows)
        kept[kept], weights = counted_rows(weights[kept], None if rows is None else rows[kept])
    if not kept.all():
        intake = intake.only(kept)
    known = RowData(weights, known.take(kept).available)
    return intake, ModelOptions(known, hurdle, student=student)


def _in_memory(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _in_memory(column) for key, column in value.items()}
    return value.compute() if is_dask(value) else value


def _check_choices(rule: Rule, hurdle: bool, available: object, tails: str) -> None:
    if not isinstance(hurdle, bool | np.bool_):
        raise TypeError(
            f"hurdle must be True or False, not {hurdle!r}. EM gives each part one chance of "
            "presence; for a formula, use fit."
        )
    if not isinstance(tails, str) or tails not in ("normal", "student"):
        raise ValueError(f'tails must be "normal" or "student", not {tails!r}.')
    used = {"hurdle=": hurdle, "available=": available is not None, "tails=": tails == "student"}
    rule.check_options(**{name: bool(on) for name, on in used.items()})


def _read_mask(available: Any, observed: Observation, labels: Labels) -> np.ndarray:
    """Where each part can occur, from a table, from some parts' columns or from a list of parts."""
    seen = observed.is_seen
    parts = list(range(seen.shape[1]) if labels.parts is None else labels.parts)
    mask = np.ones(seen.shape, bool)
    if isinstance(available, str) or not (is_table(available) or isinstance(available, Iterable)):
        raise TypeError(_FORMS)
    if is_table(available) and labels.parts is not None:
        available = dict(as_frame(available).items())
    if isinstance(available, Mapping):
        for part, column in available.items():
            mask[:, _place(part, parts)] = _read_column(column, part, labels, len(seen))
    elif np.ndim(available) == 2:
        if np.shape(available) != seen.shape:
            raise ValueError(f"available has shape {np.shape(available)}, but x has {mask.shape}.")
        mask = _is_on(available, labels)
    else:
        places = [_place(part, parts) for part in available]
        mask[:, places] = ~observed.is_zero[:, places]
    check_available(seen, mask, labels)
    return mask


_FORMS = (
    "available must be a table of x's shape that is true where a part can occur, a dict of such "
    "columns by part, or a list of parts whose zeros are all by rule."
)


def _place(part: Hashable, parts: list[Hashable]) -> int:
    if isinstance(part, bool | np.bool_):
        raise TypeError(_FORMS)
    if part not in parts:
        raise ValueError(f"available names {show(part)}, which is no part. {nearest(part, parts)}")
    return parts.index(part)


def _read_column(column: ArrayLike, part: Hashable, labels: Labels, n_rows: int) -> np.ndarray:
    if isinstance(column, pd.Series) and labels.rows is not None:
        column = align(column, labels.rows, "available")
    if np.shape(column) != (n_rows,):
        raise ValueError(
            f"available needs {n_rows:,} values for {show(part)}, one for each row. Give the "
            "column itself, not its name."
        )
    return _is_on(np.asarray(column)[:, None], labels)[:, 0]


def _is_on(table: object, labels: Labels) -> np.ndarray:
    values = read_matrix(table, "available")[0]
    check_finite(values, "available", labels.rows)
    return values != 0

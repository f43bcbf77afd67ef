"""How rows were recorded, beyond the fitted cells: new rows' parts, and totals and limits."""

from numbers import Real

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import PerRow
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.data import Data, plain_names
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.limits import LimitedAmounts
from pymc_zerocens.observation.reading import Signs, choose_kind, observe
from pymc_zerocens.tables.cells import LimitRules, read_cells, read_limits
from pymc_zerocens.tables.predictors import as_labels, is_labels
from pymc_zerocens.tables.reading import as_frame, read_numbers, select
from pymc_zerocens.tables.validation import refuse_rows
from pymc_zerocens.tables.weights import row_values


def with_plain_names(data: Data, frame: pd.DataFrame) -> pd.DataFrame:
    """Another table, with its columns named as the fit's parts are."""
    return frame if data.parts.dtype.kind == "i" else frame.set_axis(plain_names(frame), axis=1)


def read_observed(data: Data, new: object, labels: pd.DataFrame | None = None) -> Observation:
    """The parts of another table, read as the fitted ones were. Those it lacks are blank."""
    frame = with_plain_names(data, as_frame(new, "The new table"))
    if not data.parts.isin(frame.columns).any():
        select(frame, data.parts)
    lacking = pd.DataFrame(np.nan, frame.index, data.parts.difference(frame.columns))
    rules = _limits_in(data, frame)
    cells = read_cells(pd.concat([frame, lacking], axis=1), list(data.parts), rules)
    kind = choose_kind(Signs.of(cells), isinstance(data.observed, Counts), FACET)
    return observe(cells, kind, FACET, labels)


def _limits_in(data: Data, frame: pd.DataFrame) -> LimitRules:
    """Where a table lacks a part's column of limits, the median fitted limit stands for it."""
    fitted = data.observed.recording
    if fitted is None or fitted.limits is None:
        return {}
    usual = dict(zip(data.parts, np.median(fitted.limits, axis=0)))
    return {
        part: usual[part] if isinstance(rule, str) and rule not in frame else rule
        for part, rule in data.limits.items()
    }


def recording_of(data: Data, new: object = None, totals: PerRow = None) -> Recording | None:
    """That of the fitted rows, or of a new table's. Exact shares have none.

    ``totals`` is a number, a column or an array. Without it, a new row that has its parts keeps
    their total, and any other takes the median fitted total and limits.
    """
    fitted = data.observed.recording
    if fitted is None:
        if totals is not None and not (isinstance(totals, Real) and totals == np.inf):
            raise ValueError(
                "totals= is for a fit of counts or with detection limits, and this one is of "
                "exact shares, whose zeros do not depend on the total. Leave it out."
            )
        return None
    frame = data.table if new is None else as_frame(new, "The new table")
    found = fitted if new is None else _recording_of_new(data, frame, fitted)
    if new is None and fitted.limits is not None and (is_blank := data.observed.is_blank).any():
        usual = _usual_limits(data, frame, fitted.limits)
        found = Recording(fitted.totals, np.where(is_blank, usual, fitted.limits))
    if totals is None:
        return found
    if isinstance(totals, Real):
        values = np.full(len(frame), float(totals))
    else:
        values = read_numbers(row_values(totals, frame, "totals").astype(object))
    is_count = found.limits is None
    is_bad = ~(values >= 0) | (values != np.floor(values) if is_count else values == 0)
    what = f"a total that is not a {'count' if is_count else 'positive number'}"
    refuse_rows(is_bad, frame.index, what, "Correct totals=. np.inf gives the true zeros.")
    return Recording(values, found.limits)


def _recording_of_new(data: Data, frame: pd.DataFrame, fitted: Recording) -> Recording:
    usual = np.quantile(fitted.totals[fitted.totals > 0], 0.5, method="lower")
    totals, shown = np.full(len(frame), usual), None
    if len(frame) and data.parts.isin(plain_names(frame)).all():
        shown = read_observed(data, frame)
        has_any, recording = ~shown.is_blank.all(axis=1), shown.recording
        totals = np.where(has_any, recording.totals if recording else shown.totals, usual)  # type: ignore[attr-defined]
    if fitted.limits is None:
        return Recording(totals)
    limits = _usual_limits(data, frame, fitted.limits)
    for part, rule in _limits_in(data, frame).items():
        given, j = read_limits(frame, rule), data.parts.get_loc(part)
        limits[:, j] = np.where(np.isnan(given), limits[:, j], given)
    if isinstance(shown, LimitedAmounts):
        limits = np.where(shown.is_zero & (shown.limits > 0), shown.limits, limits)
    return Recording(totals, limits)


def _usual_limits(data: Data, frame: pd.DataFrame, fitted: np.ndarray) -> np.ndarray:
    """Those of a row's level in a column that tells the fitted ones apart, or their median."""
    limits, known = np.tile(np.median(fitted, axis=0), (len(frame), 1)), pd.DataFrame(fitted)
    columns = [x for name, x in data.table.items() if name in frame and is_labels(x)]
    for column in sorted(columns, key=pd.Series.nunique, reverse=True):
        by_level = known.where(~data.observed.is_blank).groupby(np.asarray(column))
        tells = by_level.first().loc[:, by_level.nunique().max() == 1]
        found = tells.reindex(np.asarray(as_labels(frame[column.name])), columns=known.columns)
        limits = np.where(found.isna(), limits, found)
    return limits

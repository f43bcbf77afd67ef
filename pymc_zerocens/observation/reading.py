"""From a table's cells to the kind of observation that they are."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.limits import LimitedAmounts
from pymc_zerocens.observation.unstated import with_unstated
from pymc_zerocens.tables.cells import Cells
from pymc_zerocens.tables.totals import SAMPLED_ROWS
from pymc_zerocens.tables.validation import (
    Labels,
    check_cells,
    check_whole_counts,
    refuse_empty_rows,
    row_sums,
)

# Whole cells are counts if this share of the rows has a count from 1 to 3, and this share has a
# total that is over 5% from the median. Four tables of counts with zeros have over 0.85 of
# each. Diaries in minutes have 0.07 and 0.06, and votes and acres have no small count.
_SMALL, _FEWEST_WITH_SMALL = 3, 0.05
_OFF, _FEWEST_OFF = 0.05, 0.1
# So many rows mostly show that every part occurs, which spares a look at the rest.
_FIRST_ROWS = 100


class Signs(NamedTuple):
    """What some rows say of their kind. Those of several blocks add up, place by place."""

    n_with_limits: int
    n_with_blanks: int
    n_with_fractions: int
    n_rows: int
    n_with_small: int
    totals: list[np.ndarray]

    @classmethod
    def of(cls, cells: Cells) -> "Signs":
        x, has_limits = cells.amounts, cells.limits is not None and (cells.limits > 0).any()
        has_blanks = bool(x.size and np.isnan(x.min()))
        x = np.nan_to_num(x, posinf=np.inf, neginf=-np.inf) if has_blanks else x
        if any((part != np.floor(part)).any() for part in (x[:SAMPLED_ROWS], x)):
            return cls(int(has_limits), int(has_blanks), 1, len(x), 0, [])
        n_small = int(((x > 0) & (x <= _SMALL)).any(axis=1).sum())
        return cls(int(has_limits), int(has_blanks), 0, len(x), n_small, [row_sums(x)])

    @property
    def look_like_counts(self) -> bool:
        if self.n_with_fractions or self.n_with_small < _FEWEST_WITH_SMALL * self.n_rows:
            return False
        totals = np.concatenate(self.totals)
        usual = np.median(totals)
        return bool(np.mean(np.abs(totals - usual) > _OFF * usual) >= _FEWEST_OFF)


def check_choices(counts: object, missing: object) -> None:
    if not (isinstance(counts, bool | np.bool_) or (isinstance(counts, str) and counts == "auto")):
        raise ValueError(f'counts must be True, False or "auto", not {counts!r}.')
    if missing not in ("raise", "drop", "model"):
        raise ValueError(f'missing must be "raise", "drop" or "model", not {missing!r}.')


def choose_kind(signs: Signs, counts: object, rule: Rule) -> type[Observation]:
    """``counts`` is as `fit` takes it. Only "facet" can hide a zero behind a count or a limit."""
    if isinstance(counts, str):
        counts = not (rule.radial or signs.n_with_limits) and signs.look_like_counts
    if counts and signs.n_with_limits:
        raise ValueError(
            "counts=True cannot be combined with detection limits, from limits= or from cells such "
            'as "<5". A count of 0 already says that a part is rare. Leave one out.'
        )
    rule.check_options(**{
        "counts=True": bool(counts), "detection limits": bool(signs.n_with_limits),
        'missing="model"': bool(signs.n_with_blanks),
    })  # fmt: skip
    if counts:
        return Counts
    return LimitedAmounts if signs.n_with_limits or signs.n_with_blanks else ExactShares


def observe(
    cells: Cells, kind: type[Observation], rule: Rule, labels: pd.DataFrame | None = None
) -> Observation:
    """Refuse cells that are not valid for the kind. ``labels`` are columns that group the rows."""
    amounts, limits, names = cells.amounts, cells.limits, cells.labels
    if kind is ExactShares:
        check_cells(amounts, names)
        refuse_empty_rows(cells.totals == 0, names)
        check_zero_counts(amounts, rule, names)
        return ExactShares.of(amounts, cells.totals)
    is_blank = np.isnan(amounts)
    known = np.where(is_blank, 0.0, amounts)
    if kind is Counts:
        remedy = (
            "Give the raw counts, before any rescaling, or take exact shares with counts=False."
        )
        check_whole_counts(known, names, remedy)
        return Counts(np.array(amounts, order="C"))
    limits = np.zeros(amounts.shape) if limits is None else limits.copy()
    for j in np.flatnonzero(np.isnan(limits).any(axis=0)):
        limits[:, j] = with_unstated(limits[:, j], known[:, j], labels)
    limits[is_blank] = np.inf
    check_cells(known, names)
    refuse_empty_rows(~(known.any(axis=1) | limits.any(axis=1)), names)
    return LimitedAmounts(np.ascontiguousarray(known), limits)


def check_parts_occur(may_occur: np.ndarray, names: Labels) -> None:
    """Refuse a table that has nothing to say about a part."""
    if may_occur[:_FIRST_ROWS].any(axis=0).all():
        return
    if not (occurs := may_occur.any(axis=0)).all():
        raise ValueError(
            f"Every row is zero in {names.name_parts(~occurs)}. A part that is "
            "always zero cannot be estimated. Leave it out."
        )

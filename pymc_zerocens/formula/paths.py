"""``ar(time, by=unit)``: a pooled term with a level for each time at which a unit was seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.formula.columns import Columns
from pymc_zerocens.formula.design import PooledTerm, Times, sparse_block, whole_steps
from pymc_zerocens.formula.groups import Grouping
from pymc_zerocens.formula.parsing import path_columns
from pymc_zerocens.formula.syntax import Syntax
from pymc_zerocens.tables.predictors import as_labels
from pymc_zerocens.tables.times import Clock, check_spacing

# Times count as one if they agree to so many decimals of the usual step between them.
_DECIMALS = 5
# The days of a mean month in the Gregorian calendar.
_MONTH = 365.2425 / 12


@dataclass(frozen=True)
class Path:
    """``times`` counts steps from ``origin``. That and the step are in the ``clock``'s unit."""

    name: str
    column: str
    units: Grouping | None
    clock: Clock
    origin: float
    times: Times
    levels: list[str]

    @classmethod
    def learn(cls, node: Syntax, table: pd.DataFrame) -> "Path":
        column, *by = path_columns(node)
        units = Grouping.learn(tuple(by), Columns.learn([()], table), table) if by else None
        unit = units.codes(table) if units else np.zeros(len(table), int)
        clock = Clock.learn(table[column])
        if clock.kind == "number":
            check_spacing(table[column])
        time = clock(table[column])
        gaps = Times.distinct(unit, time, 1.0)[0].gaps
        gaps = gaps[(gaps > 1e-9 * np.ptp(time)) & np.isfinite(gaps)]
        if len(gaps) < 2:
            raise ValueError(
                f"{node} needs at least 3 different times{' within units' * bool(by)}. Leave it "
                f"out, or write C({column})."
            )
        origin, step = float(time.min()), _usual_step(gaps, clock)
        times, where = Times.distinct(unit, ((time - origin) / step).round(_DECIMALS), step)
        times = replace(times, is_regular=bool(whole_steps(times.gaps)[1].all()))
        first = table.iloc[np.unique(where, return_index=True)[1]]
        labels = zip(*(as_labels(first[name]) for name in (*by, column)))
        levels = [":".join(level).removesuffix(" 00:00:00") for level in labels]
        return cls(str(node), column, units, clock, origin, times, levels)

    @property
    def terms(self) -> list[PooledTerm]:
        by = self.units.by[0] if self.units else ""
        return [PooledTerm(self.name, self.name, self.levels, "path", self.times, by)]

    def __call__(self, table: pd.DataFrame) -> tuple[csr_array, Times]:
        """The block, and the times that were not seen, whose columns follow the known ones."""
        time, known = self.clock(table[self.column]), self.times
        unit = self.units.codes(table) if self.units else np.zeros(len(table), int)
        time = ((time - self.origin) / known.step).round(_DECIMALS)
        codes = pd.MultiIndex.from_arrays([known.unit, known.time]).get_indexer(
            pd.MultiIndex.from_arrays([unit, time])
        )
        new, where = Times.distinct(unit[codes < 0], time[codes < 0], known.step)
        codes[codes < 0] = len(self.levels) + where
        return sparse_block(np.ones((len(table), 1)), codes, len(self.levels)), new


def _usual_step(gaps: np.ndarray, clock: Clock) -> float:
    """The median gap. Dates that are whole months apart take a mean month's days for each."""
    median = float(np.quantile(gaps, 0.5, method="lower"))
    months = _MONTH * max(round(median / _MONTH), 1)
    is_monthly = clock.kind == "date" and whole_steps(gaps / months)[1].all()
    return months if is_monthly and (gaps % median > 1e-6).any() else median

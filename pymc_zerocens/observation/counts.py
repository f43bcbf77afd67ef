"""Counts: a multinomial on the composition, whose zeros are true ones or bad luck."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from pymc_zerocens.censoring.cells import count_cells
from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.simplex import close
from pymc_zerocens.tables.validation import row_sums

# A count of this expectation is zero half the time.
_EVEN_ODDS = np.log(2)


@dataclass(frozen=True, eq=False)
class Counts(Observation):
    """A blank is NaN in ``counts``. A row's total is that of its other parts."""

    kind = "counts"

    counts: np.ndarray

    @cached_property
    def cells(self) -> np.ndarray:  # type: ignore[override]
        return np.nan_to_num(self.counts)

    @cached_property
    def totals(self) -> np.ndarray:
        return row_sums(self.cells)

    @property
    def is_zero(self) -> np.ndarray:
        return np.asarray(self.counts == 0)

    @property
    def shown_shares(self) -> np.ndarray:
        return self.cells / np.maximum(self.totals, 1)[:, None]

    @cached_property
    def rough_shares(self) -> np.ndarray:  # type: ignore[override]
        """A zero stands for half a count or for its part's mean share, whichever is less."""
        shown, totals = self.shown_shares, self.totals[:, None]
        usual = (shown.sum(axis=0) + 1 / (totals.sum() + 1)) / (np.sum(totals > 0) + 1e-3)
        unseen = np.where(self.is_blank, usual, 1 / (2 * totals + 1 / usual))
        return close(np.where(self.is_seen, shown, unseen))

    @property
    def recording(self) -> Recording:
        return Recording(self.totals)

    @property
    def reading(self) -> np.ndarray:
        return 1.0 + self.totals + np.pi * self.is_blank.sum(axis=1)

    def keys(self) -> np.ndarray:
        return np.nan_to_num(self.counts, nan=-1.0)

    def points(self, alpha: float, rule: Rule, form: type[Form]) -> CellPoints:
        rough = self.rough_shares
        cells = np.ascontiguousarray(count_cells(self.keys(), gammaln(self.cells + 1), alpha, np))
        smallest = np.where(self.is_blank, 1.0, _EVEN_ODDS / np.maximum(self.totals, 1)[:, None])
        thresholds = smallest**alpha / row_sums(rough**alpha)[:, None]
        y, offset = Points.of(rough, alpha, rule, form).y, np.zeros(len(self))
        return CellPoints(rule, y, np.ascontiguousarray(~self.is_seen), offset, cells, thresholds)

    def replicate(self, shares: np.ndarray, rng: np.random.Generator) -> "Counts":
        """Where only blank parts are positive, the total cannot be kept, and is 0."""
        counted = np.where(self.is_blank, 0.0, shares)
        has_any = counted.any(axis=1)
        counted = close(np.where(has_any[:, None], counted, 1.0))
        counts = Recording(self.totals * has_any).show(counted, rng)
        return Counts(np.where(self.is_blank, np.nan, counts))

    def completed(self, estimates: np.ndarray, usual_total: float) -> np.ndarray:
        """No count is its part's share, so all cells are estimated, as shares."""
        return close(estimates)

    def describe(self) -> str:
        low, high = self.totals.min(), self.totals.max()
        totals = f"{low:,.0f}" + f" to {high:,.0f}" * bool(high > low)
        opening = f"Read as counts, with totals of {totals} (counts=False takes exact shares)"
        return "; ".join([opening, *self._blanks_and_empty_rows()])

    def check(self, rule: Rule) -> None:
        if not ((self.cells >= 0) & (self.cells % 1 == 0)).all() or rule.radial:
            raise ValueError("its counts are not counts.")

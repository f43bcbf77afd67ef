"""Amounts of which some are only known to lie under a detection limit, or are blank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_zerocens.censoring.cells import amount_cells
from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.messages import count
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.simplex import close
from pymc_zerocens.tables.validation import row_sums

# The share of its limit that a non-detect roughly is. It is the usual one in simple replacement.
_OF_LIMIT = 0.65


@dataclass(frozen=True, eq=False)
class LimitedAmounts(Observation):
    """``amounts`` is 0 where a cell was not seen, and its ``limits`` says what is known of it.

    That is 0 for a true zero, and infinite for a blank. A seen cell's limit serves its replicates.
    """

    kind = "amounts with limits or blanks"

    amounts: np.ndarray
    limits: np.ndarray

    @property
    def cells(self) -> np.ndarray:
        return self.amounts

    @cached_property
    def is_zero(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(~self.is_seen & np.isfinite(self.limits))

    @cached_property
    def _bounds(self) -> np.ndarray:
        """The limits of the cells that were not seen."""
        return np.where(self.is_seen, 0.0, self.limits)

    @property
    def may_occur(self) -> np.ndarray:
        return np.asarray(self.is_seen | (self.is_zero & (self.limits > 0)))

    @property
    def is_exact(self) -> np.ndarray:
        return np.asarray(self.is_seen.any(axis=1) & ~self._bounds.any(axis=1))

    @property
    def shown_shares(self) -> np.ndarray:
        totals = row_sums(self.amounts)[:, None]
        return self.amounts / np.where(totals > 0, totals, 1)

    @cached_property
    def _rough_amounts(self) -> np.ndarray:
        """A blank is its part's mean amount, times the row's size in its other parts."""
        is_blank = self.is_blank
        known = np.where(is_blank, 0.0, self.amounts + _OF_LIMIT * self._bounds)
        usual = known.sum(axis=0) / np.maximum(np.sum(~is_blank, axis=0), 1)
        usual = np.where(usual > 0, usual, 1e-3 * (usual.max(initial=0) or 1))
        sizes = row_sums(known) / np.maximum(~is_blank @ usual, 1e-300)
        rough = np.where(is_blank, np.outer(np.where(sizes > 0, sizes, 1), usual), known)
        return np.where(rough.any(axis=1, keepdims=True), rough, usual)

    @cached_property
    def rough_shares(self) -> np.ndarray:  # type: ignore[override]
        return close(self._rough_amounts)

    @cached_property
    def recording(self) -> Recording:  # type: ignore[override]
        """A blank takes the median limit of its part."""
        usual = np.ma.median(np.ma.masked_invalid(self.limits), axis=0).filled(0.0)
        return Recording(row_sums(self._rough_amounts), np.where(self.is_blank, usual, self.limits))

    @property
    def reading(self) -> np.ndarray:
        totals = row_sums(self.amounts)[:, None]
        return -np.arctan2(self._bounds, totals).sum(axis=1)

    def keys(self) -> np.ndarray:
        return self.amounts - self._bounds

    def points(self, alpha: float, rule: Rule, form: type[Form]) -> CellPoints:
        rough, recording = self.rough_shares, self.recording
        exact = Points.of(rough, alpha, rule, form)
        cells, log_jacobian = amount_cells(self.amounts, self.limits, alpha, np)
        smallest = np.where(self.is_blank, 1.0, np.minimum(recording.keys(), 1))
        thresholds = smallest**alpha / row_sums(rough**alpha)[:, None]
        offset = np.where(self.is_exact, exact.offset, log_jacobian)
        is_unseen, cells = np.ascontiguousarray(~self.is_seen), np.ascontiguousarray(cells)
        return CellPoints(rule, exact.y, is_unseen, offset, cells, thresholds)

    def replicate(self, shares: np.ndarray, rng: np.random.Generator) -> "LimitedAmounts":
        amounts = self.recording.show(shares, rng)
        return LimitedAmounts(np.where(self.is_blank, 0.0, amounts), self.limits)

    def completed(self, estimates: np.ndarray, usual_total: float) -> np.ndarray:
        """Limits alone only bound a row's total, which is then put a little under that bound."""
        totals, bounds = row_sums(self.amounts), self._bounds
        estimates = estimates * (bounds > 0)
        ratios = np.divide(
            bounds, estimates, out=np.full(bounds.shape, np.inf), where=estimates > 0
        )
        most = np.minimum(_OF_LIMIT * ratios.min(axis=1), usual_total)
        filled = np.minimum(estimates * np.where(totals > 0, totals, most)[:, None], bounds)
        return np.where(self.is_seen, self.amounts, filled)

    def describe(self) -> str:
        n_under = int(np.sum(self.is_zero & (self.limits > 0)))
        under = [f"{count(n_under, 'cell is', 'cells are')} under a detection limit"]
        return "; ".join([*under * bool(n_under), *self._blanks_and_empty_rows()])

    def check(self, rule: Rule) -> None:
        valid = self.limits.shape == self.amounts.shape and not rule.radial
        if not (
            valid and (np.isfinite(self.amounts) & (self.amounts >= 0) & (self.limits >= 0)).all()
        ):
            raise ValueError("its amounts or their limits are not valid.")

"""What makes a table show a zero where the true share is positive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_zerocens.censoring.points import RowIndex


@dataclass(frozen=True)
class Recording:
    """How some rows are recorded. Exact shares have none.

    Without ``limits``, a row is counts with the total ``totals`` (n,), so a part of share x shows
    zero with the chance ``(1 − x)^total``. With ``limits`` (n, D), a row is amounts that sum to
    ``totals``, and a part shows zero where ``x · total < limit``. Under either, an infinite total
    leaves only the true zeros.
    """

    totals: np.ndarray
    limits: np.ndarray | None = None

    def take(self, which: RowIndex) -> "Recording":
        return Recording(self.totals[which], None if self.limits is None else self.limits[which])

    @cached_property
    def hides_any(self) -> bool:
        """Whether some positive share could show as zero."""
        return bool(np.isfinite(self.totals).any() and (self.limits is None or self._cutoffs.any()))

    def keys(self) -> np.ndarray:
        """A matrix whose rows are equal where rows are recorded alike."""
        return self._cutoffs

    @cached_property
    def _cutoffs(self) -> np.ndarray:
        totals = self.totals[:, None]
        return totals if self.limits is None else self.limits / totals

    def show(self, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The cells of a table with these true shares: counts, or amounts with 0 under a limit.

        A row of infinite total shows its shares.
        """
        is_finite = np.isfinite(self.totals)
        if self.limits is None:
            counts = rng.multinomial(np.where(is_finite, self.totals, 0).astype(np.int64), shares)
            return np.where(is_finite[:, None], counts, shares)
        amounts = shares * np.where(is_finite, self.totals, 1)[:, None]
        return np.where(shares < self.keys(), 0.0, amounts)

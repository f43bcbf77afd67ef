"""Exact shares, in which a zero is a true zero. This is the paper's model."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.simplex import close
from pymc_zerocens.tables.validation import Labels, check_amounts, row_sums


@dataclass(frozen=True, eq=False)
class ExactShares(Observation):
    """``totals`` are the sums by which the table's rows were divided, where they are known."""

    kind = "exact shares"

    shares: np.ndarray
    totals: np.ndarray | None = None

    @classmethod
    def of(cls, amounts: np.ndarray, totals: np.ndarray | None = None) -> "ExactShares":
        totals = row_sums(amounts) if totals is None else totals
        return cls(close(amounts, totals), totals)

    @property
    def cells(self) -> np.ndarray:
        return self.shares

    @property
    def shown_shares(self) -> np.ndarray:
        return self.shares

    @property
    def rough_shares(self) -> np.ndarray:
        return self.shares

    @property
    def recording(self) -> None:
        return None

    @property
    def is_exact(self) -> np.ndarray:
        return np.ones(len(self), bool)

    def points(self, alpha: float, rule: Rule, form: type[Form]) -> Points:
        return Points.of(self.shares, alpha, rule, form)

    def replicate(self, shares: np.ndarray, rng: np.random.Generator) -> "ExactShares":
        return ExactShares(shares, self.totals)

    @property
    def usual_total(self) -> float:
        return 1.0 if self.totals is None else float(np.median(self.totals))

    def completed(self, estimates: np.ndarray, usual_total: float) -> np.ndarray:
        return self.shares * (1.0 if self.totals is None else self.totals[:, None])

    def check(self, rule: Rule) -> None:
        check_amounts(self.shares, Labels())
        check_zero_counts(self.shares, rule, Labels())

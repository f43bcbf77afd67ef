"""EM's settings, and the choice of the power by profile likelihood."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.limits import check_alpha
from pymc_zerocens.em.expectation import Transformed
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.iteration import Path, climb
from pymc_zerocens.em.maximisation import Problem
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.progress import compile_notice, progress
from pymc_zerocens.tables.validation import check_count

TOL = 1e-8
MAX_ITER = 2000
# The profile can have two peaks, so a grid picks the stretch that is searched.
POWERS = (0.01, 0.1, 0.25, 0.5, 0.75, 1.0)
# The likelihood's error is the square of the parameters', so the profile needs less.
_PROFILE_TOL = 1e-4


class Solution(NamedTuple):
    alpha: float
    problem: Problem
    path: Path


@dataclass(frozen=True)
class Estimator:
    """Checked settings. ``alpha`` is None where the profile likelihood chooses it."""

    rule: Rule
    alpha: float | None
    prior: ConjugatePrior | str | None
    tol: float = TOL
    max_iter: int = MAX_ITER
    n_pooled: int = 0

    def __post_init__(self) -> None:
        named = isinstance(self.prior, str) and self.prior == "weak"
        if not (named or self.prior is None or isinstance(self.prior, ConjugatePrior)):
            raise ValueError(f'prior must be None, "weak" or a ConjugatePrior, not {self.prior!r}.')
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a small positive number, not {self.tol!r}.")
        check_count(self.max_iter, "max_iter")

    def solve(self, sample: Sample, progressbar: bool = False) -> Solution:
        with compile_notice(progressbar):
            _ = self.rule.density_kernel
        with progress("EM steps", None, progressbar) as advance:

            def at(alpha: float, tol: float) -> Solution:
                data = Transformed(sample, alpha, self.rule)
                problem = Problem(data, self.prior, self.n_pooled)
                return Solution(alpha, problem, climb(problem, tol, self.max_iter, advance))

            def loss(alpha: float) -> float:
                return -at(alpha, max(self.tol, _PROFILE_TOL)).path.point.loglik

            return at(_best_power(loss) if self.alpha is None else self.alpha, self.tol)


def read_power(alpha: Any, rule: Rule) -> float | None:
    """A user's ``alpha=``, with None for a power that is to be estimated."""
    if not isinstance(alpha, str):
        return check_alpha(alpha, rule)
    if alpha != "auto":
        raise ValueError(f'alpha must be a number in (0, 1] or "auto", not {alpha!r}.')
    return None if rule.proper else 1.0


def _best_power(loss: Any) -> float:
    losses = [loss(alpha) for alpha in POWERS]
    best = int(np.argmin(losses))
    bounds = POWERS[max(best - 1, 0)], POWERS[min(best + 1, len(POWERS) - 1)]
    found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-3})
    return round(float(found.x), 3) if found.fun < losses[best] else POWERS[best]

"""EM's settings."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.limits import check_alpha
from pymc_zerocens.em.expectation import Transformed
from pymc_zerocens.em.factors import FactorProblem
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.iteration import Objective
from pymc_zerocens.em.maximisation import Problem
from pymc_zerocens.em.options.expectation import WithOptions
from pymc_zerocens.em.options.extras import Extras
from pymc_zerocens.em.options.known import PLAIN, Options
from pymc_zerocens.em.power import Effort, Solution, solve
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.progress import compile_notice, progress
from pymc_zerocens.tables.validation import check_count

TOL = 1e-8
MAX_ITER = 2000


@dataclass(frozen=True)
class Estimator:
    """Checked settings. ``alpha`` is None where the profile likelihood chooses it.

    With ``nats``, the fit is a rough one, which ends once a few iterations gain less than that.
    """

    rule: Rule
    alpha: float | None
    prior: ConjugatePrior | str | None
    tol: float = TOL
    max_iter: int = MAX_ITER
    n_pooled: int = 0
    options: Options = PLAIN
    rank: int | None = None
    nats: float = 0.0

    def __post_init__(self) -> None:
        named = isinstance(self.prior, str) and self.prior == "weak"
        if not (named or self.prior is None or isinstance(self.prior, ConjugatePrior)):
            raise ValueError(f'prior must be None, "weak" or a ConjugatePrior, not {self.prior!r}.')
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a small positive number, not {self.tol!r}.")
        check_count(self.max_iter, "max_iter")

    def solve(self, sample: Sample, progressbar: bool = False) -> Solution:
        extras = Extras.of(self.options, sample, self.prior is not None)
        effort = Effort(self.tol, self.max_iter, self.nats)
        with compile_notice(progressbar), progress("EM steps", None, progressbar) as advance:
            return solve(lambda a: self._problem(sample, a, extras), self.alpha, effort, advance)

    def _problem(self, sample: Sample, alpha: float, extras: Extras) -> Objective:
        rule, options, warm = self.rule, self.options, self.nats > 0
        if self.rank:
            return FactorProblem(sample, alpha, rule, options, extras, self.rank, self.n_pooled)
        if options:
            data = WithOptions(sample, alpha, rule, options, extras, warm)
            return Problem(data, self.prior, self.n_pooled, extras)
        return Problem(Transformed(sample, alpha, rule, warm), self.prior, self.n_pooled)


def read_power(alpha: Any, rule: Rule) -> float | None:
    """A user's ``alpha=``, with None for a power that is to be estimated."""
    if not isinstance(alpha, str):
        return check_alpha(alpha, rule)
    if alpha != "auto":
        raise ValueError(f'alpha must be a number in (0, 1] or "auto", not {alpha!r}.')
    return None if rule.proper else 1.0

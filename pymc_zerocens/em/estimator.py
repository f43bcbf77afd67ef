"""EM's settings."""

from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from pymc_zerocens.censoring.ranges import check_alpha
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.accounts import ACCOUNTS, Account
from pymc_zerocens.em.expectation import Transformed
from pymc_zerocens.em.factors import FactorProblem
from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.iteration import Objective
from pymc_zerocens.em.known import PLAIN, ModelOptions
from pymc_zerocens.em.maximisation import Problem, SingularError
from pymc_zerocens.em.options.extras import Extras
from pymc_zerocens.em.power import ProblemAt, Solution, Stopping, go_on, solve
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.em.subsample import subsamples
from pymc_zerocens.progress import compile_notice, progress
from pymc_zerocens.tables.validation import check_count

TOL = 1e-8
MAX_ITER = 2000


@dataclass(frozen=True)
class Estimator:
    """Checked settings. ``alpha`` is None where the profile likelihood chooses it.

    With ``nats``, the fit is a rough one, which ends once a few iterations gain less than that.
    With ``account``, a hurdle starts from that account of the zeros alone.
    """

    rule: Rule
    alpha: float | None
    prior: ConjugatePrior | str | None
    tol: float = TOL
    max_iter: int = MAX_ITER
    n_pooled: int = 0
    options: ModelOptions = PLAIN
    rank: int | None = None
    nats: float = 0.0
    account: Account | None = None

    def __post_init__(self) -> None:
        named = isinstance(self.prior, str) and self.prior == "weak"
        if not (named or self.prior is None or isinstance(self.prior, ConjugatePrior)):
            raise ValueError(f'prior must be None, "weak" or a ConjugatePrior, not {self.prior!r}.')
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a small positive number, not {self.tol!r}.")
        check_count(self.max_iter, "max_iter")

    def solve(self, intake: Intake, progressbar: bool = False) -> Solution:
        """The maximum. On a long table, whatever has to be searched for is found on a sample."""
        with compile_notice(progressbar), progress("EM steps", None, progressbar) as advance:
            stopping = Stopping(self.tol, self.max_iter, advance, self.nats)
            problem_at = self._problems(intake, intake, self.options)
            searches = self.alpha is None or self.options.hurdle or self.nats > 0
            if searches and (near := self._solve_subsamples(intake, stopping)):
                return go_on(problem_at, near, self.alpha is None, stopping.after_samples())
            return solve(problem_at, self.alpha, self._accounts, stopping)

    @property
    def _accounts(self) -> tuple[Account | None, ...]:
        if not self.options.hurdle:
            return (None,)
        return (self.account,) if self.account else ACCOUNTS

    def _solve_subsamples(self, intake: Intake, stopping: Stopping) -> Solution | None:
        """The search runs on the smallest, and each larger one goes on from the one before."""
        near = None
        for some, known, share in subsamples(intake, self.options.known, self.n_pooled):
            problem_at = self._problems(intake, some, replace(self.options, known=known))
            with suppress(SingularError):  # more rows may have a maximum where these have none
                near = (
                    solve(problem_at, self.alpha, self._accounts, stopping.on_sample(share))
                    if near is None
                    else go_on(problem_at, near, self.alpha is None, stopping.on_sample(share))
                )
        return near

    def _problems(self, whole: Intake, rows: Intake, options: ModelOptions) -> ProblemAt:
        """The objectives for ``rows``, which stand for the ``whole`` table."""
        rule, warm, has_prior = self.rule, self.nats > 0, self.prior is not None

        def problem_at(alpha: float, account: Account | None) -> Objective:
            extras = Extras.of(self.options, whole, has_prior, account)
            if self.rank:
                return FactorProblem(rows, alpha, rule, options, extras, self.rank, self.n_pooled)
            data = Transformed(rows, alpha, rule, options, extras, warm, account)
            return Problem(data, self.prior, self.n_pooled)

        return problem_at


def read_power(alpha: object, rule: Rule) -> float | None:
    """A user's ``alpha=``, with None for a power that is to be estimated."""
    if not isinstance(alpha, str):
        return check_alpha(alpha, rule)
    if alpha != "auto":
        raise ValueError(f'alpha must be a number in (0, 1] or "auto", not {alpha!r}.')
    return None if rule.proper else 1.0

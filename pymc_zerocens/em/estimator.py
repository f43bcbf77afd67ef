"""EM's settings."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.causes import CAUSES, Cause
from pymc_zerocens.em.expectation import Transformed
from pymc_zerocens.em.factors import FactorProblem
from pymc_zerocens.em.iteration import Objective
from pymc_zerocens.em.maximisation import Problem, SingularError
from pymc_zerocens.em.options import Options
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.em.search import ProblemAt, Solution, Stopping, go_on, solve
from pymc_zerocens.progress import compile_notice, progress
from pymc_zerocens.tables.validation import check_count

TOL = 1e-8
MAX_ITER = 2000


@dataclass(frozen=True)
class Estimator:
    """Checked settings. ``alpha`` is None where the profile likelihood chooses it.

    With ``nats``, the fit is a rough one, which ends once a few iterations gain less than that.
    With a ``cause``, a hurdle has only the start that puts the zeros down to it.
    """

    rule: Rule
    alpha: float | None
    prior: ConjugatePrior | str | None
    tol: float = TOL
    max_iter: int = MAX_ITER
    student: bool = False
    rank: int | None = None
    nats: float = 0.0
    cause: Cause | None = None

    def __post_init__(self) -> None:
        named = isinstance(self.prior, str) and self.prior == "weak"
        if not (named or self.prior is None or isinstance(self.prior, ConjugatePrior)):
            raise ValueError(f'prior must be None, "weak" or a ConjugatePrior, not {self.prior!r}.')
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a small positive number, not {self.tol!r}.")
        check_count(self.max_iter, "max_iter")

    def solve(self, rows: RowBlocks, progressbar: bool = False) -> Solution:
        """The maximum. On a long table, whatever has to be searched for is found on samples."""
        causes = ((self.cause,) if self.cause else CAUSES) if rows.data.hurdle else (None,)
        searches = self.alpha is None or rows.data.hurdle or self.nats > 0

        def ascend(some: RowBlocks, near: Solution | None, stopping: Stopping) -> Solution:
            if near is None:
                return solve(self.problems(some), self.alpha, causes, stopping)
            return go_on(self.problems(some), near, self.alpha is None, stopping)

        with compile_notice(progressbar), progress("EM steps", None, progressbar) as advance:
            stopping, near = Stopping(self.tol, self.max_iter, advance, self.nats), None
            for sample, share in rows.samples() if searches else ():
                with suppress(SingularError):  # more rows may have a maximum where these have none
                    near = ascend(sample, near, stopping.on_sample(share))
            return ascend(rows, near, stopping.after_samples() if near else stopping)

    def follow(self, rows: RowBlocks, near: Solution, alpha: float) -> Solution:
        """The same local maximum under another power."""
        stopping = Stopping(self.tol, self.max_iter, lambda steps: None, self.nats)
        return stopping.climb(self.problems(rows), near.cause)(alpha, near)

    def problems(self, rows: RowBlocks) -> ProblemAt:
        options_for = cache(partial(Options.of, rows, self.student, self.prior is not None))

        def problem_at(alpha: float, cause: Cause | None) -> Objective:
            options = options_for(cause).at(alpha)
            if self.rank:
                return FactorProblem(rows, self.rule, options, self.rank)
            data = Transformed(rows, self.rule, options, self.nats > 0, cause == "absent")
            return Problem(data, self.prior)

        return problem_at

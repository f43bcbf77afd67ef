"""The quick fit that scales the priors, gives the start, and first chooses the power."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.sample import sample_of
from pymc_zerocens.em.causes import Cause
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.maximisation import Problem
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.em.search import Solution
from pymc_zerocens.model.pilot import Pilot

# A start needs no shorter step than this, in standard deviations of one row.
_TOL = 1e-5
# Nor a smaller gain than this for each parameter, of which a posterior draw loses 0.5 nats. The
# bounds are on the whole gain: the upper one keeps the profile of the power smooth.
_NATS_EACH, _NATS = 1e-3, (0.02, 0.3)
_MAX_ITER = 500


@dataclass(frozen=True)
class PilotFit:
    """Of a long table, ``rows`` are its sample.

    Where a rough fit stops depends on the order of the parts. So ``rows`` have them in one
    ``order``, which follows from their cells.
    """

    estimator: Estimator
    rows: RowBlocks
    order: np.ndarray
    solution: Solution

    @classmethod
    def of(
        cls, data: Data, rule: Rule, alpha: float | None, tails: str = "normal",
        rank: int | None = None, progressbar: bool = False, cause: Cause | None = None,
    ) -> "PilotFit":  # fmt: skip
        """``alpha=None`` chooses the power. ``cause`` is as in `Estimator`."""
        sample = sample_of(data)
        shares, mean = sample.observed.rough_shares, sample.designs.mean
        order = np.lexsort([np.arange(len(shares)) @ shares, shares.sum(axis=0).round(9)])
        n_columns = sum(block.shape[1] for block in (mean.matrix, *mean.pooled))
        size = len(order) * (n_columns + (rank or len(order) / 2))
        nats, student = float(np.clip(_NATS_EACH * size, *_NATS)), tails == "student"
        estimator = Estimator(rule, alpha, "weak", _TOL, _MAX_ITER, student, rank, nats, cause)
        rows = RowBlocks.of(sample.reorder(order))
        return cls(estimator, rows, order, estimator.solve(rows, progressbar))

    def at(self, alpha: float) -> "PilotFit":
        """The same local maximum under another power."""
        if alpha == self.solution.alpha:
            return self
        return replace(self, solution=self.estimator.follow(self.rows, self.solution, alpha))

    @property
    def pilot(self) -> Pilot:
        """With the parts in the user's order."""
        return self.ordered.reorder(np.argsort(self.order))

    @property
    def ordered(self) -> Pilot:
        """With the parts as ``rows`` have them."""
        data, (alpha, _, problem, (point, *_)) = self.rows.data, self.solution
        values = {k: np.asarray(x) for k, x in problem.options.values(point.extra).items()}
        residual = cov = problem.covariance(point)
        weak_scatter = hurdle_coef = None
        if isinstance(problem, Problem):  # only a full covariance has a conjugate prior
            df = max(data.n_rows - len(data.layout.names), 1)
            residual = Full(point.root * np.sqrt(problem.weight / df))
            weak_scatter = problem.penalty.scatter
        if data.hurdle:
            hurdle_coef = np.zeros((len(data.hurdle.names), len(data.parts)))
            hurdle_coef[:, data.hurdle.parts] = values["hurdle_coef"]
        return Pilot(
            alpha, cov.to_parts(point.coef, alpha), cov, residual, weak_scatter, hurdle_coef,
            values.get("spread_coef"), float(values["nu"]) if "nu" in values else None,
        )  # fmt: skip

"""The distribution that EM has fitted to some rows."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.em.search import Solution
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.model.link import Link, RowParameters
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.simplex import helmert

POINTS = 2**19


def rows_differ(data: Data) -> bool:
    """Whether they do in their distribution, or in how they were recorded."""
    return bool(data.layout.names != [INTERCEPT] or data.availability or data.observed.recording)


@dataclass(frozen=True)
class Fitted:
    """All that a worker needs to simulate from a fit and to fit again.

    ``data`` has all ``n_rows``, or one that stands for all where they do not differ. ``hurdle``
    says that one was asked for, and ``log_odds`` are those of the parts that then have one.
    """

    estimator: Estimator
    hurdle: bool
    data: Data
    n_rows: int
    link: Link
    coef: np.ndarray
    chol: np.ndarray
    log_odds: np.ndarray | None
    nu: float | None

    @classmethod
    def of(
        cls, estimator: Estimator, hurdle: bool, rows: RowBlocks, progressbar: bool = False
    ) -> tuple["Fitted", Solution]:
        """Fit the rows, with one chance of presence for each part if there is a ``hurdle``."""
        found = estimator.solve(rows.with_constant_hurdle() if hurdle else rows, progressbar)
        options, point, data = found.problem.options, found.path.point, rows.data
        coef, cov = np.array(point.coef, order="C"), found.problem.covariance(point)
        if isinstance(cov, Factors):
            coef, cov = coef @ helmert(len(data.parts)).T, cov.as_full()
        values = {name: np.asarray(x) for name, x in options.values(point.extra).items()}
        if not rows_differ(data):
            data = data.take(np.arange(1))
            # That row stands for all, so the weight that it had in a sample means nothing.
            data = data if rows.is_weighted else replace(data, weights=None, multiplicity=None)
        return cls(
            estimator, hurdle, data, rows.n_rows,
            options.link, coef, cov.chol, values.get("hurdle_coef"),
            float(values["nu"]) if "nu" in values else None,
        ), found  # fmt: skip

    def parameters(self, mean: np.ndarray, available: np.ndarray | None) -> RowParameters:
        odds = {} if self.log_odds is None else {"hurdle": self.log_odds}
        return self.link.rows({"mean": mean, **odds}, available)

    def latent(self, rows: np.ndarray) -> Latent:
        """The distribution of these rows of ``data``."""
        designs = self.data.designs.take(rows)
        mean, psi, spread = self.parameters(designs.mean.matrix @ self.coef, designs.available)
        psi = None if psi is None else np.broadcast_to(psi, (len(rows), psi.shape[1]))
        rule, alpha = self.estimator.rule, self.link.alpha
        return Latent(rule, alpha, mean, Full(self.chol), psi, spread, self.nu)

    def replicate(self, rows: np.ndarray, rng: np.random.Generator) -> Observation:
        """What would be seen of these rows of ``data``."""
        return self.data.observed.take(rows).replicate(self.latent(rows).draw(rng), rng)

    def refitted(self, rng: np.random.Generator) -> tuple["Fitted", np.ndarray]:
        """The fit of a simulated table, and each part's zeros in that."""
        chosen = self.pick_rows(self.n_rows, rng)
        rows = RowBlocks.of(replace(self.data.take(chosen), observed=self.replicate(chosen, rng)))
        estimator = replace(self.estimator, tol=max(self.estimator.tol, 1e-5))
        return replace(self.of(estimator, self.hurdle, rows)[0], data=self.data), rows.n_zeros

    def zero_probability(self, rng: np.random.Generator, n_points: int = POINTS) -> np.ndarray:
        """By part, averaged over the rows with their weights."""
        data, latent = self.data, self.latent(np.arange(self.data.n_rows))
        # Points are drawn in batches of at most 2²¹ normal numbers.
        batch = floor_to_power_of_two(2**22 / len(self.chol), FEWEST_POINTS, n_points)
        chances = [
            latent.overall_average(batch, rng, data.weights, data.observed.recording)[1]
            for _ in range(n_points // batch)
        ]
        return np.mean(chances, axis=0)

    def pick_rows(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The fitted rows in order if there are ``n``, or else a sample by their weights."""
        if not rows_differ(self.data):
            return np.zeros(n, int)
        if n == self.n_rows:
            return np.arange(n)
        if (weights := self.data.weights) is None:
            return rng.integers(self.n_rows, size=n)
        return rng.choice(self.n_rows, n, p=weights / weights.sum())

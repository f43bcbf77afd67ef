"""The distribution that EM has fitted to some rows."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.link import RowParameters
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.power import Solution
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.exact import ExactShares

POINTS = 2**19


@dataclass(frozen=True)
class Fitted:
    """All that a worker needs to simulate from a fit and to fit again.

    ``values`` has the options' estimates, as `Extras.values` gives them. ``observed`` is None for
    exact shares, whose cells no answer needs.
    """

    estimator: Estimator
    design: np.ndarray | None
    n_rows: int
    coef: np.ndarray
    chol: np.ndarray
    alpha: float
    values: dict[str, np.ndarray]
    observed: Observation | None = None

    def with_solution(self, solution: Solution) -> "Fitted":
        point = solution.path.point
        values = solution.problem.extras.values(point.extra, self.estimator.options.known)
        coef, chol = solution.problem.in_helmert(point)
        return replace(self, coef=coef, chol=chol, alpha=solution.alpha, values=values)

    def means(self) -> np.ndarray:
        return self.coef if self.design is None else self.design @ self.coef

    @property
    def rows_differ(self) -> bool:
        is_ruled = self.estimator.options.known.available is not None
        return self.design is not None or is_ruled or self.observed is not None

    def latent(self, rows: np.ndarray) -> Latent:
        """The distribution of the fitted rows with these numbers."""
        known = self.estimator.options.known.take(rows)
        mean = self.coef if self.design is None else self.design[rows] @ self.coef
        by_row = RowParameters(mean, self.values.get("psi"), None)
        mean, psi, spread = by_row.given(known.available, known.rho(self.alpha))
        d, nu = len(self.chol), self.values.get("nu")
        return Latent(
            self.estimator.rule,
            self.alpha,
            np.broadcast_to(mean, (len(rows), d)),
            Full(self.chol),
            None if psi is None else np.broadcast_to(psi, (len(rows), d + 1)),
            spread,
            None if nu is None else nu.item(),
        )

    def replicate(self, rows: np.ndarray, rng: np.random.Generator) -> Observation:
        """What would be seen of the fitted rows with these numbers."""
        shares = self.latent(rows).draw(rng)
        if self.observed is None:
            return ExactShares(shares)
        return self.observed.take(rows).replicate(shares, rng)

    def zero_probability(self, rng: np.random.Generator, n_points: int = POINTS) -> np.ndarray:
        """By part, averaged over the rows with their weights."""
        latent = self.latent(np.arange(self.n_rows if self.rows_differ else 1))
        weights = self.estimator.options.known.weights if self.rows_differ else None
        # Points are drawn in batches of at most 2²¹ normal numbers.
        batch = floor_to_power_of_two(2**22 / len(self.chol), FEWEST_POINTS, n_points)
        recording = None if self.observed is None else self.observed.recording
        batches = range(n_points // batch)
        chances = [latent.overall_average(batch, rng, weights, recording)[1] for _ in batches]
        return np.mean(chances, axis=0)

    def pick_rows(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The fitted rows in order if there are ``n``, or else a sample by their weights."""
        if n == self.n_rows:
            return np.arange(n)
        if not self.rows_differ:
            return np.zeros(n, int)
        if (weights := self.estimator.options.known.weights) is None:
            return rng.integers(self.n_rows, size=n)
        return rng.choice(self.n_rows, n, p=weights / weights.sum())

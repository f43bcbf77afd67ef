"""The full residual covariance, as the packed Cholesky factor in Helmert coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import gammaln

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import WishartPrior
from pymc_zerocens.model.residual import unpack
from pymc_zerocens.model.unknowns.base import HALF_LOG_TWO_PI, Unknown
from pymc_zerocens.model.unknowns.positive import Positive
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import cholesky, concatenate, log_det, solve


@dataclass(frozen=True, eq=False)
class Covariance(Unknown):
    """Inverse-Wishart. NUTS sees a chain of regressions, from the commonest part to the rarest.

    The coordinates are each part's lead over the commonest. Row ``i`` of the precision's triangular
    factor then holds the regression of one part on those that are commoner. Without zeros the rows
    are independent (Bartlett's decomposition). With them, each is about as well known as its own
    part, which ``informed`` rows tell of, and a rare part leaves the others alone.
    """

    prior: WishartPrior
    start: np.ndarray
    informed: np.ndarray

    @property
    def _d(self) -> int:
        return len(self.start)

    @property
    def _degrees(self) -> np.ndarray:
        return self.prior.df - np.arange(self._d)[::-1]

    def log_prior(self, value: Any, given: Values) -> Any:
        d, (root, df), half = self._d, self.prior, self._degrees / 2
        constant = df * np.log(root.diagonal()).sum() - d * (d - 1) / 2 * HALF_LOG_TWO_PI
        constant -= np.sum(gammaln(half) + (half - 1) * math.log(2))
        chol = unpack(value, d)
        powers = np.log(chol.diagonal()) @ (df + 1 + np.arange(d))
        return constant - powers - 0.5 * (solve(chol, root) ** 2).sum()

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        K = np.tril(rng.standard_normal((self._d, self._d)), -1)
        K += np.diag(np.sqrt(rng.chisquare(self._degrees)))
        chol = scipy.linalg.solve_triangular(K.T, self.prior.root.T).T
        return chol[np.tril_indices(self._d)]

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(-self.informed, kind="stable")

    @cached_property
    def _centre(self) -> np.ndarray:
        """A root of the starting covariance that is triangular in the parts' leads."""
        H = helmert(self._d + 1)
        leads = (H[:, self._order[1:]] - H[:, self._order[:1]]).T
        return self.start @ np.linalg.qr((leads @ self.start).T)[0]

    @cached_property
    def _maps(self) -> tuple[Positive, np.ndarray]:
        """Those of the factor's diagonal, and the steps of the entries below it."""
        rows = self.informed[self._order[1:]]
        step = (2 * (rows + self._degrees)) ** -0.5
        below = (rows + self.prior.df)[np.tril_indices(self._d, -1)[0]] ** -0.5
        return Positive(np.ones(self._d), step, np.clip(2 * step, 0.05, 1)), below

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each packed entry lies in ``z``, which has the diagonal first."""
        return np.argsort(
            np.argsort(~np.eye(self._d, dtype=bool)[np.tril_indices(self._d)], stable=True)
        )

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        d, (positive, steps) = self._d, self._maps
        diagonal, log_slopes = positive.forward(z[:d])
        K = unpack(concatenate([diagonal, z[d:] * steps])[self._places], d)
        root = solve(K, self._centre.T, transposed=True)
        chol = cholesky(root.T @ root)
        # The steps are from K to the precision, to the covariance, and to its factor.
        log_jacobian = (
            log_slopes + np.log(diagonal) @ (1.0 + np.arange(d)) - (2 * d + 2) * log_det(K)
        )
        log_jacobian -= np.log(chol.diagonal()) @ (d - np.arange(d))
        constant = np.log(steps).sum() + (d + 1) * np.log(self.start.diagonal()).sum()
        return chol[np.tril_indices(d)], log_jacobian + constant

    def unconstrain(self, value: Any, given: Values) -> Any:
        d, (positive, steps) = self._d, self._maps
        white = np.linalg.inv(self._centre) @ unpack(value, d)
        K = solve(cholesky(white @ white.T), np.eye(d))
        return concatenate([positive.inverse(K.diagonal()), K[np.tril_indices(d, -1)] / steps])

"""The full covariance as a sequence of regressions. See "The covariance" in docs/internals.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_zerocens.model.priors.families import InverseWishart, unpack
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Given, traced
from pymc_zerocens.reparameterisation.positive import Softplus
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import cholesky, concatenate, log_det, solve
from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True, eq=False)
class Bartlett(Transform):
    """``Σ = C (KᵀK)⁻¹ Cᵀ``, with ``K`` lower triangular and ``C Cᵀ`` the starting covariance.

    ``C`` is triangular in each part's contrast with the commonest, in the order of ``seen``, the
    number of rows in which a part is not zero. Row i of ``K`` is then the regression of one part on
    those that are commoner. Without zeros the rows are independent (Bartlett's decomposition). With
    them, each is about as well known as its own part, and a rare part leaves the others alone.
    Where Σ has a row for each of the parts, which then have no fixed sum, they are their own
    contrasts.
    """

    prior: InverseWishart
    start: np.ndarray
    seen: np.ndarray

    @property
    def size(self) -> int:
        return self._d * (self._d + 1) // 2

    @property
    def _d(self) -> int:
        return len(self.start)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(-self.seen, kind="stable")

    @cached_property
    def _centre(self) -> np.ndarray:
        """``C``."""
        H = helmert(self._d + 1)
        if len(self.seen) == self._d:
            contrasts = np.eye(self._d)[self._order]
        else:
            contrasts = (H[:, self._order[1:]] - H[:, self._order[:1]]).T
        return self.start @ np.linalg.qr((contrasts @ self.start).T)[0]

    @cached_property
    def _maps(self) -> tuple[Softplus, np.ndarray]:
        """That of the diagonal of ``K``, and the standard errors of the entries below it.

        From m rows, a diagonal entry is a χ with the error ``1 / √(2m)``, and another a normal.
        """
        rows = self.seen[self._order[-self._d :]]
        step = (2 * (rows + self.prior.degrees)) ** -0.5
        below = (rows + self.prior.numbers.df)[np.tril_indices(self._d, -1)[0]] ** -0.5
        return Softplus(np.ones(self._d), step, np.clip(2 * step, 0.05, 1)), below

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each packed entry lies in ``z``, which has the diagonal first."""
        is_below = ~np.eye(self._d, dtype=bool)[np.tril_indices(self._d)]
        return np.argsort(np.argsort(is_below, stable=True))

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        d, (softplus, steps) = self._d, self._maps
        diagonal, log_slopes = softplus.forward(z[:d])
        K = traced(unpack(concatenate([diagonal, z[d:] * steps])[self._places], d))
        root = solve(K, self._centre.T, transposed=True)
        chol = cholesky(root.T @ root)
        # The Jacobians are from K to the precision, to the covariance, and to its factor.
        log_jacobian = (
            log_slopes + np.log(diagonal) @ (1.0 + np.arange(d)) - (2 * d + 2) * log_det(K)
        )
        log_jacobian -= np.log(chol.diagonal()) @ (d - np.arange(d))
        constant = np.log(steps).sum() + (d + 1) * np.log(self.start.diagonal()).sum()
        return chol[np.tril_indices(d)], log_jacobian + constant

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        d, (softplus, steps) = self._d, self._maps
        white = np.linalg.inv(self._centre) @ unpack(value, d)
        K = solve(cholesky(white @ white.T), np.eye(d))
        return concatenate([softplus.inverse(K.diagonal()), K[np.tril_indices(d, -1)] / steps])

"""The residual covariance, full or of factors, in the one form that other pieces read."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.latent import Full
from pymc_zerocens.model.link import Values
from pymc_zerocens.simplex import helmert, to_parts


def unpack(packed: Any, d: int) -> Any:
    """The lower triangular matrix with these entries, row by row."""
    index, lower = _triangle(d)
    return packed[index] * lower


@cache
def _triangle(d: int) -> tuple[np.ndarray, np.ndarray]:
    index = np.zeros((d, d), int)
    index[np.tril_indices(d)] = range(d * (d + 1) // 2)
    return index, np.tri(d)


def covariance_of(values: Values, alpha: float, n_parts: int) -> Full | Factors:
    """As the density takes it."""
    if "chol" in values:
        return Full(unpack(values["chol"], n_parts - 1))
    return Factors(values["loadings"] * (n_parts / alpha), values["own_sd"] * (n_parts / alpha))


class Residual(NamedTuple):
    """In latent shares, the residual is ``noise @ root + own · noise``, less its mean."""

    root: Any
    own: Any

    @classmethod
    def of(cls, values: Values, alpha: float, n_parts: int) -> "Residual":
        if "chol" not in values:
            return cls(values["loadings"].T, values["own_sd"])
        chol = unpack(values["chol"], n_parts - 1)
        return cls(to_parts(chol.T, alpha, helmert(n_parts)), np.zeros(n_parts))

    def variance_about(self, weights: np.ndarray) -> Any:
        """The variance of each part less the weighted mean of all."""
        shared, own = self.root - (self.root @ weights)[:, None], self.own**2
        return (shared**2).sum(axis=0) + own * (1 - 2 * weights) + own @ weights**2

    def sd(self) -> Any:
        n_parts = self.root.shape[1]
        return np.sqrt(self.variance_about(np.full(n_parts, 1 / n_parts)))

    def covariance(self, basis: np.ndarray) -> Any:
        """The covariance of the coordinates along the rows of ``basis``, which sum to zero."""
        root = self.root @ basis.T
        return root.T @ root + (0.0 if self.own is None else (basis * self.own**2) @ basis.T)

"""The maps of a covariance of factors. See "Factors" in docs/internals.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from pymc_zerocens.model.transforms import Standardised, Transform
from pymc_zerocens.model.values import Given
from pymc_zerocens.reparameterisation.positive import Softplus
from pymc_zerocens.tape.functions import cholesky, concatenate, place, solve
from pymc_zerocens.tape.traced import Traced


class SpecificSd(Standardised):
    """The logarithms, each in the block of its part."""

    @property
    def blocks(self) -> np.ndarray:
        return np.arange(self.size)


@dataclass(frozen=True, eq=False)
class Loadings(Transform):
    """One rotation of the loadings (parts, factors), in units of each part's ``step``.

    Neither the prior nor the likelihood changes when the factors rotate, so the sampler sees one
    point of each orbit: that whose projection on the start's leading directions is triangular. The
    Jacobian includes the orbit's volume, up to a constant, so the covariance's posterior is exact.

    Zeros fix a part's loadings only relative to its specific sd. So they follow that sd, from
    ``start_sd``, to the power ``censored``, which is the share of its rows that are zero.
    """

    start: np.ndarray
    start_sd: np.ndarray
    step: np.ndarray
    censored: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return ("own_sd",)

    @property
    def size(self) -> int:
        return self.start.shape[1] + int(self._below.sum())

    @property
    def blocks(self) -> np.ndarray:
        return np.concatenate([np.arange(self.start.shape[1]), np.nonzero(self._below)[0]])

    @cached_property
    def _frame(self) -> tuple[np.ndarray, Softplus]:
        """Reflections that take the first axes to the leading directions; the map along them."""
        directions, lengths, _ = np.linalg.svd(self.start / self.step[:, None], False)
        (packed, sizes), _ = scipy.linalg.qr(directions, mode="raw")
        normals = (np.tril(packed, -1) + self._eye) * np.sqrt(sizes)
        return normals.T, Softplus(np.maximum(lengths, 1), 1.0, 2.0)

    def _log_units(self, given: Given) -> Traced:
        return np.log(given["own_sd"] / self.start_sd) * self.censored + np.log(self.step)

    @property
    def _below(self) -> np.ndarray:
        return np.tri(len(self.start), self.start.shape[1], -1, bool)

    @property
    def _eye(self) -> np.ndarray:
        return np.eye(len(self.start), self.start.shape[1])

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        r, (normals, softplus), units = self.start.shape[1], self._frame, self._log_units(given)
        diagonal, log_slopes = softplus.forward(z[:r])
        x = place(z[r:], self._below) + self._eye * diagonal
        for normal in normals[::-1]:
            x = x - normal[:, None] * (normal @ x)
        orbit = np.log(diagonal) @ (r - 1.0 - np.arange(r))
        return x * np.exp(units)[:, None], log_slopes + orbit + r * units.sum()

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        r, (normals, softplus) = self.start.shape[1], self._frame
        x = value * np.exp(-self._log_units(given))[:, None]
        for normal in normals:
            x = x - normal[:, None] * (normal @ x)
        x = x @ solve(cholesky(x[:r] @ x[:r].T), x[:r]).T
        return concatenate([softplus.inverse(x.diagonal()), x[self._below]])

"""A covariance of factors: each part's own standard deviation, and its loadings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import FactorPrior
from pymc_zerocens.model.unknowns.base import Unknown, normal_log_density
from pymc_zerocens.model.unknowns.positive import Positive
from pymc_zerocens.tape.functions import cholesky, concatenate, place, solve


@dataclass(frozen=True, eq=False)
class OwnSd(Unknown):
    """Log-normal. ``informed`` counts the rows that tell of each part."""

    prior: FactorPrior
    start: np.ndarray
    informed: np.ndarray

    def log_prior(self, value: Any, given: Values) -> Any:
        logs, (median, log_sd, _) = np.log(value), self.prior
        return normal_log_density(logs - np.log(median), log_sd) - logs.sum()

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        return rng.lognormal(np.log(self.prior.own_median), self.prior.own_log_sd)

    @property
    def _step(self) -> np.ndarray:
        return (self.informed + self.prior.own_log_sd**-2) ** -0.5

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        logs = z * self._step + np.log(self.start)
        return np.exp(logs), (logs + np.log(self._step)).sum()

    def unconstrain(self, value: Any, given: Values) -> Any:
        return np.log(value / self.start) / self._step


@dataclass(frozen=True, eq=False)
class Loadings(Unknown):
    """Normal, in proportion to the part's own standard deviation.

    Neither the prior nor the likelihood changes when the factors rotate, so NUTS sees one point of
    each orbit: that whose projection on the start's leading directions is triangular. The Jacobian
    includes the orbit's volume, up to a constant, so the covariance's posterior is exact. The zeros
    of a part that is ``censored`` fix its loadings only relative to its own sd, which they follow.
    """

    prior: FactorPrior
    start: np.ndarray
    start_sd: np.ndarray
    informed: np.ndarray
    censored: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return ("own_sd",)

    @property
    def size(self) -> int:
        return self.start.size - self.shape[1] * (self.shape[1] - 1) // 2

    def log_prior(self, value: Any, given: Values) -> Any:
        return normal_log_density(value, given["own_sd"][:, None] * self.prior.loading_scale)

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        return rng.normal(0, np.outer(given["own_sd"], self.prior.loading_scale))

    @cached_property
    def _step(self) -> np.ndarray:
        return self.start_sd * (self.informed + self.prior.loading_scale[0] ** -2) ** -0.5

    @cached_property
    def _frame(self) -> tuple[np.ndarray, Positive]:
        """Reflections that take the first axes to the leading directions; the map along them."""
        directions, lengths, _ = np.linalg.svd(self.start / self._step[:, None], False)
        (packed, sizes), _ = scipy.linalg.qr(directions, mode="raw")
        normals = (np.tril(packed, -1) + self._eye) * np.sqrt(sizes)
        return normals.T, Positive(np.maximum(lengths, 1), 1.0, 2.0)

    def _units(self, given: Values) -> Any:
        """The log of each part's unit."""
        return np.log(given["own_sd"] / self.start_sd) * self.censored + np.log(self._step)

    @property
    def _below(self) -> np.ndarray:
        return np.tri(self.shape[0], self.shape[1], -1, bool)

    @property
    def _eye(self) -> np.ndarray:
        return np.eye(self.shape[0], self.shape[1])

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        r, (normals, positive), units = self.shape[1], self._frame, self._units(given)
        diagonal, log_slopes = positive.forward(z[:r])
        x = place(z[r:], self._below) + self._eye * diagonal
        for normal in normals[::-1]:
            x = x - normal[:, None] * (normal @ x)
        orbit = np.log(diagonal) @ (r - 1.0 - np.arange(r))
        return x * np.exp(units)[:, None], log_slopes + orbit + r * units.sum()

    def unconstrain(self, value: Any, given: Values) -> Any:
        r, (normals, positive) = self.shape[1], self._frame
        x = value * np.exp(-self._units(given))[:, None]
        for normal in normals:
            x = x - normal[:, None] * (normal @ x)
        x = x @ solve(cholesky(x[:r] @ x[:r].T), x[:r]).T
        return concatenate([positive.inverse(x.diagonal()), x[self._below]])

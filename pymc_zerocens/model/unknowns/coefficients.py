"""The coefficients that all rows share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import LinearPrior
from pymc_zerocens.model.unknowns.base import Unknown, normal_log_density
from pymc_zerocens.model.unknowns.plateau import Plateau
from pymc_zerocens.model.unknowns.spaces import Gaussian, ZeroSum
from pymc_zerocens.model.unknowns.stretch import Stretch
from pymc_zerocens.simplex import centre_parts
from pymc_zerocens.tape.functions import place, times_rows


@dataclass(frozen=True, eq=False)
class Coefficients(Unknown):
    """Those of the mean: ``centre + basis @ e``, for rows of ``e`` that are about independent.

    Row j has the covariance ``fixed[j] + Σₖ weights[j, k] Cₖ``. ``C₀`` is the residual covariance,
    and the others are those of the pooled terms, whose scales ``stretch`` names. ``fixed`` is
    what zeros hide. Following these takes the funnels out of the posterior.
    """

    prior: LinearPrior
    space: ZeroSum
    stretch: Stretch
    centre: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return self.stretch.parents

    @property
    def size(self) -> int:
        return self.shape[0] * self.space.width

    def log_prior(self, value: Any, given: Values) -> Any:
        mixing, mean, scale, _ = self.prior
        log_det = self.space.width * np.linalg.slogdet(mixing)[1]
        return self.space.log_density(mixing @ value - mean, scale) + log_det

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        mixing, mean, scale, _ = self.prior
        return np.linalg.solve(mixing, mean + self.space.draw(rng, len(mean), scale))

    def _around(self, given: Values) -> tuple[Any, Gaussian]:
        scales = [given[name] for name in self.stretch.scales]
        return (
            self.centre + centre_parts(self.stretch.pull * (self.stretch.growth(given) - 1)),
            self.space.marginal(self.fixed, self.weights, self.stretch.residual(given), scales),
        )

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        centre, gaussian = self._around(given)
        value = centre + self.basis @ gaussian.forward(z.reshape(-1, self.space.width))
        return value, gaussian.log_det + self.space.width * np.linalg.slogdet(self.basis)[1]

    def unconstrain(self, value: Any, given: Values) -> Any:
        centre, gaussian = self._around(given)
        return gaussian.inverse(np.linalg.inv(self.basis) @ (value - centre)).reshape(-1)


@dataclass(frozen=True, eq=False)
class FreeCoefficients(Unknown):
    """Those of the hurdle or the spread, whose parts are not tied by a sum.

    Arrays are by part and then by column, and ``free`` marks the columns of each part's formula.
    A part's coefficients are ``centre + basis @ e``, and the variances of ``e`` are ``fixed``, plus
    ``weights[k]`` times the variance of each pooled term. A hurdle's ``plateau`` then bends them.
    """

    prior: LinearPrior
    free: np.ndarray
    scales: tuple[str, ...]
    centre: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    plateau: Plateau | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        return self.scales

    @property
    def size(self) -> int:
        return int(self.free.sum())

    def _by_part(self, value: Any) -> Any:
        return value.reshape(self.free.T.shape).T

    def log_prior(self, value: Any, given: Values) -> Any:
        mixing, mean, scale, _ = self.prior
        away = (times_rows(mixing, self._by_part(value)) - mean.T)[self.free]
        return normal_log_density(away, scale.T[self.free]) + np.linalg.slogdet(mixing)[1].sum()

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        mixing, mean, scale, _ = self.prior
        return times_rows(np.linalg.inv(mixing), rng.normal(mean, scale).T).T.reshape(self.shape)

    def _sd(self, given: Values) -> Any:
        terms = (w * given[name].reshape(-1, 1) ** 2 for w, name in zip(self.weights, self.scales))
        return np.sqrt(sum(terms, self.fixed)[self.free])

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        sd = self._sd(given)
        away = times_rows(self.basis, place(z * sd, self.free))
        away, log_slopes = self.plateau.forward(away) if self.plateau else (away, 0.0)
        log_det = np.log(sd).sum() + np.linalg.slogdet(self.basis)[1].sum()
        return (self.centre + away).T.reshape(self.shape), log_det + log_slopes

    def unconstrain(self, value: Any, given: Values) -> Any:
        away = self._by_part(value) - self.centre
        away = self.plateau.inverse(away) if self.plateau else away
        return times_rows(np.linalg.inv(self.basis), away)[self.free] / self._sd(given)

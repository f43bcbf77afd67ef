"""The prior of each kind of variable: its density, its draws and its plain transform.

docs/priors.md states them, defaults.py chooses their numbers, and model/terms has the priors of
pooled effects.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
from scipy.special import gammaln, k0

from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI
from pymc_zerocens.model.priors.numbers import LinearPrior, WishartPrior
from pymc_zerocens.model.priors.parts import ZeroSumParts, normal_log_density
from pymc_zerocens.model.transforms import Entries, FixedSums, Transform
from pymc_zerocens.model.values import Array, Given, Sample, traced
from pymc_zerocens.tape.functions import solve, times_rows
from pymc_zerocens.tape.traced import Traced


class Prior(ABC):
    """``given`` has the values of the `parents`, the variables that the prior is conditional on."""

    @property
    def parents(self) -> tuple[str, ...]:
        return ()

    @property
    @abstractmethod
    def transform(self) -> Transform:
        """The plain map from unconstrained numbers to the prior's support."""

    @abstractmethod
    def log_density(self, value: Traced, given: Given) -> Array:
        """With its constants."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Gamma(Prior):
    """One number, with the density ``rate^shape x^(shape − 1) exp(−rate x) / Γ(shape)``."""

    shape: float
    mean: float

    @property
    def transform(self) -> Transform:
        return Entries(np.array(True), positive=True)

    def log_density(self, value: Traced, given: Given) -> Array:
        shape, rate = self.shape, self.shape / self.mean
        constant = shape * math.log(rate) - math.lgamma(shape)
        return (shape - 1) * np.log(value) - rate * value + constant

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return np.array(rng.gamma(self.shape, self.mean / self.shape))


@dataclass(frozen=True, eq=False)
class Normal(Prior):
    """Independent entries about zero. ``scale`` has the variable's shape."""

    scale: np.ndarray

    @property
    def transform(self) -> Transform:
        return Entries(np.ones(self.scale.shape, bool))

    def log_density(self, value: Traced, given: Given) -> Array:
        return normal_log_density(value, self.scale)

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return rng.normal(0, self.scale)


@dataclass(frozen=True, eq=False)
class HalfNormal(Prior):
    """Independent in the entries that are ``free``, and 0 in the others."""

    scale: np.ndarray
    free: np.ndarray

    @property
    def transform(self) -> Transform:
        return Entries(self.free, positive=True)

    def log_density(self, value: Traced, given: Given) -> Array:
        entries = value.reshape(-1)[self.free.ravel()]
        return normal_log_density(entries, self.scale[self.free]) + entries.size * math.log(2)

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return np.asarray(np.abs(rng.normal(0, self.scale)) * self.free)


@dataclass(frozen=True, eq=False)
class LogNormal(Prior):
    """Independent entries, whose logarithms have the mean ``log(median)`` and the sd ``log_sd``."""

    median: np.ndarray
    log_sd: np.ndarray

    @property
    def transform(self) -> Transform:
        return Entries(np.ones(self.median.shape, bool), positive=True)

    def log_density(self, value: Traced, given: Given) -> Array:
        logs = np.log(value)
        return normal_log_density(logs - np.log(self.median), self.log_sd) - logs.sum()

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return rng.lognormal(np.log(self.median), self.log_sd)


@dataclass(frozen=True, eq=False)
class GeneralisedInverseGaussian(Prior):
    """Independent entries, about log-uniform from ``low`` to ``high``, with thin tails beyond.

    The density is ``exp(−low / x − x / high) / (2 x K₀(2 √(low / high)))``.
    """

    low: np.ndarray
    high: np.ndarray

    @property
    def transform(self) -> Transform:
        return Entries(np.ones(self.low.shape, bool), positive=True)

    def log_density(self, value: Traced, given: Given) -> Array:
        constant = np.log(2 * k0(2 * np.sqrt(self.low / self.high)))
        return -(self.low / value + value / self.high + np.log(value) + constant).sum()

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        from scipy.stats import geninvgauss

        shape, scale = 2 * np.sqrt(self.low / self.high), np.sqrt(self.low * self.high)
        return np.asarray(geninvgauss.rvs(0, shape, scale=scale, random_state=rng))


@dataclass(frozen=True, eq=False)
class NormalLoadings(Prior):
    """Of shape (parts, factors): independent, with the part's specific sd times ``scale``."""

    specific_sd: str
    n_parts: int
    scale: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.specific_sd,)

    @property
    def transform(self) -> Transform:
        return Entries(np.ones((self.n_parts, len(self.scale)), bool))

    def log_density(self, value: Traced, given: Given) -> Array:
        return normal_log_density(value, given[self.specific_sd][:, None] * self.scale)

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return rng.normal(0, np.outer(given[self.specific_sd], self.scale))


@dataclass(frozen=True, eq=False)
class InverseWishart(Prior):
    """The packed Cholesky factor ``L`` of a covariance with the scale ``R Rᵀ`` and ``df`` degrees.

    The density is the inverse-Wishart's times the Jacobian ``2ᵈ Π Lᵢᵢ^(d − i)``, for i from 0::

        constant − Σᵢ (df + 1 + i) log Lᵢᵢ − ½ ‖L⁻¹R‖²
    """

    numbers: WishartPrior

    @property
    def degrees(self) -> np.ndarray:
        """Those of the χ² variables in Bartlett's decomposition of the precision."""
        return self.numbers.df - np.arange(self.numbers.root.shape[0])[::-1]

    @property
    def transform(self) -> Transform:
        rows, columns = np.tril_indices(len(self.numbers.root))
        return Entries(np.ones(len(rows), bool), positive=rows == columns)

    def log_density(self, value: Traced, given: Given) -> Array:
        (root, df), half = self.numbers, self.degrees / 2
        d = root.shape[0]
        constant = df * np.log(root.diagonal()).sum() - d * (d - 1) / 2 * HALF_LOG_TWO_PI
        constant -= np.sum(gammaln(half) + (half - 1) * math.log(2))
        chol = unpack(value, d)
        powers = np.log(chol.diagonal()) @ (df + 1 + np.arange(d))
        return constant - powers - 0.5 * (solve(traced(chol), root) ** 2).sum()

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        d = len(self.numbers.root)
        K = np.tril(rng.standard_normal((d, d)), -1) + np.diag(np.sqrt(rng.chisquare(self.degrees)))
        return scipy.linalg.solve_triangular(K.T, self.numbers.root.T).T[np.tril_indices(d)]


@dataclass(frozen=True, eq=False)
class ZeroSumCoefficients(Prior):
    """The mean's or the membership's. Row j of ``mixing @ coef − mean`` is ZS(scale[j])."""

    numbers: LinearPrior

    @property
    def transform(self) -> Transform:
        mixing, mean, _, _ = self.numbers
        return FixedSums(np.linalg.solve(mixing, mean.sum(axis=1)), mean.shape[1])

    def log_density(self, value: Traced, given: Given) -> Array:
        mixing, mean, scale, _ = self.numbers
        log_det = (mean.shape[1] - 1) * np.linalg.slogdet(mixing)[1]
        return ZeroSumParts().log_density(mixing @ value - mean, scale) + log_det

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        mixing, mean, scale, _ = self.numbers
        return np.linalg.solve(mixing, mean + ZeroSumParts().draw(rng, len(mean), scale))


@dataclass(frozen=True, eq=False)
class NormalCoefficients(Prior):
    """Those of another predictor. For part j, ``mixing[j] @ coef[:, j]`` is independent normal.

    ``free`` has the variable's shape, and marks the columns of each part's formula.
    """

    numbers: LinearPrior
    free: np.ndarray

    @property
    def transform(self) -> Transform:
        return Entries(self.free)

    def log_density(self, value: Traced, given: Given) -> Array:
        mixing, mean, scale, _ = self.numbers
        free = self.free.reshape(mean.shape).T
        away = (times_rows(mixing, value.reshape(mean.shape).T) - mean.T)[free]
        return normal_log_density(away, scale.T[free]) + np.linalg.slogdet(mixing)[1].sum()

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        mixing, mean, scale, _ = self.numbers
        by_part = times_rows(np.linalg.inv(mixing), rng.normal(mean, scale).T)
        return by_part.T.reshape(self.free.shape)


def unpack(packed: Array, d: int) -> Array:
    """The lower triangular matrix with these entries, row by row."""
    index, lower = _triangle(d)
    return packed[index] * lower


@cache
def _triangle(d: int) -> tuple[np.ndarray, np.ndarray]:
    index = np.zeros((d, d), int)
    index[np.tril_indices(d)] = range(d * (d + 1) // 2)
    return index, np.tri(d)

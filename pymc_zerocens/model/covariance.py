"""The residual covariance, full or of factors: its variables, and what they amount to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.model.priors.choices import RESIDUAL
from pymc_zerocens.model.priors.families import InverseWishart, LogNormal, NormalLoadings, unpack
from pymc_zerocens.model.priors.numbers import FactorPrior, WishartPrior
from pymc_zerocens.model.priors.parts import IndependentParts, ZeroSumParts
from pymc_zerocens.model.values import Array, Sample, Values
from pymc_zerocens.model.variables import Derived, Free, SummaryRow, Variable
from pymc_zerocens.simplex import helmert, to_parts


class Residual(NamedTuple):
    """In latent shares, the residual is ``ε @ root + specific · ε′``, less its mean over the parts.

    ``ε`` and ``ε′`` are standard normal. ``root`` has a column for each part.
    """

    root: Array
    specific: Array

    def variance_about(self, weights: np.ndarray) -> Array:
        """The variance of each part less the weighted mean of all."""
        shared, specific = self.root - (self.root @ weights)[:, None], self.specific**2
        return (shared**2).sum(axis=0) + specific * (1 - 2 * weights) + specific @ weights**2

    def sd(self) -> Array:
        n_parts = self.root.shape[1]
        return np.sqrt(self.variance_about(np.full(n_parts, 1 / n_parts)))

    def covariance(self, basis: np.ndarray) -> Array:
        """The covariance of the coordinates along the rows of ``basis``, which sum to zero."""
        root = self.root @ basis.T
        return root.T @ root + (basis * self.specific**2) @ basis.T

    def cholesky(self) -> np.ndarray:
        """A lower triangular root in Helmert coordinates, by QR, which keeps tiny variances."""
        rows = np.vstack([np.asarray(self.root), np.diag(np.asarray(self.specific))])
        return np.linalg.qr(rows @ helmert(rows.shape[1]).T, "r").T


@dataclass(frozen=True, eq=False)
class Covariance(ABC):
    """``form`` is the class that lays out the density's kernel, and ``names`` the free variables.

    ``law`` is that of a pooled effect of the mean, over the parts.
    """

    form: ClassVar[type[Full] | type[Factors]]
    names: ClassVar[tuple[str, ...]]
    law: ClassVar[IndependentParts]

    parts: pd.Index
    alpha: float

    @abstractmethod
    def variables(self) -> list[Variable]: ...

    @abstractmethod
    def of(self, values: Values) -> Full | Factors:
        """As the density takes it."""

    @abstractmethod
    def values(self, cov: Full | Factors) -> Sample:
        """The reverse of `of`."""

    @abstractmethod
    def residual(self, values: Values) -> Residual: ...

    def centre(self, samples: Sequence[Sample]) -> Sample:
        """Values that are typical of these."""
        return {name: np.mean([sample[name] for sample in samples], axis=0) for name in self.names}

    def _sd(self) -> Derived:
        return Derived(
            "sd", {"part": self.parts}, lambda values: self.residual(values).sd(), self.names,
            diagnosed=True, summary=[SummaryRow(f"sd({RESIDUAL})", self.parts)],
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class FullCovariance(Covariance):
    """``chol`` is the packed Cholesky factor, in Helmert coordinates."""

    form, names, law = Full, ("chol",), ZeroSumParts()

    prior: WishartPrior

    @property
    def d(self) -> int:
        return len(self.parts) - 1

    def variables(self) -> list[Variable]:
        entries, eye = range(self.d * (self.d + 1) // 2), np.eye(len(self.parts))
        return [
            Free("chol", {"chol_entry": entries}, InverseWishart(self.prior)),
            self._sd(),
            Derived(
                "cov", {"part": self.parts, "other_part": self.parts},
                lambda values: self.residual(values).covariance(eye), self.names, optional=True,
            ),
        ]  # fmt: skip

    def of(self, values: Values) -> Full:
        return Full(unpack(values["chol"], self.d))

    def values(self, cov: Full | Factors) -> Sample:
        assert isinstance(cov, Full)
        return {"chol": cov.chol[np.tril_indices(self.d)]}

    def residual(self, values: Values) -> Residual:
        root = to_parts(self.of(values).chol.T, self.alpha, helmert(len(self.parts)))
        return Residual(root, np.zeros(len(self.parts)))

    def centre(self, samples: Sequence[Sample]) -> Sample:
        """A covariance can have a long tail, so it is its inverse that is averaged."""
        L = self.of(super().centre(samples)).chol
        roots = np.linalg.solve([self.of(sample).chol for sample in samples], L)
        white = np.linalg.cholesky(np.linalg.inv(np.mean(roots.mT @ roots, axis=0)))
        return self.values(Full(L @ white))


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """``loadings`` and the specific sds ``own_sd``, in latent shares. Nothing is D × D.

    A table that needs factors has parts of very unequal scales, among which a fixed sum would make
    a few large effects answer for all the rest. So its pooled effects are independent.
    """

    form, names, law = Factors, ("own_sd", "loadings"), IndependentParts()

    prior: FactorPrior

    def variables(self) -> list[Variable]:
        (median, log_sd, scale), part = self.prior, {"part": self.parts}
        loadings = NormalLoadings("own_sd", len(self.parts), scale)
        return [
            Free("own_sd", part, LogNormal(median, log_sd)),
            Free("loadings", part | {"factor": range(len(scale))}, loadings),
            self._sd(),
        ]

    def of(self, values: Values) -> Factors:
        unit = len(self.parts) / self.alpha
        return Factors(values["loadings"] * unit, values["own_sd"] * unit)

    def values(self, cov: Full | Factors) -> Sample:
        assert isinstance(cov, Factors)
        unit = self.alpha / len(self.parts)
        return {"own_sd": cov.sd * unit, "loadings": cov.loadings * unit}

    def residual(self, values: Values) -> Residual:
        return Residual(values["loadings"].T, values["own_sd"])


def covariance_for(parts: pd.Index, alpha: float, prior: WishartPrior | FactorPrior) -> Covariance:
    if isinstance(prior, FactorPrior):
        return FactorCovariance(parts, alpha, prior)
    return FullCovariance(parts, alpha, prior)

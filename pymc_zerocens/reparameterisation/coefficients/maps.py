"""The maps of the coefficients that all rows share. See "Coefficients" in docs/internals.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.covariance import Covariance
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.transforms import SHARED, Transform
from pymc_zerocens.model.values import Array, Given, traced
from pymc_zerocens.reparameterisation.coefficients.log_chance import LogChance
from pymc_zerocens.reparameterisation.pooled.absorption import Components
from pymc_zerocens.reparameterisation.precisions import GaussianMap, ZeroSumDiagonal
from pymc_zerocens.tape.functions import place, times_rows
from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True, eq=False)
class MeanCoefficients(Transform):
    """``centre + basis @ e``, for rows of ``e`` that are about independent.

    Row j has the covariance ``fixed[j] + Σₖ weights[j, k] Cₖ``. ``C₀`` is the residual covariance,
    and the others are those of the pooled ``terms``. ``fixed`` is what zeros hide. Following these
    takes the funnels out of the posterior. For ``paths``, C is that of the component which each row
    draws on.
    """

    structure: ZeroSumDiagonal
    covariance: Covariance
    terms: Sequence[Term]
    centre: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    paths: Mapping[Term, Components]

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.covariance.names, *(
            name for term in self.terms for name in term.prior().parents
        )

    @property
    def size(self) -> int:
        return len(self.centre) * self.structure.width

    @property
    def blocks(self) -> np.ndarray:
        return self.structure.blocks(len(self.centre), np.arange(self.structure.n_parts))

    def _gaussian(self, given: Given) -> GaussianMap:
        structure = self.structure
        sources = [structure.noise(self.covariance.residual(given))]
        sources += [
            structure.covariance(self.paths[term].precision(given) ** -0.5)
            if term in self.paths
            else structure.pooled(term, given)
            for term in self.terms
        ]
        return structure.marginal(self.fixed, self.weights, sources)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        gaussian, width = self._gaussian(given), self.structure.width
        value = traced(self.centre + self.basis @ gaussian.forward(z.reshape(-1, width)))
        return value, traced(gaussian.log_det + width * np.linalg.slogdet(self.basis)[1])

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        e = np.linalg.inv(self.basis) @ (value - self.centre)
        return traced(self._gaussian(given).inverse(e)).reshape(-1)


@dataclass(frozen=True, eq=False)
class SeparateCoefficients(Transform):
    """Those of another predictor, whose parts are not tied by a sum. ``shape`` is the variable's.

    Arrays are by part and then by column, and ``free`` marks the columns of each part's formula.
    A part's coefficients are ``centre + basis @ e``, and the variances of ``e`` are ``fixed``, plus
    ``weights[k]`` times the variance of each pooled term. A hurdle's ``log_chance`` then bends
    them.
    """

    shape: tuple[int, ...]
    free: np.ndarray
    terms: Sequence[Term]
    centre: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    log_chance: LogChance | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.prior().parents)

    @property
    def size(self) -> int:
        return int(self.free.sum())

    @property
    def blocks(self) -> np.ndarray:
        return np.nonzero(self.free)[0] if self.log_chance else np.full(self.size, SHARED)

    def _sd(self, given: Given) -> Array:
        terms = (
            w * term.sd(given).reshape(-1, 1) ** 2 for w, term in zip(self.weights, self.terms)
        )
        return np.sqrt(sum(terms, self.fixed)[self.free])

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        sd = self._sd(given)
        away = times_rows(self.basis, place(z * sd, self.free))
        away, log_slopes = self.log_chance.forward(away) if self.log_chance else (away, 0.0)
        log_det = np.log(sd).sum() + np.linalg.slogdet(self.basis)[1].sum()
        return (self.centre + away).T.reshape(self.shape), log_det + log_slopes

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        away = value.reshape(self.free.T.shape).T - self.centre
        away = self.log_chance.inverse(away) if self.log_chance else away
        return times_rows(np.linalg.inv(self.basis), away)[self.free] / self._sd(given)

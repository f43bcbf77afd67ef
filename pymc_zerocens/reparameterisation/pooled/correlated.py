"""The maps of ``corr(1 | g)``. See "Correlated effects" in docs/internals.md."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.priors.families import unpack
from pymc_zerocens.model.terms.correlated import CorrelatedTerm
from pymc_zerocens.model.transforms import Transform, Wrapping
from pymc_zerocens.model.values import Array, Given, Sample, traced
from pymc_zerocens.reparameterisation.covariance.full import Bartlett
from pymc_zerocens.reparameterisation.pooled.effects import ConditionalEffects, LevelLikelihoods
from pymc_zerocens.reparameterisation.positive import term_scales
from pymc_zerocens.reparameterisation.precisions import GaussianMap, given_precision
from pymc_zerocens.tape.functions import cholesky, solve
from pymc_zerocens.tape.traced import Traced


def correlated_maps(levels: LevelLikelihoods, centre: Sample) -> dict[str, Transform]:
    """A level whose effects have the reliability r is worth r² complete ones to Σ."""
    term = levels.term
    assert isinstance(term, CorrelatedTerm)
    L, eye = np.asarray(term.factor(centre)), np.eye(len(term.basis))
    reliability = eye - np.linalg.inv(eye + L.T @ levels.structure.matrices(levels.information) @ L)
    worth, parts = np.sum(reliability @ reliability, axis=0), np.linalg.solve(L, term.basis)
    by_part = np.sum(parts * (worth @ parts), axis=0) / np.sum(parts**2, axis=0)
    prior, scatter = term.wishart(eye), L @ worth @ L.T
    start = np.linalg.cholesky(np.asarray(term.scatter(centre)) + scatter)
    return {
        term.scale: term_scales(term, centre[term.scale], 2 * float(prior.numbers.df)),
        term.chol: ConditionalCovariance(term, Bartlett(prior, L, by_part), scatter, start),
        term.effect: CorrelatedEffects(levels).with_sites(centre),
    }


@dataclass(frozen=True, eq=False)
class ConditionalCovariance(Wrapping, Transform):
    """Given the scales, Σ is about an inverse-Wishart whose scale matrix is ``ν C(s) + scatter``.

    So the factor from ``inner`` is multiplied by ``M = T start⁻¹``, where ``T`` is that matrix's
    factor and ``start`` its value at the centre. Σ then follows the scales only in the directions
    that the groups leave open. The Jacobian is ``Π Mᵢᵢ^(i + 1)``, for i from 0.
    """

    term: CorrelatedTerm
    inner: Bartlett
    scatter: np.ndarray
    start: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.term.scale,)

    def _multiplier(self, given: Given) -> Traced:
        return cholesky(traced(self.term.scatter(given) + self.scatter)) @ np.linalg.inv(self.start)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        d, M = len(self.start), self._multiplier(given)
        packed, log_jacobian = self.inner.constrain(z, given)
        log_jacobian += np.log(M.diagonal()) @ (1.0 + np.arange(d))
        return (M @ unpack(packed, d))[np.tril_indices(d)], log_jacobian

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        d = len(self.start)
        factor = solve(self._multiplier(given), unpack(value, d))
        return self.inner.unconstrain(factor[np.tril_indices(d)], given)


class CorrelatedEffects(ConditionalEffects):
    """Each level's precision is ``Σ⁻¹`` plus its information."""

    def gaussian(self, information: Array, linear: Array, given: Given) -> GaussianMap:
        levels, term = self.levels, self.levels.term
        assert isinstance(term, CorrelatedTerm)
        inverse = solve(traced(term.factor(given)), np.eye(len(term.basis)))
        precision = inverse.T @ inverse + levels.structure.matrices(information)
        return given_precision(precision, linear, term.basis)

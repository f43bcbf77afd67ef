"""``corr(1 | g)``: exchangeable groups whose effects have a full covariance over the parts.

With ``C(s)`` the covariance that ``(1 | g)`` has at the scales s, in d orthonormal coordinates::

    s ~ half-normal,    Σ | s ~ inverse-Wishart(ν + d − 1, ν C(s)),    effects ~ N(0, Σ)

This is the prior of Huang and Wand (2013), and it is blind to the order of the parts. Unlike a
correlation matrix over all D parts, it has nothing that effects with a fixed sum leave
undetermined.
"""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.priors.families import InverseWishart, Prior, unpack
from pymc_zerocens.model.priors.numbers import WishartPrior
from pymc_zerocens.model.priors.parts import invertible, normal_log_density
from pymc_zerocens.model.terms.base import Exchangeable
from pymc_zerocens.model.terms.groups import GroupTerm
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, Values, traced
from pymc_zerocens.model.variables import Free, Variable
from pymc_zerocens.prior_scales import CORRELATED_DF
from pymc_zerocens.tape.functions import cholesky, log_det, solve
from pymc_zerocens.tape.traced import Traced


class CorrelatedTerm(GroupTerm):
    """The variable `chol` is the packed Cholesky factor of Σ, along the rows of `basis`."""

    @property
    def chol(self) -> str:
        return f"{self.effect}_chol"

    @property
    def basis(self) -> np.ndarray:
        return self.law.basis(int(self.free.sum()))

    @property
    def _sd_is_scale(self) -> bool:
        return False

    def factor(self, values: Values) -> Array:
        """The Cholesky factor of Σ."""
        return unpack(values[self.chol], len(self.basis))

    def scatter(self, values: Values) -> Array:
        """``ν C(s)``."""
        root = (
            self.law.root(np.sqrt(invertible(self.restricted(values[self.scale])[0] ** 2)))
            @ self.basis.T
        )
        return CORRELATED_DF * (root.T @ root)

    def wishart(self, root: np.ndarray) -> InverseWishart:
        """The prior of Σ, for a root of its `scatter`."""
        return InverseWishart(WishartPrior(root, np.array(CORRELATED_DF + len(self.basis) - 1)))

    def root(self, values: Values) -> Array:
        return self.factor(values).T @ self.basis

    def sd(self, values: Values) -> Array:
        return self.whole(np.sqrt((self.root(values) ** 2).sum(axis=0, keepdims=True)))[0]

    def scales(self, values: Values) -> Array:
        return self.sd(values)

    def _widening(self, values: Sample) -> np.ndarray:
        return np.asarray(self.root(values))

    def start(self, values: Sample) -> Sample:
        chol = np.linalg.cholesky(np.asarray(self.scatter(values)) / CORRELATED_DF)
        return {self.chol: chol[np.tril_indices(len(chol))]}

    def prior(self) -> "Correlated":
        return Correlated(self)

    def variables(self) -> list[Variable]:
        d = len(self.basis)
        entries = {f"{self.chol}_entry": range(d * (d + 1) // 2)}
        return [*super().variables(), Free(self.chol, entries, HuangWand(self))]


@dataclass(frozen=True, eq=False)
class HuangWand(Prior):
    """That of the factor of Σ, given the scales."""

    term: CorrelatedTerm

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.term.scale,)

    @property
    def transform(self) -> Transform:
        return self.term.wishart(np.eye(len(self.term.basis))).transform

    def log_density(self, value: Traced, given: Given) -> Array:
        root = cholesky(traced(self.term.scatter(given)))
        return self.term.wishart(root).log_density(value, given)  # type: ignore[arg-type]

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        root = np.linalg.cholesky(np.asarray(self.term.scatter(given)))
        return self.term.wishart(root).draw(rng, given)


@dataclass(frozen=True, eq=False)
class Correlated(Exchangeable):
    """Each level's effects are N(0, Σ), independently."""

    term: CorrelatedTerm

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.term.chol,)

    def log_density(self, value: Traced, given: Given) -> Array:
        term, factor = self.term, traced(self.term.factor(given))
        white = solve(factor, term.basis @ term.restricted(value).T)
        return normal_log_density(white, np.ones(1)) - term.n_levels * log_det(factor)

    def draw(
        self, rng: np.random.Generator, given: Sample, n_levels: int | None = None
    ) -> np.ndarray:
        noise = rng.standard_normal((n_levels or self.term.n_levels, len(self.term.basis)))
        return np.asarray(self.term.whole(noise @ self.term.root(given)))

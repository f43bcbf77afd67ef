"""How much of an earlier variable a path can take up. See "Paths" in docs/internals.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pymc_zerocens.model.terms.paths import PathTerm
from pymc_zerocens.model.values import Array, Sample, Values
from pymc_zerocens.reparameterisation.precisions import Diagonal
from pymc_zerocens.tape.program import record


@dataclass(frozen=True, eq=False)
class Components:
    """A path's component along each of some ``shapes`` (levels, n), such as a unit's constant.

    With P a part's prior precision over the levels, the component of x along z is
    ``zᵀP x / zᵀP z``. Its variance is ``1 / zᵀP z``, and it is independent of the rest of x.
    """

    term: PathTerm
    shapes: csr_array

    @cached_property
    def _sums(self) -> list[csr_array]:
        """For each shape and gap, the sums of z², of z times the last z, and of the last z²."""
        now, last = self.shapes, self.term.previous @ self.shapes
        return [(a * b).T @ self.term.gaps[1] for a, b in ((now, now), (now, last), (last, last))]

    def precision(self, values: Values) -> Array:
        """``zᵀP z``, of shape (n, free parts)."""
        rho, variance = self.term.transition(values, self.term.gaps[0])
        (now, both, last), weight = self._sums, variance**-1
        return now @ weight - both @ (2 * rho * weight) + last @ (rho**2 * weight) + 1e-100

    def of(self, values: Sample) -> np.ndarray:
        """The components of the path that these values hold."""
        path, prior = np.asarray(self.term.restricted(values[self.term.effect])), self.term.prior()
        (gradient,) = record(lambda x: [prior.gradient(x, values)], path.shape)(path)
        return np.asarray(-(self.shapes.T @ gradient) / self.precision(values))


@dataclass(frozen=True, eq=False)
class Absorption:
    """The rows tell only of the sum of a level's effect and the path's component along its column.

    That holds for the ``share`` (levels,) of the column that is constant at each time of the path.
    ``score`` is that share's gradient, and ``at`` the component, where the likelihood was taken.
    """

    components: Components
    share: np.ndarray
    score: np.ndarray
    at: np.ndarray

    def integrate(
        self, structure: Diagonal, information: np.ndarray, score: np.ndarray, given: Values
    ) -> tuple[Array, Array]:
        """The information and the score of each level, with the component integrated out."""
        between = (information.T * self.share).T
        linear = self.score + structure.times(between, self.at)
        left, linear = structure.blur(between, linear, self.components.precision(given))
        return left + (information - between), linear + (score - self.score)

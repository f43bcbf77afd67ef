"""Gaussians over the parts, in four structures. See "Group effects" in docs/internals.md.

Coefficients and effects have one vector over the parts in each row, and each row gets a Gaussian of
its own. "Information" is the likelihood's precision for such a row.

=======================  =================================  =======================
Structure                Serves                             Information
=======================  =================================  =======================
`Diagonal`               the hurdle and the spread          (rows, D)
`DiagonalPlusRankOne`    the mean's effects, with factors   (rows, D)
`ZeroSumDiagonal`        its coefficients, with factors     (rows, D)
`Dense`                  the mean, with a full covariance   (rows, D − 1, D − 1)
=======================  =================================  =======================
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_zerocens.model.covariance import Residual
from pymc_zerocens.model.priors.parts import ZeroSumParts, invertible, zero_sum
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.values import Array, Given, traced
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import (
    cholesky,
    concatenate,
    log_det,
    solve,
    solve_rows,
    times_rows,
)

# Up to the fewest probes, a diagonal is measured exactly. Beyond, about so many parts share a
# probe. On kelp_forest that takes a quarter of the time, and the maps are as good.
_FEWEST_PROBES, _MOST_PROBES, _PARTS_A_PROBE = 32, 160, 4
_TINY = 1e-9

# Each row's information times one direction over the parts.
Product = Callable[[np.ndarray], np.ndarray]


class GaussianMap(NamedTuple):
    """From standard normal rows to vectors over the parts, and back, with the log-Jacobian.

    Where the precision is a full matrix, ``root`` takes axes (rows, n, parts), and gives for each
    row a matrix ``A`` such that ``AᵀA`` is the covariance along them.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_det: Array | float
    root: Callable[[np.ndarray], Array] | None = None


def contrasts(rows: Array, presence: np.ndarray) -> Array:
    """Each part less the mean of all, weighted by their ``presence``, if any has some."""
    return rows - _dot(rows, presence / np.maximum(presence.sum(-1, keepdims=True), 1e-300))


def _dot(a: Array, b: Array | float) -> Array:
    return (a * b).sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Diagonal:
    """Parts that are independent."""

    n_parts: int

    @property
    def width(self) -> int:
        """The free numbers in a row."""
        return self.n_parts

    def blocks(self, n_rows: int, parts: np.ndarray) -> np.ndarray:
        """The part of each free number, where the columns are these ``parts``."""
        return np.tile(parts[: self.width], n_rows)

    def measure(self, product: Product, residual: Residual) -> np.ndarray:
        """Each row's information, from directions of the residual's size.

        Parts that share a probe get random signs (Bekas, Kokiopoulou and Saad, 2007).
        """
        n_probes = np.clip(self.n_parts // _PARTS_A_PROBE, _FEWEST_PROBES, _MOST_PROBES)
        sd, rng = np.asarray(residual.specific), np.random.default_rng(0)
        probes = np.eye(min(n_probes, self.n_parts))[:, np.arange(self.n_parts) % n_probes]
        probes *= rng.choice([-1, 1], self.n_parts)
        found = sum(product(probe * sd) * probe for probe in probes)
        return np.maximum(found / sd, 0)

    def project(self, change: Array, weights: Array) -> Array:
        """A change that keeps any fixed sum. The parts make up for it in these proportions."""
        return change

    def times(self, information: Array, x: Array) -> Array:
        """Each row's information times its vector."""
        return information * x

    def independent(self, precision: Array) -> Array:
        """The information of independent parts with these precisions."""
        return precision

    def noise(self, residual: Residual) -> Array:
        """The residual's covariance, in the shape that one row's information has."""
        return residual.specific**2

    def invert(self, information: np.ndarray) -> np.ndarray:
        return 1 / information

    def excess(self, larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
        """The positive part of the difference between two covariances."""
        return np.maximum(larger - smaller, 0)

    def conditional(self, information: Array, linear: Array, scale: Array) -> GaussianMap:
        """The prior with these scales, times ``exp(linearᵀx − ½ xᵀ information x)``.

        The precision is ``information + diag(scale⁻²)``, and the mean solves
        ``precision @ mean = linear``.
        """
        return self._gaussian(information, linear, scale**-2)

    def blur(self, information: np.ndarray, linear: Array, precision: Array) -> tuple[Array, Array]:
        """The likelihood of x, from that of x plus normal noise with these precisions by part."""
        information = information + _TINY
        left = information * precision / (information + precision)
        return left, self.times(left, linear / information)

    def covariance(self, scale: Array) -> Array:
        """That of effects with these scales, in the shape that information has."""
        return scale**2

    def pooled(self, term: Term, given: Given) -> Array:
        """The covariance of one level's effects, in the shape that one row's information has."""
        return given[term.scale] ** 2

    def matrices(self, information: Array) -> Array:
        """Each row's information as a full matrix."""
        return information[..., None] * np.eye(self.n_parts)

    def marginal(
        self, fixed: np.ndarray, weights: np.ndarray, sources: Sequence[Array]
    ) -> GaussianMap:
        """About zero, with the covariance ``fixed[j] + Σₖ weights[j, k] sources[k]`` in row j."""
        variance = sum((w[:, None] * source for w, source in zip(weights.T, sources)), fixed)
        return self._gaussian(variance**-1, np.zeros(self.n_parts), 0.0)

    def _gaussian(self, information: Array, linear: Array, prior: Array | float) -> GaussianMap:
        variance = (information + prior) ** -1
        mean, sd = linear * variance, np.sqrt(variance)
        return GaussianMap(lambda z: mean + sd * z, lambda x: (x - mean) / sd, np.log(sd).sum())


class DiagonalPlusRankOne(Diagonal):
    """Independent parts of the mean.

    The data cannot see a shift that all parts share, so information ``I`` acts as
    ``diag(I) − I Iᵀ / ΣI``.
    """

    def times(self, information: Array, x: Array) -> Array:
        return zero_sum(information * x, information + _TINY)

    def ignore(
        self, information: np.ndarray, score: np.ndarray, cells: np.ndarray, presence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The information and the score of a likelihood that is flat in these cells' contrasts."""
        kept = information * ~cells
        return kept, np.asarray(zero_sum(score * ~cells, kept + _TINY))

    def _gaussian(self, information: Array, linear: Array, prior: Array | float) -> GaussianMap:
        """By Sherman and Morrison, the covariance is ``V + u uᵀ / c``.

        ``V = diag(1 / (I + prior))``, ``u = V I`` and ``c = uᵀ prior``. With ``w = V^(−½) u``, a
        root of it is ``V^½ (1 + gain wᵀ)``, which scales by ``growth = √(1 + wᵀw / c)`` along
        ``w``.
        """
        information = information + _TINY
        variance = (information + prior) ** -1
        free_u = information * variance
        diagonal, constraint = self._diagonal(variance, free_u)
        u, c = self.project(free_u, variance), _dot(free_u, prior) + constraint
        w = diagonal.inverse(u)
        growth = np.sqrt(1 + _dot(w, w) / c)
        gain = w / (c * (1 + growth))
        mean = self.project(linear * variance, variance) + u * (_dot(u, linear) / c)

        def forward(z: Array) -> Array:
            return mean + diagonal.forward(z + gain * _dot(w, z))

        def inverse(x: Array) -> Array:
            z = diagonal.inverse(x - mean)
            return z - gain * (_dot(w, z) / growth)

        return GaussianMap(forward, inverse, diagonal.log_det + np.log(growth).sum())

    def _diagonal(self, variance: Array, u: Array) -> tuple[GaussianMap, Array | float]:
        """The Gaussian of ``V`` alone, and what a fixed sum adds to ``c``."""
        sd = np.sqrt(variance)
        return GaussianMap(lambda z: sd * z, lambda x: x / sd, np.log(sd).sum()), 0.0


class ZeroSumDiagonal(DiagonalPlusRankOne):
    """The same, given that the parts sum to zero. Volume is measured within that plane."""

    @property
    def width(self) -> int:
        return self.n_parts - 1

    def project(self, change: Array, weights: Array) -> Array:
        return zero_sum(change, weights)

    def _diagonal(self, variance: Array, u: Array) -> tuple[GaussianMap, Array]:
        """In units of each part's sd, the plane has the unit ``normal``. A Householder reflection
        takes the last axis to it, and so takes the other D − 1 axes into the plane.
        """
        sd, total = np.sqrt(variance), variance.sum(axis=-1, keepdims=True)
        normal = sd * total**-0.5
        head, mirror = normal[:, :-1], normal[:, :-1] / (1 + normal[:, -1:])

        def forward(z: Array) -> Array:
            along = _dot(head, z)
            return sd * concatenate([traced(z - mirror * along).T, -traced(along).T]).T

        def inverse(x: Array) -> Array:
            white = x / sd
            return white[:, :-1] - mirror * white[:, -1:]

        log_det = np.log(sd).sum() - 0.5 * np.log(total / self.n_parts).sum()
        return GaussianMap(forward, inverse, log_det), _dot(u, 1.0) ** 2 / total


class Dense(ZeroSumDiagonal):
    """Parts that sum to zero, with a full matrix for each row in the orthonormal Helmert basis."""

    @property
    def _H(self) -> np.ndarray:
        return helmert(self.n_parts)

    def measure(self, product: Product, residual: Residual) -> np.ndarray:
        root = np.linalg.cholesky(np.asarray(self.noise(residual)))
        directions = root.T @ self._H
        white = np.stack([product(v) @ directions.T for v in directions], axis=1)
        return _positive_part(white, np.linalg.inv(root).T)

    def times(self, information: Array, x: Array) -> Array:
        return times_rows(information, x @ self._H.T) @ self._H

    def ignore(
        self, information: np.ndarray, score: np.ndarray, cells: np.ndarray, presence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        H = self._H
        kept = np.stack([(v - cells * contrasts(v, presence)) @ H.T for v in H], axis=1)
        return kept @ information @ kept.mT, times_rows(kept, score @ H.T) @ H

    def independent(self, precision: Array) -> Array:
        return (self._H * precision[..., None, :]) @ self._H.T

    def noise(self, residual: Residual) -> Array:
        return residual.covariance(self._H)

    def invert(self, information: np.ndarray) -> np.ndarray:
        return np.linalg.inv(information)

    def excess(self, larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky((smaller + smaller.mT) / 2)
        whiten = np.linalg.inv(root)
        return _positive_part(whiten @ (larger - smaller) @ whiten.mT, root)

    def conditional(self, information: Array, linear: Array, scale: Array) -> GaussianMap:
        variance = invertible(scale**2)
        return given_precision(self.independent(variance**-1) + information, linear, self._H)

    def blur(self, information: np.ndarray, linear: Array, precision: Array) -> tuple[Array, Array]:
        """With W the noise's precision, both are multiplied by ``W (W + information)⁻¹``."""
        W = self.independent(precision)
        R = cholesky(traced(W + information))
        gain = solve(R, W).mT
        return gain @ solve(R, information), times_rows(
            gain, solve_rows(R, linear @ self._H.T)
        ) @ self._H

    def covariance(self, scale: Array) -> Array:
        root = ZeroSumParts().root(scale) @ self._H.T
        return root.mT @ root

    def pooled(self, term: Term, given: Given) -> Array:
        root = term.root(given) @ self._H.T
        return root.T @ root

    def matrices(self, information: Array) -> Array:
        return information

    def marginal(
        self, fixed: np.ndarray, weights: np.ndarray, sources: Sequence[Array]
    ) -> GaussianMap:
        H = self._H
        parts = (w[:, None, None] * C for w, C in zip(weights.T, sources))
        R = cholesky(traced(sum(parts, fixed)))
        return GaussianMap(
            lambda z: times_rows(R, z) @ H, lambda x: solve_rows(R, x @ H.T), log_det(R)
        )


def given_precision(precision: Array, linear: Array, basis: np.ndarray) -> GaussianMap:
    """With ``precision = R Rᵀ`` along ``basis``, the map is ``R⁻ᵀ (R⁻¹ linear + z)``."""
    R = cholesky(traced(precision))
    centre = solve_rows(R, linear @ basis.T)
    return GaussianMap(
        lambda z: solve_rows(R, centre + z, transposed=True) @ basis,
        lambda x: times_rows(R.mT, x @ basis.T) - centre,
        -log_det(R),
        lambda axes: solve(R, basis @ axes.mT),
    )


def _positive_part(white: np.ndarray, root: np.ndarray) -> np.ndarray:
    """``root · white · rootᵀ``, without the negative eigenvalues of ``white``."""
    values, vectors = np.linalg.eigh((white + white.mT) / 2)
    roots = root @ vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return roots @ roots.mT

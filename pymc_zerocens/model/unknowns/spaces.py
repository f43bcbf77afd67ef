"""Vectors over the parts: their normal prior, and Gaussians that approximate their posterior.

Coefficients and effects have one such vector a row. Under a full covariance, the mean's Gaussians
have a full matrix a row; with factors, and outside the mean, one variance a part.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.unknowns.base import HALF_LOG_TWO_PI, normal_log_density
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import cholesky, concatenate, log_det, solve_rows, times_rows

# So many directions estimate the diagonal of a matrix that has more columns.
_PROBES = 160
_TINY = 1e-9
# Variances that differ by more than this would leave their matrix singular, in rounding.
_LEAST_RATIO = 1e-12


class Gaussian(NamedTuple):
    """A map from standard normal rows to vectors over the parts, its inverse and its Jacobian."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    log_det: Any


def zero_sum(free: Any, variance: Any) -> Any:
    """Independent normal parts with these variances, given that they sum to zero."""
    return free - variance * (free.sum(-1, keepdims=True) / variance.sum(-1, keepdims=True))


def _dot(a: Any, b: Any) -> Any:
    return (a * b).sum(axis=-1, keepdims=True)


def prior_space(role: str, n_parts: int, has_factors: bool) -> "Apart":
    """That of a pooled term's effects.

    A table that needs factors has parts of very unequal scales, among which a fixed sum would make
    a few large effects answer for all the rest.
    """
    return (Apart if role != "mean" else Shifting if has_factors else ZeroSum)(n_parts)


@dataclass(frozen=True)
class Apart:
    """Parts that are independent. Information is an array of precisions."""

    n_parts: int

    @property
    def width(self) -> int:
        """The free numbers in a row."""
        return self.n_parts

    def log_density(self, x: Any, scale: Any) -> Any:
        return normal_log_density(x, scale)

    def draw(self, rng: np.random.Generator, n_rows: int, scale: np.ndarray) -> np.ndarray:
        return rng.standard_normal((n_rows, self.n_parts)) * scale

    def measure(self, curvature: Callable[[np.ndarray], np.ndarray], noise: Residual) -> np.ndarray:
        """Each row's information, from its product with directions of the size of ``noise``."""
        probes: np.ndarray = np.eye(self.n_parts)
        if self.n_parts > _PROBES:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.n_parts))
        found = sum(curvature(probe * noise.own) * probe for probe in probes)
        return np.maximum(found / (noise.own * np.sum(probes**2, axis=0)), 0)

    def sd(self, scale: Any) -> Any:
        """That of each part under the prior."""
        return scale

    def admit(self, change: Any, give: Any) -> Any:
        """A change that stays in the space, where the parts make up for it as they ``give``."""
        return change

    def inform(self, information: np.ndarray, x: Any) -> Any:
        """Each row's information times its vector."""
        return information * x

    def precision(self, inverse_variance: Any) -> Any:
        """The information of independent parts."""
        return inverse_variance

    def noise(self, residual: Residual) -> Any:
        """The residual's covariance, in the form that information takes."""
        return residual.own**2

    def invert(self, information: np.ndarray) -> np.ndarray:
        return 1 / information

    def excess(self, larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
        """The part of the difference between two covariances that is positive."""
        return np.maximum(larger - smaller, 0)

    def conditional(self, information: np.ndarray, pull: Any, scale: Any) -> Gaussian:
        """The prior with these scales, times ``exp(pullᵀx − ½ xᵀ information x)``."""
        return self._gaussian(information, pull, scale**-2)

    def marginal(
        self, fixed: np.ndarray, weights: np.ndarray, residual: Residual, scales: Sequence[Any]
    ) -> Gaussian:
        """About zero. The covariance is ``fixed``, plus multiples of the residual's and terms'."""
        sources = [self.noise(residual), *(scale**2 for scale in scales)]
        variance = sum((w[:, None] * source for w, source in zip(weights.T, sources)), fixed)
        return self._gaussian(variance**-1, np.zeros(self.n_parts), 0.0)

    def _gaussian(self, information: Any, pull: Any, prior_precision: Any) -> Gaussian:
        variance = (information + prior_precision) ** -1
        mean, sd = pull * variance, np.sqrt(variance)
        return Gaussian(lambda z: mean + sd * z, lambda x: (x - mean) / sd, np.log(sd).sum())


class Shifting(Apart):
    """Independent parts of the mean.

    The data cannot see a shift that all parts share, so information ``I`` acts as
    ``diag(I) − I Iᵀ / ΣI``.
    """

    def inform(self, information: np.ndarray, x: Any) -> Any:
        return zero_sum(information * x, information + _TINY)

    def release(
        self, information: np.ndarray, score: np.ndarray, cells: np.ndarray, leads: Callable
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same, but blind to these cells' leads over the other parts."""
        return information * ~cells, zero_sum(score * ~cells, information * ~cells + _TINY)

    def _gaussian(self, information: Any, pull: Any, prior_precision: Any) -> Gaussian:
        # The unseen shift adds ``share shareᵀ / stiffness`` to the covariance.
        information = information + _TINY
        variance = (information + prior_precision) ** -1
        share = information * variance
        plain, held = self._plain(variance)
        shift, stiffness = self.admit(share, variance), _dot(share, prior_precision) + held(share)
        white = plain.inverse(shift)
        growth = np.sqrt(1 + _dot(white, white) / stiffness)
        gain = white / (stiffness * (1 + growth))
        mean = self.admit(pull * variance, variance) + shift * (_dot(shift, pull) / stiffness)

        def inverse(x: Any) -> Any:
            z = plain.inverse(x - mean)
            return z - gain * (_dot(white, z) / growth)

        log_det = plain.log_det + np.log(growth).sum()
        return Gaussian(lambda z: mean + plain.forward(z + gain * _dot(white, z)), inverse, log_det)

    def _plain(self, variance: Any) -> tuple[Gaussian, Callable[[Any], Any]]:
        """The Gaussian of these variances, and the stiffness that the space adds to a shift."""
        sd = np.sqrt(variance)
        return Gaussian(lambda z: sd * z, lambda x: x / sd, np.log(sd).sum()), lambda share: 0.0


class ZeroSum(Shifting):
    """The same, given that they sum to zero. Volume is measured within that plane."""

    @property
    def width(self) -> int:
        return self.n_parts - 1

    def log_density(self, x: Any, scale: Any) -> Any:
        sums = (scale**2).sum(axis=-1)
        lost = 0.5 * np.log(sums / self.n_parts).sum() * (x.size / scale.size)
        return normal_log_density(x, scale) + lost + x.shape[0] * HALF_LOG_TWO_PI

    def draw(self, rng: np.random.Generator, n_rows: int, scale: np.ndarray) -> np.ndarray:
        return zero_sum(super().draw(rng, n_rows, scale), scale**2)

    def sd(self, scale: Any) -> Any:
        variance = scale**2
        return scale * (1 - variance / variance.sum(-1, keepdims=True)) ** 0.5

    def admit(self, change: Any, give: Any) -> Any:
        return zero_sum(change, give)

    def _plain(self, variance: Any) -> tuple[Gaussian, Callable[[Any], Any]]:
        # A reflection takes the last axis to the standardised normal of the plane.
        sd, total = np.sqrt(variance), variance.sum(axis=-1, keepdims=True)
        normal = sd * total**-0.5
        head, lean = normal[:, :-1], normal[:, :-1] / (1 + normal[:, -1:])

        def colour(z: Any) -> Any:
            along = _dot(head, z)
            return sd * concatenate([(z - lean * along).T, -along.T]).T

        def whiten(x: Any) -> Any:
            white = x / sd
            return white[:, :-1] - lean * white[:, -1:]

        log_det = np.log(sd).sum() - 0.5 * np.log(total / self.n_parts).sum()
        return Gaussian(colour, whiten, log_det), lambda share: _dot(share, 1.0) ** 2 / total


class Joint(ZeroSum):
    """The same prior. Information is a stack of matrices in the orthonormal Helmert basis."""

    @property
    def _H(self) -> np.ndarray:
        return helmert(self.n_parts)

    def measure(self, curvature: Callable[[np.ndarray], np.ndarray], noise: Residual) -> np.ndarray:
        root = np.linalg.cholesky(self.noise(noise))
        directions = root.T @ self._H
        white = np.stack([curvature(v) @ directions.T for v in directions], axis=1)
        return _positive_part(white, np.linalg.inv(root).T)

    def inform(self, information: np.ndarray, x: Any) -> Any:
        return times_rows(information, x @ self._H.T) @ self._H

    def release(
        self, information: np.ndarray, score: np.ndarray, cells: np.ndarray, leads: Callable
    ) -> tuple[np.ndarray, np.ndarray]:
        H = self._H
        kept = np.stack([(v - cells * leads(v)) @ H.T for v in H], axis=1)
        return kept @ information @ kept.mT, times_rows(kept, score @ H.T) @ H

    def precision(self, inverse_variance: Any) -> Any:
        return (self._H * inverse_variance[..., None, :]) @ self._H.T

    def noise(self, residual: Residual) -> Any:
        return residual.covariance(self._H)

    def invert(self, information: np.ndarray) -> np.ndarray:
        return np.linalg.inv(information)

    def excess(self, larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky((smaller + smaller.mT) / 2)
        whiten = np.linalg.inv(root)
        return _positive_part(whiten @ (larger - smaller) @ whiten.mT, root)

    def conditional(self, information: np.ndarray, pull: Any, scale: Any) -> Gaussian:
        variance = scale**2 + _LEAST_RATIO * (scale**2).sum()
        R, H = cholesky(self.precision(variance**-1) + information), self._H
        centre = solve_rows(R, pull @ H.T)
        return Gaussian(
            lambda z: solve_rows(R, centre + z, transposed=True) @ H,
            lambda x: times_rows(R.mT, x @ H.T) - centre,
            -log_det(R),
        )

    def marginal(
        self, fixed: np.ndarray, weights: np.ndarray, residual: Residual, scales: Sequence[Any]
    ) -> Gaussian:
        H, terms = self._H, (zero_sum(np.eye(self.n_parts) * s, s**2) for s in scales)
        sources = [self.noise(residual), *(Residual(root, None).covariance(H) for root in terms)]
        total: Any = sum((w[:, None, None] * C for w, C in zip(weights.T, sources)), fixed)
        R = cholesky(total)
        return Gaussian(
            lambda z: times_rows(R, z) @ H, lambda x: solve_rows(R, x @ H.T), log_det(R)
        )


def _positive_part(white: np.ndarray, root: np.ndarray) -> np.ndarray:
    """``root · white · rootᵀ``, without the negative eigenvalues of ``white``."""
    values, vectors = np.linalg.eigh((white + white.mT) / 2)
    roots = root @ vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return roots @ roots.mT

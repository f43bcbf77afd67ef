"""The sampled density for a covariance of factors.

The factors and the shift ``θ`` come from a Student distribution that is fitted to the integrand.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax, stdtrit

from pymc_zerocens.censoring.averages import sobol
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.sampled.steps import hazard, log_presence, log_step
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI

# The proposal's tails are heavier than the integrand's, which bounds the weights.
_DF = 6.0
_POINTS, _NEWTON_STEPS, _ADAPTATIONS = 256, 50, 3
_LENGTHS = 0.5 ** np.arange(20)
_LOG_STUDENT = math.lgamma((_DF + 1) / 2) - math.lgamma(_DF / 2) - 0.5 * math.log(_DF * math.pi)


@dataclass(frozen=True)
class Integrand:
    """One row's ``N(f) Π φ(z) Π (1 − ψ + ψ Φ(z))``, where ``z = b + a θ`` and ``θ = (f, t)``."""

    a: np.ndarray
    b: np.ndarray
    is_zero: np.ndarray
    psi: np.ndarray

    def log(self, theta: np.ndarray) -> np.ndarray:
        z = self.b + theta @ self.a.T
        normal = np.concatenate([theta[..., :-1], z[..., ~self.is_zero]], axis=-1)
        zeros = log_step(z[..., self.is_zero], self.psi[self.is_zero])
        return zeros.sum(axis=-1) - np.sum(0.5 * normal**2 + HALF_LOG_TWO_PI, axis=-1)

    def peak(self) -> tuple[np.ndarray, np.ndarray]:
        """A mode, and the inverse of the curvature there, counting only concave terms."""
        a, zero = self.a, self.is_zero
        prior = np.diag(np.append(np.ones(a.shape[1] - 1), 0.0))
        theta = -np.linalg.solve(prior + a[~zero].T @ a[~zero], self.b[~zero] @ a[~zero])
        for _ in range(_NEWTON_STEPS):
            z = self.b + a @ theta
            slope, bend = -z, np.ones(len(z))
            slope[zero] = hazard(z[zero], self.psi[zero])
            bend[zero] = np.clip(slope[zero] * (z[zero] + slope[zero]), 0, 1)
            gradient, cov = slope @ a - prior @ theta, np.linalg.inv(prior + a.T * bend @ a)
            if gradient @ cov @ gradient < 1e-6:
                break
            tries = theta + np.outer(_LENGTHS, cov @ gradient)
            theta = tries[np.argmax(self.log(tries))]
        return theta, cov

    def _weigh(
        self, centre: np.ndarray, cov: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        root = np.linalg.cholesky(cov)
        theta = centre + noise @ root.T
        proposal = np.sum(_LOG_STUDENT - (_DF + 1) / 2 * np.log1p(noise**2 / _DF), axis=-1)
        return theta, self.log(theta) - proposal + np.log(root.diagonal()).sum()

    def log_integrals(self, noise: np.ndarray) -> np.ndarray:
        """An estimate from each set of Student ``noise`` (sets, points, r + 1) but the first.

        The first set fits the proposal.
        """
        centre, cov = self.peak()
        for _ in range(_ADAPTATIONS):
            theta, log_weights = self._weigh(centre, 1.5 * cov, noise[0])
            weights = softmax(log_weights)
            trust = 1 / (1 + 2 * len(cov) * weights @ weights)
            centre = centre + trust * (weights @ theta - centre)
            cov = (1 - trust) * cov + trust * (theta - centre).T * weights @ (theta - centre)
        by_set = [self._weigh(centre, cov, one)[1] for one in noise[1:]]
        return logsumexp(by_set, axis=1) - math.log(noise.shape[1])


def sampled_logp(
    latent: LatentParameters, points: Points, rng: np.random.Generator, repeats: int
) -> np.ndarray:
    """`Latent.sampled_logp`."""
    (n, n_parts), sd = points.y.shape, latent.cov.sd
    a = np.column_stack([-latent.cov.loadings, np.ones(n_parts)]) / sd[:, None]
    noise = stdtrit(_DF, np.stack([sobol(_POINTS, a.shape[1], rng) for _ in range(repeats + 1)]))
    psi = np.broadcast_to(1.0 if latent.psi is None else latent.psi, (n, n_parts))
    spread = np.broadcast_to(1.0 if latent.spread is None else latent.spread, n)[:, None]
    rows = zip((points.y - latent.mean) / (sd * spread), points.is_zero, psi)
    integrals = np.array([Integrand(a, *row).log_integrals(noise) for row in rows])
    scales = np.where(points.is_zero, 0.0, np.log(sd * spread)).sum(axis=1)
    constant = points.offset + log_presence(psi, points.is_zero) - scales
    constant += np.log(math.sqrt(n_parts) * spread[:, 0])
    return constant[:, None] + integrals.reshape(n, repeats)

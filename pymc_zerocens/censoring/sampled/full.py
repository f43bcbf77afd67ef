"""The sampled density for a full covariance.

Gaps are drawn one after another from truncated normals, with the minimax tilting of Botev (2017),
which bounds the weights. Under a hurdle, each is drawn from its mixture with an untruncated normal.
Under Student tails ``λ`` is drawn first, about the peak of the whole integrand.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, gammaln, logit, logsumexp, polygamma

from pymc_zerocens.censoring.averages import sobol
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.sampled.steps import hazard, log_presence, log_step, step_quantile
from pymc_zerocens.simplex import helmert

_POINTS, _CELLS = 128, 2**18
_NEWTON_STEPS, _PEAK_STEPS = 50, 5
# The logistic proposal for log λ has this scale, in standard deviations of the gamma's logarithm.
_LOGISTIC_SCALE = 0.65


@dataclass(frozen=True)
class _Orthant:
    """For n rows, the gaps ``t · centre + B z`` with standard normal ``z``, and their ``psi``."""

    centre: np.ndarray
    B: np.ndarray
    psi: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, cov: np.ndarray, psi: np.ndarray) -> "_Orthant":
        z = mean / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        order = np.lexsort([z, log_step(z, psi)])  # tightest first
        row = np.arange(len(mean))[:, None]
        L = np.linalg.cholesky(cov[row[..., None], order[:, :, None], order[:, None, :]])
        scale = np.diagonal(L, axis1=1, axis2=2)
        return cls(mean[row, order] / scale, L / scale[..., None], psi[row, order])

    def hazards(self, t: np.ndarray) -> np.ndarray:
        """At the weights' saddle point, by Newton's method. Any tilt is unbiased; that is best."""
        identity, centre = np.eye(self.centre.shape[1]), t[:, None] * self.centre
        coupling, z = self.B @ self.B.mT - identity, centre.copy()
        for _ in range(_NEWTON_STEPS):
            h = hazard(z, self.psi)
            miss = z - centre - np.einsum("nij,nj->ni", coupling, h)
            slope = np.clip(h * (z + h), 0, 1 - 1e-12)
            step = np.linalg.solve(identity + coupling * slope[:, None, :], miss[..., None])[..., 0]
            z -= step
            if np.abs(step).max() < 1e-6:
                break
        return hazard(z, self.psi)

    def tilts(self, t: np.ndarray) -> np.ndarray:
        """The means of each proposal, of shape (proposals, k, n, 1, 1).

        A hurdle can give the gaps several modes. Then proposals share the points, from one for
        present parts to one with no tilt.
        """
        hazards = self.hazards(t)[None]
        if ((self.psi > 0) & (self.psi < 1)).any():
            present = replace(self, psi=np.ceil(self.psi)).hazards(t)
            hazards = np.stack([hazards[0], present, present / 2, 0 * present])
        return np.einsum("nji,pnj->pin", self.B - np.eye(self.B.shape[1]), hazards)[..., None, None]

    def log_weights(
        self, t: float | np.ndarray, tilts: np.ndarray, uniforms: np.ndarray
    ) -> np.ndarray:
        """From uniforms of shape (k, n, repeats, points), to which each tilt broadcasts."""
        z, each = np.zeros(uniforms.shape), np.zeros((len(tilts), *uniforms.shape[1:]))
        owner = (np.arange(z.shape[-1]) * len(tilts) // z.shape[-1]).reshape(1, 1, 1, -1)
        for i, u in enumerate(uniforms):
            psi, shifts = self.psi[:, i, None, None], np.broadcast_to(tilts[:, i], each.shape)
            room = np.einsum("nj,jnrp->nrp", self.B[:, i, :i], z[:i])
            room += t * self.centre[:, i, None, None]
            log_masses = log_step(room + shifts, psi)
            each += log_masses
            if i < len(uniforms) - 1:  # the last gap has no tilt, and nothing depends on it
                shift, log_mass = (np.take_along_axis(a, owner, 0)[0] for a in (shifts, log_masses))
                z[i] = shift + step_quantile(u, room + shift, psi, log_mass)
                each += shifts * (0.5 * shifts - z[i])
        return np.asarray(math.log(len(tilts)) - logsumexp(-each, axis=0))


def _normal(orthant: _Orthant, distance: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    tilts = orthant.tilts(np.ones(len(distance)))
    return orthant.log_weights(1.0, tilts, uniforms) - 0.5 * distance[:, None, None]


def _student(
    orthant: _Orthant, distance: np.ndarray, nu: float, free: int, uniforms: np.ndarray
) -> np.ndarray:
    shape, rate = (nu + free) / 2, (nu + distance) / 2
    t = np.sqrt(shape / rate)
    for _ in range(_PEAK_STEPS):  # the zeros move λ too
        pull = np.sum(orthant.hazards(t) * orthant.centre, axis=1) / (2 * t)
        t = np.sqrt(shape / np.maximum(rate - pull, rate / 4))
    scale = _LOGISTIC_SCALE * math.sqrt(polygamma(1, shape))
    u, peak = uniforms[0], t[:, None, None]
    log_lam = 2 * np.log(peak) + digamma(shape) - math.log(shape) + scale * logit(u)
    drawn = np.exp(log_lam / 2)
    tilt, higher = (orthant.tilts(t * f) for f in (1, 1.1))
    tilt = tilt + (higher - tilt) * 10 * (drawn / peak - 1)
    log_gamma = nu / 2 * math.log(nu / 2) - gammaln(nu / 2) + shape * log_lam
    log_weight = log_gamma - rate[:, None, None] * drawn**2 - np.log(u * (1 - u) / scale)
    return np.asarray(log_weight + orthant.log_weights(drawn, tilt, uniforms[1:]))


def sampled_logp(
    latent: LatentParameters, points: Points, rng: np.random.Generator, repeats: int
) -> np.ndarray:
    """`Latent.sampled_logp`. Each estimate shifts the same quasi-random points round the cube."""
    chol, (n, d) = latent.cov.chol, points.y.shape
    whiten = np.linalg.inv(chol)
    white_normals, n_zeros = -(whiten @ helmert(d + 1)).T, points.is_zero.sum(axis=1)
    psi = np.broadcast_to(1.0 if latent.psi is None else latent.psi, (n, d + 1))
    spread = np.broadcast_to(1.0 if latent.spread is None else latent.spread, n)
    residual = (points.y - latent.mean) @ whiten.T / spread[:, None]
    constant = points.offset + log_presence(psi, points.is_zero) - np.log(np.diag(chol)).sum()
    constant -= (d - n_zeros) * np.log(spread * math.sqrt(2 * math.pi))
    n_points = _POINTS * (1 if latent.psi is None and latent.nu is None else 4)
    cube = sobol(n_points, n_zeros.max() + 1, rng)
    shifts, result = rng.random((n, repeats, cube.shape[1])), np.empty((n, repeats))
    for k in np.unique(n_zeros):
        alike, width = np.flatnonzero(n_zeros == k), k + (latent.nu is not None)
        step = max(1, _CELLS // (k * max(repeats * n_points, d)))
        for at in np.split(alike, range(step, len(alike), step)):
            parts = np.nonzero(points.is_zero[at])[1].reshape(-1, k)
            U = white_normals[parts]
            cov = np.linalg.inv(U @ U.mT)
            mean = -(cov @ (U @ residual[at, :, None]))
            distance = np.sum((residual[at] + (U.mT @ mean)[..., 0]) ** 2, axis=1)
            orthant = _Orthant.of(mean[..., 0], cov, psi[at[:, None], parts])
            moved = cube.T[:width, None, None] + shifts[at, :, :width].transpose(2, 0, 1)[..., None]
            uniforms = np.clip(np.abs(2 * (moved % 1) - 1), 1e-15, 1 - 1e-15)  # periodic
            if latent.nu is None:
                log_weights = _normal(orthant, distance, uniforms)
            else:
                log_weights = _student(orthant, distance, min(latent.nu, 1e8), d - k, uniforms)
            known = constant[at] + 0.5 * np.linalg.slogdet(cov)[1] - math.log(n_points)
            result[at] = known[:, None] + logsumexp(log_weights, axis=-1)
    return result

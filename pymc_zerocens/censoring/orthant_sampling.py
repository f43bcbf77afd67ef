"""The "facet" density by importance sampling: slow, but with no bias and a known error.

It shares nothing with the kernel's approximation, and is there to check it. Gaps are drawn one
after another from truncated normals, with the minimax tilting of Botev (2017), which bounds the
weights.
"""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, logsumexp, ndtri_exp

from pymc_zerocens.censoring.density import Rows, outward_normals

_CELLS = 2**19


def _hazard(t: np.ndarray) -> np.ndarray:
    return math.sqrt(2 / math.pi) / erfcx(-t / math.sqrt(2))


def _tilt(centre: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The proposal's means, by Newton's method. Any tilt is unbiased; the saddle point is best."""
    identity = np.eye(centre.shape[1])
    coupling, t = B @ B.mT - identity, centre.copy()
    for _ in range(50):
        hazard = _hazard(t)
        miss = t - centre - np.einsum("nij,nj->ni", coupling, hazard)
        slope = np.clip(hazard * (t + hazard), 0, 1 - 1e-12)
        step = np.linalg.solve(identity + coupling * slope[:, None, :], miss[..., None])[..., 0]
        t -= step
        if np.abs(step).max() < 1e-6:
            break
    return np.einsum("nji,nj->ni", B - identity, _hazard(t))


def log_orthant(mean: np.ndarray, cov: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """``log P(N(mean, cov) ≥ 0)`` for n rows, from uniforms of shape (k, n, repeats, points)."""
    order = np.argsort(mean / np.sqrt(np.diagonal(cov, axis1=1, axis2=2)), axis=1)  # tightest first
    row = np.arange(len(mean))[:, None]
    L = np.linalg.cholesky(cov[row[..., None], order[:, :, None], order[:, None, :]])
    scale = np.diagonal(L, axis1=1, axis2=2)
    centre, B = mean[row, order] / scale, L / scale[..., None]
    tilt = _tilt(centre, B)

    z, log_weight = np.zeros(uniforms.shape), np.zeros(uniforms.shape[1:])
    for i, u in enumerate(uniforms):
        shift = tilt[:, i, None, None]
        room = shift + centre[:, i, None, None] + np.einsum("nj,jnrp->nrp", B[:, i, :i], z[:i])
        log_mass = log_ndtr(room)
        log_weight += log_mass
        if i < len(uniforms) - 1:  # the last gap has no tilt, and nothing depends on it
            z[i] = shift - ndtri_exp(log_mass + np.log(u))
            log_weight += shift * (0.5 * shift - z[i])
    return logsumexp(log_weight, axis=-1) - math.log(uniforms.shape[-1])


def sampled_logp(
    rows: Rows, mu: np.ndarray, chol: np.ndarray, points: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Independent estimates of each row's log-density, of shape (n, repeats).

    ``points`` (points, K) are quasi-random, and ``shifts`` (n, repeats, K) move them round the unit
    cube; K is at least the largest number of zeros. ``mu`` has one row for each row.
    """
    whiten = np.linalg.inv(chol)
    white_normals = outward_normals(len(chol) + 1) @ whiten.T
    residual, n_zeros = (rows.y - mu) @ whiten.T, rows.is_zero.sum(axis=1)
    result = np.empty(shifts.shape[:2])
    for k in np.unique(n_zeros):
        alike = np.flatnonzero(n_zeros == k)
        step = max(1, _CELLS // (k * max(shifts.shape[1] * len(points), len(chol))))
        for at in np.split(alike, range(step, len(alike), step)):
            U = white_normals[np.nonzero(rows.is_zero[at])[1].reshape(-1, k)]
            cov = np.linalg.inv(U @ U.mT)
            mean = -(cov @ (U @ residual[at, :, None]))
            rest = residual[at] + (U.mT @ mean)[..., 0]
            marginal = np.linalg.slogdet(cov)[1] - (len(chol) - k) * math.log(2 * math.pi)
            marginal = 0.5 * (marginal - np.sum(rest**2, axis=1)) - np.log(np.diag(chol)).sum()
            moved = (
                points.T[:k, None, None, :] + shifts[at, :, :k].transpose(2, 0, 1)[..., None]
            ) % 1
            folded = np.clip(
                np.abs(2 * moved - 1), 1e-15, 1 - 1e-15
            )  # periodic, which suits shifts
            orthant = log_orthant(mean[..., 0], cov, folded)
            result[at] = (rows.offset[at] + marginal)[:, None] + orthant
    return result

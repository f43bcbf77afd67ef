"""Importance sampling of the open cells, which checks their kernel and gives multiple imputations.

The proposal is a Gaussian copula of the kernel's marginals. The weights have the exact density of
`kernels.cells`, with no expansion, so a poor proposal costs only precision.
"""

import math

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, xlogy

from pymc_zerocens.censoring.marginals import Marginals
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.points import CellPoints
from pymc_zerocens.censoring.sampled.steps import log_presence, log_step, step_quantile
from pymc_zerocens.kernels.cells import layout
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI

_POINTS = 128
# The copula is widened by this share of each cell's variance given the others, against thin tails.
_LOOSER = 0.1


def sample_cells(
    latent: LatentParameters, points: CellPoints, marginals: Marginals, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes ``max(z, 0)`` (n, D, m) and their log-weights (n, m), from normals of that shape.

    The weights' mean is the row's probability. All rows must have open cells.
    """
    is_open, (n, n_parts, _) = marginals.is_open, normals.shape
    cells, whiten = points.cells[:, :n_parts], latent.cov.whitener()
    psi = np.broadcast_to(1.0 if latent.psi is None else latent.psi, (n, n_parts))
    root = _correlation_root(marginals, np.maximum(cells, 0), whiten.T @ whiten)
    normals = normals * is_open[..., None]
    scores = root @ normals
    log_weights = 0.5 * np.sum(normals**2 - scores**2, axis=1)
    log_weights += np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)[:, None]

    margins, sizes = np.repeat(cells[None, ..., None], normals.shape[2], -1).repeat(2, 0)
    margins[is_open], sizes[is_open], log_ratios = _quantiles(
        marginals, ndtr(scores[is_open]), np.where(cells > 0, 1.0, psi)[is_open]
    )
    if points.are_counts:
        counts, rates = cells[is_open][:, None], sizes[is_open] ** (1 / latent.alpha)
        log_ratios += np.where(counts >= 0, xlogy(np.maximum(counts, 0), rates) - rates, 0.0)
        totals = np.sum(rates.reshape(sizes.shape) * (cells >= 0)[..., None], axis=1)
        log_weights += _log_pin(totals, np.maximum(cells, 0).sum(axis=1), latent.alpha)
    np.add.at(log_weights, np.nonzero(is_open)[0], log_ratios)
    constant = points.cells[:, layout.CONSTANT_COLUMN - layout.N_COLUMNS] + points.offset
    constant += log_presence(psi, points.is_zero)
    return sizes, log_weights + constant[:, None] + _log_prior(latent, whiten, margins, sizes)


def _log_pin(rates: np.ndarray, totals: np.ndarray, alpha: float) -> np.ndarray:
    """The kernel's pin on the sum of the rates, over its mean under Gamma(N), by quadrature."""
    totals = totals[:, None]

    def pin(x: np.ndarray) -> np.ndarray:
        return -0.5 * layout.PIN * alpha**2 * (x - totals) ** 2 / totals

    logs = np.linspace(-12, 8, 200) / np.sqrt(totals)
    gamma = totals * (logs - np.expm1(logs))
    mean = logsumexp(gamma + pin(totals * np.exp(logs)), 1) - logsumexp(gamma, 1)
    return np.asarray(pin(rates) - mean[:, None])


def _correlation_root(marginals: Marginals, seen: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the correlations under the kernel's Gaussian, to first order."""
    mean, tau, size_slope, rate_slope, scale = (
        marginals.by_cell(marginals.records[:, field], otherwise)
        for field, otherwise in (
            (layout.OUT_MEAN, seen), (layout.OUT_TAU, 0.0), (layout.OUT_SIZE_SLOPE, 0.0),
            (layout.OUT_RATE_SLOPE, 0.0), (layout.OUT_PRECISION, 0.0),
        )
    )  # fmt: skip
    eye, is_open = np.eye(len(precision)), marginals.is_open
    sizes = marginals.by_cell(marginals.chance * marginals.mean_if_positive(1.0), seen)
    closing = eye - mean[..., None] * (size_slope / sizes.sum(axis=1, keepdims=True))[:, None]
    joint = scale.max(axis=1)[:, None, None] * (closing.mT @ precision @ closing)
    joint += rate_slope[..., None] * rate_slope[:, None] + np.maximum(tau, 0)[..., None] * eye
    joint = np.where(is_open[..., None] & is_open[:, None], joint, eye)
    unit = np.diagonal(joint, axis1=1, axis2=2) ** -0.5
    covariance = np.linalg.inv(joint * unit[..., None] * unit[:, None] + 1e-9 * eye)
    root = np.linalg.cholesky((covariance + covariance.mT) / 2 + _LOOSER * eye)
    return np.asarray(root / np.linalg.norm(root, axis=2, keepdims=True))


def _quantiles(
    marginals: Marginals, uniforms: np.ndarray, psi: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Margins, their sizes, and the log of the hurdle's weight over their density.

    The lower quantiles are those of a part that is zero or absent.
    """
    chance, psi = marginals.chance[:, None], psi[:, None]
    uniforms = np.clip(uniforms, 1e-15, 1 - 1e-15)
    is_positive = uniforms > 1 - chance
    within = np.clip((uniforms - (1 - chance)) / np.maximum(chance, 1e-300), 0, 1 - 1e-9)
    masses, cell = marginals.masses, np.arange(len(chance))[:, None]
    starts = (np.cumsum(masses, axis=1) - masses + cell).ravel()  # one search serves all cells
    place = np.searchsorted(starts, within + cell, "right") - 1
    mass = np.maximum(masses.ravel()[place], 1e-300)
    bins = place % layout.N_GRID + np.clip((within + cell - starts[place]) / mass, 1e-9, 1 - 1e-9)
    positive = marginals.low[:, None] + marginals.step[:, None] * bins
    with np.errstate(divide="ignore", invalid="ignore"):
        for_positive = np.log(psi * marginals.step[:, None] / (chance * mass))
        centre, sd = (marginals.records[:, k, None] for k in (layout.OUT_CENTRE, layout.OUT_SD))
        log_mass = log_step(-centre / sd, psi)
        lower = np.where(is_positive, 0.5, uniforms / (1 - chance))
        score = step_quantile(lower, -centre / sd, psi, log_mass)
        for_other = 0.5 * score**2 + HALF_LOG_TWO_PI + log_mass + np.log(sd / (1 - chance))
    margins = np.where(is_positive, positive, centre - sd * score)
    return margins, is_positive * margins, np.where(is_positive, for_positive, for_other)


def _log_prior(
    latent: LatentParameters, whiten: np.ndarray, margins: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """``log π(z)``."""
    n_parts, total = margins.shape[1], sizes.sum(axis=1)
    spread = np.reshape(1.0 if latent.spread is None else latent.spread, (-1, 1))
    unit, d = n_parts / latent.alpha, n_parts - 1
    away = margins / total[:, None] - latent.centres()[..., None]
    distance = np.sum((whiten @ away) ** 2, axis=1) * (unit / spread) ** 2
    log_det = 0.5 * np.linalg.slogdet(whiten @ whiten.T)[1] + d * np.log(unit / spread)
    if (nu := latent.nu) is None:
        kernel = -0.5 * distance - d * HALF_LOG_TWO_PI
    else:
        kernel = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * math.log(nu * math.pi)
        kernel = kernel - (nu + d) / 2 * np.log1p(distance / nu)
    jacobian = np.log(np.sum(sizes > 0, axis=1)) - n_parts * np.log(total) - 0.5 * math.log(n_parts)
    return np.asarray(kernel + log_det + jacobian)


def sampled_logp(
    latent: LatentParameters, points: CellPoints, marginals: Marginals, rng: np.random.Generator,
    repeats: int,
) -> np.ndarray:  # fmt: skip
    """`Latent.sampled_logp`. Each point is also used mirrored."""
    half = rng.standard_normal((*points.is_zero.shape, repeats, _POINTS // 2))
    normals = np.concatenate([half, -half], axis=-1).reshape(*points.is_zero.shape, -1)
    log_weights = sample_cells(latent, points, marginals, normals)[1]
    return np.asarray(logsumexp(log_weights.reshape(-1, repeats, _POINTS), -1) - math.log(_POINTS))

"""Rank-normalised R-hat and bulk ESS (Vehtari and others, 2021), for many variables at once.

They equal ArviZ's, which takes seconds to import and then goes through the variables one by one.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from pymc_zerocens.ranks import double_ranks

_CELLS = 2**21


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For draws of shape (chain, draw, variable)."""
    half, found = draws.shape[1] // 2, []
    step = max(1, _CELLS // (len(draws) * draws.shape[1]))
    for start in range(0, draws.shape[2], step):
        block = draws[:, :, start : start + step]
        halves = np.concatenate([block[:, :half], block[:, -half:]]).transpose(2, 0, 1).copy()
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        scores = _normal_scores(halves)
        found.append([np.maximum(_r_hat(scores), _r_hat(_normal_scores(folded))), _ess(scores)])
    r_hat, ess = np.hstack(found)
    return r_hat, ess


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Equal draws, which a chain makes when it stays put, share their mean rank."""
    flat = x.reshape(len(x), -1)
    order, n = flat.argsort(axis=1), flat.shape[1]
    by_double_rank = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(
        scores, order, by_double_rank[double_ranks(np.take_along_axis(flat, order, 1))], 1
    )
    return scores.reshape(x.shape)


def _variances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and in all."""
    within = x.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / x.shape[2]) + x.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(x: np.ndarray) -> np.ndarray:
    within, total = _variances(x)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(total / within)


def _ess(x: np.ndarray) -> np.ndarray:
    """Geyer's sum of the autocorrelations in pairs, while those stay positive and falling."""
    (_, n_chains, n), (within, total) = x.shape, _variances(x)
    length = fft.next_fast_len(2 * n, real=True)
    power = np.abs(fft.rfft(x - x.mean(axis=2, keepdims=True), length)) ** 2
    covariances = fft.irfft(power.mean(axis=1), length)[:, : n - n % 2] / n
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = 1 - (within[:, None] - covariances) / total[:, None]
    rho[:, 0] = 1
    pairs = np.maximum(np.minimum.accumulate(rho[:, ::2] + rho[:, 1::2], axis=1), 0)[:, :-1]
    following = np.take_along_axis(rho, 2 * (pairs > 0).sum(axis=1, keepdims=True), 1)[:, 0]
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(following, 0)
    return n_chains * n / np.maximum(time, 1 / np.log10(n_chains * n))

"""Expected shares and chances of zero, by quasi-Monte Carlo over the latent normal."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtr

from pymc_zerocens.censoring.draws import first_chances, never_kept, stretch
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels import projection
from pymc_zerocens.kernels.lanes import WIDTH

FEWEST_POINTS = 2 * WIDTH
_POOL, _POOL_CELLS = 2**15, 2**23
_SCORES = np.linspace(-6.25, 6.25, 257)

Averages = tuple[np.ndarray, np.ndarray, np.ndarray]


def sobol(n_points: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points strictly inside the unit cube. ``n_points`` is a power of two."""
    from scipy.stats import qmc  # a slow import

    return np.asarray(qmc.Sobol(d, rng=rng).random(n_points) + 2.0**-31)


def floor_to_power_of_two(n: float, least: int, most: int) -> int:
    return 2 ** int(np.log2(np.clip(n, least, most)))


def _run(
    rule: Rule, alpha: float, w: np.ndarray, psi: Any, spread: Any, noise: np.ndarray, per_row: int
) -> np.ndarray:
    sums = np.empty((projection.N_SUMS, *w.shape))
    spread = np.broadcast_to(1.0 if spread is None else spread, len(w))
    chances = np.empty(1)
    if psi is not None:
        chances = np.broadcast_to(np.stack([psi, first_chances(psi)], 1), (len(w), 2, w.shape[1]))
    inputs = (np.ascontiguousarray(a, float) for a in (w, spread, noise, chances, [alpha]))
    blocks = len(noise) // WIDTH, per_row // FEWEST_POINTS
    rule.average_kernel(*inputs, sums, *w.shape, noise.shape[1], *blocks)
    if not sums[projection.KEPT].all():
        raise never_kept(rule)
    return sums


def _points(n_points: int, n_normals: int, n_uniforms: int, rng: Any) -> np.ndarray:
    """A Sobol sequence whose first columns are standard normals."""
    points = sobol(n_points, n_normals + n_uniforms, rng)
    points[:, :n_normals] = ndtri(points[:, :n_normals])
    return points


@lru_cache(maxsize=2)
def _pool(n_points: int, n_normals: int, n_uniforms: int) -> np.ndarray:
    return _points(n_points, n_normals, n_uniforms, np.random.default_rng(0))


def _block(n_points: int, n_normals: int, n_uniforms: int, turn: Any) -> np.ndarray:
    if isinstance(turn, np.random.Generator):
        return _points(n_points, n_normals, n_uniforms, turn)
    size = floor_to_power_of_two(_POOL_CELLS / (n_normals + n_uniforms), WIDTH, _POOL)
    pool = _pool(max(size, n_points), n_normals, n_uniforms)
    start = turn * n_points % len(pool)
    return pool[start : start + n_points]


def _latent_sums(latent: Any, n_points: int, turn: int, per_row: int) -> np.ndarray:
    w, n_normals, nu = latent.centres(), latent.cov.n_normals, latent.nu
    n_uniforms = (nu is not None) + (0 if latent.psi is None else w.shape[1])
    half = n_points // 2  # a point is also used mirrored
    normals, uniforms = np.hsplit(_block(half, n_normals, n_uniforms, turn), [n_normals])
    noise = latent.cov.noise(normals, latent.alpha)
    if nu is not None:
        noise *= stretch(gamma_quantiles(nu / 2, uniforms[:, :1]), nu)
    if latent.psi is not None:
        noise = np.hstack([noise, uniforms[:, -w.shape[1] :]])
    return _run(latent.rule, latent.alpha, w, latent.psi, latent.spread, noise, per_row)


def gamma_quantiles(shape: float, uniforms: np.ndarray) -> np.ndarray:
    """Interpolated between normal scores, since each exact quantile takes a microsecond."""
    logs = np.log(np.maximum(gammaincinv(shape, ndtr(_SCORES)), 1e-300))
    return np.asarray(np.exp(np.interp(ndtri(uniforms), _SCORES, logs)))


def _with_absence(psi: Any, share: np.ndarray, censored: np.ndarray) -> Averages:
    """Add the hurdle to the chance that a part would be censored if it were present."""
    if psi is None:
        return share, np.minimum(censored, 1.0), np.zeros_like(share)
    with np.errstate(divide="ignore"):
        some = -np.expm1(np.log1p(-psi).sum(axis=1, keepdims=True))
    absent = np.broadcast_to(np.maximum(1 - psi / some, 0.0), share.shape)
    return share, np.minimum(absent + psi * censored, 1.0), absent.copy()


def by_row(latent: Any, n_points: int, turn: int) -> Averages:
    """`Latent.average`.

    The chance that a latent part is negative is known exactly, and it is most of the chance of a
    zero. So the points only estimate the chance of a zero on either side of that event.
    """
    share, zero, negative, both, kept = _latent_sums(latent, n_points, turn, n_points)
    z = -latent.centres() / latent.cov.part_sd(latent.alpha)
    if latent.spread is not None:
        z /= latent.spread[:, None]
    exact = ndtr(z) if latent.nu is None else stdtr(latent.nu, z)
    if_negative = np.where(negative > 0, both / np.maximum(negative, 1), kept / n_points)
    if_positive = (zero - both) / np.maximum(n_points - negative, 1)
    if_positive = np.where(negative < n_points, if_positive, if_negative)
    chance = (exact * if_negative + (1 - exact) * if_positive) * (n_points / kept)
    return _with_absence(latent.psi, share / kept, chance)


def rough(latent: Any, per_row: int, n_points: int, turn: int) -> Averages:
    """`Latent.rough_average`. Rows take turns at the points, so that errors cancel."""
    # Under an improper rule a row's average is a ratio, which needs more points.
    fewest = FEWEST_POINTS if latent.rule.proper else 16 * FEWEST_POINTS
    per_row = floor_to_power_of_two(per_row, fewest, max(n_points, fewest))
    sums = _latent_sums(latent, n_points, turn, per_row)
    share, censored = sums[[projection.SHARE, projection.ZERO]] / sums[projection.KEPT]
    return _with_absence(latent.psi, share, censored)


def overall(latent: Any, n_points: int, turn: int, weights: np.ndarray | None) -> Averages:
    """`Latent.overall_average`."""
    found = rough(latent, n_points // len(latent.mean), n_points, turn)
    share, zero, absent = np.average(found, 1, weights)
    return share, zero, absent

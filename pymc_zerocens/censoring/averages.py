"""Expected shares and chances of zero, by quasi-Monte Carlo over the latent normal.

``members`` is a boolean matrix (sum, part) that marks the parts of each sum. With a ``recording``,
a chance of zero is that of the table showing one. The shares are always the true ones.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtr

from pymc_zerocens.censoring.batches import FEWEST_POINTS, Batches, each_row
from pymc_zerocens.censoring.distances import distances
from pymc_zerocens.censoring.draws import NONE_POSSIBLE, never_kept, tail_scale
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.kernels import averages as kernel
from pymc_zerocens.kernels.descriptors import UNUSED
from pymc_zerocens.kernels.lanes import WIDTH

# The one fixed sequence has at most so many points, and so many numbers.
_POOL, _POOL_CELLS = 2**15, 2**22
# Quantiles of the gamma are interpolated between these normal scores, and between shapes whose
# logarithms are so far apart. That is good to 1e-4, and an exact one takes a microsecond.
_SCORES, _SHAPE_STEP = np.linspace(-6.25, 6.25, 257), 0.02
# Under an improper rule a row's average is a ratio, which needs this many points.
_RATIO_POINTS = 16 * FEWEST_POINTS


PointSource = int | np.random.Generator
Averages = tuple[np.ndarray, np.ndarray, np.ndarray]


def sobol(n_points: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points strictly inside the unit cube. ``n_points`` is a power of two."""
    from scipy.stats import qmc  # a slow import

    return np.asarray(qmc.Sobol(d, rng=rng).random(n_points) + 2.0**-31)


def floor_to_power_of_two(n: float, least: int, most: int) -> int:
    return 2 ** int(np.log2(min(max(n, least), most)))


def _points(n_points: int, n_normals: int, n_uniforms: int, rng: np.random.Generator) -> np.ndarray:
    """A Sobol sequence whose first columns are standard normals."""
    points = sobol(n_points, n_normals + n_uniforms, rng)
    points[:, :n_normals] = ndtri(points[:, :n_normals])
    return points


@lru_cache(maxsize=2)
def _pool(n_points: int, n_normals: int, n_uniforms: int) -> np.ndarray:
    return _points(n_points, n_normals, n_uniforms, np.random.default_rng(0))


@lru_cache(maxsize=1)  # neighbouring draws take the same turn
def _block(n_points: int, n_normals: int, n_uniforms: int, turn: int) -> np.ndarray:
    size = floor_to_power_of_two(_POOL_CELLS / (n_normals + n_uniforms), WIDTH, _POOL)
    pool = _pool(max(size, n_points), n_normals, n_uniforms)
    start = turn * n_points % len(pool)
    block = pool[start : start + n_points]
    if turn * n_points < len(pool):
        return block
    # A block that comes round again is reflected and shifted at random, so its error is new.
    rng, (normals, uniforms) = np.random.default_rng(turn), np.hsplit(block, [n_normals])
    normals, axis = normals * rng.choice([-1, 1], n_normals), rng.standard_normal(n_normals)
    normals -= np.outer(normals @ axis, 2 * axis / (axis @ axis))
    return np.hstack([normals, (uniforms + rng.random(n_uniforms)) % 1])


@lru_cache(maxsize=256)
def _log_gamma_quantiles(step: int) -> np.ndarray:
    quantiles = gammaincinv(np.exp(step * _SHAPE_STEP), ndtr(_SCORES))
    return np.asarray(np.log(np.maximum(quantiles, 1e-300)))


def gamma_quantiles(shape: float, uniforms: np.ndarray) -> np.ndarray:
    step, rest = divmod(np.log(shape).item() / _SHAPE_STEP, 1)
    logs = (1 - rest) * _log_gamma_quantiles(int(step)) + rest * _log_gamma_quantiles(int(step) + 1)
    return np.asarray(np.exp(np.interp(ndtri(uniforms), _SCORES, logs)))


def _sums(
    latent: LatentParameters,
    batches: Batches,
    turn: PointSource,
    members: np.ndarray | None,
    recording: Recording | None,
    with_negative: bool = False,
) -> np.ndarray:
    """The kernel's sums: (kind, target, part or sum)."""
    centres, cov, psi, nu, rule = latent.centres(), latent.cov, latent.psi, latent.nu, latent.rule
    n, n_parts = centres.shape
    size = batches.n_blocks * WIDTH, cov.n_normals, (nu is not None) + (psi is not None) * n_parts
    points = _points(*size, turn) if isinstance(turn, np.random.Generator) else _block(*size, turn)
    normals, uniforms = points[:, : cov.n_normals], points[:, cov.n_normals :]
    tails = np.ones(len(points))
    if nu is not None:
        tails = tail_scale(gamma_quantiles(nu / 2, uniforms[:, 0]), nu)
    if psi is not None and not (psi @ np.ones(n_parts)).all():
        raise ValueError(NONE_POSSIBLE)
    members = None if members is None else members.astype(float)
    cutoffs = scores = precisions = UNUSED
    if recording is None:
        kind = kernel.FACET if not rule.radial else kernel.RAY if rule.proper else kernel.REDRAWN
        scores, precisions = distances(cov, normals, latent.alpha, members)
    else:
        kind = kernel.COUNTS if recording.limits is None else kernel.LIMITS
        cutoffs = np.minimum(recording.keys(), 1e300)  # an infinite total times 0 is still 0
        assert len(cutoffs) == n  # kernels read raw memory
    floats = [
        centres, np.ones(n) if latent.spread is None else np.broadcast_to(latent.spread, n),
        UNUSED if psi is None else np.broadcast_to(psi, (n, n_parts)), cutoffs,
        UNUSED if members is None else members, cov.noise(normals, latent.alpha), tails, scores,
        precisions, UNUSED if psi is None else uniforms[:, -n_parts:], [latent.alpha],
    ]  # fmt: skip
    n_sums = 0 if members is None else len(members)
    sums = np.zeros((kernel.N_SUMS, batches.n_targets, max(n_parts, n_sums)))
    rule.average_kernel(
        *(np.ascontiguousarray(x, float) for x in floats),
        np.ascontiguousarray(batches.rows, np.intp), np.ascontiguousarray(batches.weights, float),
        np.column_stack([batches.targets, batches.starts]).astype(np.intp, copy=False), sums,
        n, n_parts, n_sums, batches.n_blocks, *batches.rows.shape, batches.n_steps,
        batches.n_targets, int(psi is not None), kind, int(with_negative),
    )  # fmt: skip
    if not sums[kernel.KEPT, :, 0].all():
        raise never_kept(rule)
    return sums


def _means(
    latent: LatentParameters,
    batches: Batches,
    turn: PointSource,
    members: np.ndarray | None,
    recording: Recording | None,
    refined: bool = False,
) -> Averages:
    """By target. Only an average of one row can be ``refined``."""
    if recording is not None and not recording.hides_any:
        recording = None
    if members is not None and recording is None and latent.rule.radial:  # one zero at most
        share, zero, absent = _means(latent, batches, turn, None, None, refined)
        return share @ members.T, zero @ members.T * (members.sum(1) == 1), absent @ members.T
    refined = refined and members is None and recording is None
    sums = _sums(latent, batches, turn, members, recording, refined)
    kept, n_sums = sums[kernel.KEPT, :, :1], None if members is None else len(members)
    share, censored = sums[kernel.SHARE], sums[kernel.ZERO, :, :n_sums]
    if refined:
        censored = _refined(latent, censored, sums[kernel.NEGATIVE], batches.n_steps * WIDTH)
    if members is not None:
        share = share[:, : members.shape[1]] @ members.T
    absent = sums[kernel.ABSENT, :, :n_sums] / kept
    return share / kept, np.minimum(absent + censored / kept, 1), absent


def _refined(
    latent: LatentParameters, censored: np.ndarray, negative: np.ndarray, n_points: int
) -> np.ndarray:
    """Sums of chances, corrected by the points' error in the chance that a latent part is negative.

    That chance is known exactly, however small, and it is most of the chance of a zero.
    """
    z = -latent.centres() / latent.cov.part_sd(latent.alpha)
    if latent.spread is not None:
        z /= latent.spread[:, None]
    exact = n_points * (ndtr(z) if latent.nu is None else stdtr(latent.nu, z))
    usual = np.ones_like(exact) if latent.psi is None else latent.psi * np.ones_like(exact)
    if_negative = np.divide(np.minimum(censored, negative), negative, usual, where=negative > 0)
    if_positive = np.maximum(censored - negative, 0) / np.maximum(n_points - negative, 1e-6)
    return np.asarray(exact * if_negative + (n_points - exact) * if_positive)


def by_row(
    latent: LatentParameters,
    per_row: int,
    n_points: int,
    turn: PointSource,
    members: np.ndarray | None,
    recording: Recording | None,
    refined: bool = False,
) -> Averages:
    """`Latent.average` and `Latent.rough_average`."""
    fewest = WIDTH if latent.rule.proper else _RATIO_POINTS
    per_row = floor_to_power_of_two(per_row, fewest, max(n_points, fewest))
    batches = each_row(len(latent.mean), per_row, n_points)
    return _means(latent, batches, turn, members, recording, refined)


def over_rows(
    latent: LatentParameters,
    batches: Batches,
    turn: int,
    members: np.ndarray | None,
    recording: Recording | None,
) -> Averages:
    """`Latent.weighted_average`."""
    if not latent.rule.proper:  # a row whose points are often redrawn must count no less
        each = each_row(len(latent.mean), _RATIO_POINTS, _RATIO_POINTS)
        batches = batches.weighted(1 / _sums(latent, each, turn, None, None)[kernel.KEPT, :, 0])
    return _means(latent, batches, turn, members, recording)

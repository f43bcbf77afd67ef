"""Expected shares and chances of zero, by quasi-Monte Carlo over the latent normal.

Under "facet", some parts are all zero if they lie under the threshold ``τ`` at which the other
parts alone sum to 1. Given the differences within both sets, the distance between the sets is
normal. So each point gives a chance ``Φ(·)`` in place of a count of 0 or 1. This is conditional
Monte Carlo: it has less variance, and is smooth in the mean, as a small contrast needs.

``members`` is a boolean matrix (sum, part) that marks the parts of each sum.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtr

from pymc_zerocens.censoring.draws import first_chances, never_kept, tail_scale
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels import projection
from pymc_zerocens.kernels.lanes import WIDTH

FEWEST_POINTS = 2 * WIDTH
_POOL, _POOL_CELLS = 2**15, 2**23
_SCORES = np.linspace(-6.25, 6.25, 257)
# Each part's threshold takes a few passes over all parts. Of more parts, zeros are counted.
_MOST_SMOOTH = 64

Turn = int | np.random.Generator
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


@lru_cache(maxsize=1)  # the settings of an effect take the same turn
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


def _sums(
    latent: LatentParameters,
    n_points: int,
    turn: Turn,
    per_row: int,
    members: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's sums by part, and its smooth ones for ``members``."""
    w, cov, psi, nu = latent.centres(), latent.cov, latent.psi, latent.nu
    (n, n_parts), half = w.shape, n_points // 2  # a point is also used mirrored
    n_uniforms = (nu is not None) + (0 if psi is None else n_parts)
    size = half, cov.n_normals, n_uniforms
    points = _points(*size, turn) if isinstance(turn, np.random.Generator) else _block(*size, turn)
    normals, uniforms = points[:, : cov.n_normals], points[:, cov.n_normals :]
    members = np.zeros((0, n_parts)) if members is None else members.astype(float)
    directions = cov.normals_for(members, latent.alpha)
    sd = 1 / np.maximum(np.linalg.norm(directions, axis=1), 1e-30)  # all parts have no direction
    tails = np.ones((half, 1))
    if nu is not None:
        tails = tail_scale(gamma_quantiles(nu / 2, uniforms[:, :1]), nu)
    columns = [cov.noise(normals, latent.alpha) * tails, normals @ directions.T * sd, tails]
    chances = np.ones((1, 2, n_parts))
    if psi is not None:
        columns.append(uniforms[:, -n_parts:])
        chances = np.broadcast_to(np.stack([psi, first_chances(psi)], 1), (n, 2, n_parts))
    spread = np.broadcast_to(1.0 if latent.spread is None else latent.spread, n)
    inputs = w, spread, np.hstack(columns), chances, [latent.alpha], members, sd
    sums, censored = np.empty((projection.N_SUMS, n, n_parts)), np.empty((n, len(members)))
    latent.rule.average_kernel(
        *(np.ascontiguousarray(x, float) for x in inputs), sums, censored,
        n, n_parts, len(members), int(psi is not None), half // WIDTH, per_row // FEWEST_POINTS,
    )  # fmt: skip
    if not sums[projection.KEPT].all():
        raise never_kept(latent.rule)
    return sums, censored


@lru_cache(maxsize=1)
def _log_gamma_quantiles(shape: float) -> np.ndarray:
    return np.asarray(np.log(np.maximum(gammaincinv(shape, ndtr(_SCORES)), 1e-300)))


def gamma_quantiles(shape: float, uniforms: np.ndarray) -> np.ndarray:
    """Interpolated between normal scores, since each exact quantile takes a microsecond."""
    logs = _log_gamma_quantiles(np.asarray(shape).item())
    return np.asarray(np.exp(np.interp(ndtri(uniforms), _SCORES, logs)))


def _with_absence(
    psi: np.ndarray | None, share: np.ndarray, censored: np.ndarray, members: np.ndarray | None
) -> Averages:
    """Add the chance of absence, given that some part is present, to that of being ``censored``."""
    absent = np.zeros_like(censored)
    if psi is not None:
        logs = np.log1p(-psi, out=np.full(psi.shape, -1e3), where=psi < 1)
        own = psi if members is None else -np.expm1(logs @ members.T)
        absent += np.maximum(1 + own / np.expm1(logs.sum(axis=1, keepdims=True)), 0.0)
    return share if members is None else share @ members.T, np.minimum(absent + censored, 1), absent


def _from_counts(
    latent: LatentParameters, share: np.ndarray, chance: np.ndarray, members: np.ndarray | None
) -> Averages:
    """``chance`` is that of being censored if present. Only a radial rule counts for sums."""
    if members is not None:  # it makes one zero at most
        chance = chance @ members.T * (members.sum(axis=1) == 1)
    psi = latent.psi
    return _with_absence(psi, share, chance if psi is None else psi * chance, members)


def counts_zeros(rule: Rule, n_parts: int, members: np.ndarray | None) -> bool:
    """Whether `rough` counts zeros, so that its chances move in steps."""
    return rule.radial or (members is None and n_parts > _MOST_SMOOTH)


def by_row(
    latent: LatentParameters, n_points: int, turn: int, members: np.ndarray | None
) -> Averages:
    """`Latent.average`.

    The chance that a latent part is negative is known exactly, and it is most of the chance of a
    zero. So the points only estimate the chance of a zero on either side of that event.
    """
    if members is not None and not latent.rule.radial:
        return rough(latent, n_points, n_points, turn, members)
    share, zero, negative, both, kept = _sums(latent, n_points, turn, n_points)[0]
    z = -latent.centres() / latent.cov.part_sd(latent.alpha)
    if latent.spread is not None:
        z /= latent.spread[:, None]
    exact = ndtr(z) if latent.nu is None else stdtr(latent.nu, z)
    if_negative = np.where(negative > 0, both / np.maximum(negative, 1), kept / n_points)
    if_positive = (zero - both) / np.maximum(n_points - negative, 1)
    if_positive = np.where(negative < n_points, if_positive, if_negative)
    chance = (exact * if_negative + (1 - exact) * if_positive) * (n_points / kept)
    return _from_counts(latent, share / kept, chance, members)


def _counted(
    latent: LatentParameters, per_row: int, n_points: int, turn: Turn, members: np.ndarray | None
) -> Averages:
    # Under an improper rule a row's average is a ratio, which needs more points.
    fewest = FEWEST_POINTS if latent.rule.proper else 16 * FEWEST_POINTS
    per_row = floor_to_power_of_two(per_row, fewest, max(n_points, fewest))
    sums = _sums(latent, n_points, turn, per_row)[0]
    share, censored = sums[[projection.SHARE, projection.ZERO]] / sums[projection.KEPT]
    return _from_counts(latent, share, censored, members)


def rough(
    latent: LatentParameters, per_row: int, n_points: int, turn: int, members: np.ndarray | None
) -> Averages:
    """`Latent.rough_average`. Rows take turns at the points, so that errors cancel."""
    n_parts = latent.cov.part_sd(latent.alpha).size
    if counts_zeros(latent.rule, n_parts, members):
        return _counted(latent, per_row, n_points, turn, members)
    each = np.eye(n_parts) if members is None else members
    sums, censored = _sums(latent, n_points, turn, per_row, each)
    return _with_absence(latent.psi, sums[projection.SHARE] / per_row, censored / per_row, members)


def overall(
    latent: LatentParameters, n_points: int, turn: Turn, weights: np.ndarray | None
) -> Averages:
    """`Latent.overall_average`."""
    found = _counted(latent, n_points // len(latent.mean), n_points, turn, None)
    share, zero, absent = np.average(found, 1, weights)
    return share, zero, absent

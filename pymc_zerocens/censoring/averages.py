"""Expected shares and chances of zero, by quasi-Monte Carlo over the latent normal."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from pymc_zerocens.censoring.draws import never_kept
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels import projection
from pymc_zerocens.kernels.lanes import WIDTH
from pymc_zerocens.simplex import helmert, latent_shares, to_parts

FEWEST_POINTS = 2 * WIDTH


def normal_points(n_points: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points for a standard normal. ``n_points`` is a power of two."""
    return ndtri(qmc.Sobol(d, rng=rng).random(n_points) + 2.0**-31)


def floor_to_power_of_two(n: float, least: int, most: int) -> int:
    return 2 ** int(np.log2(np.clip(n, least, most)))


def _sums(
    rule: Rule, w: np.ndarray, root: np.ndarray, alpha: float, points: np.ndarray, per_row: int
) -> np.ndarray:
    noise = np.ascontiguousarray(points @ root)
    sums = np.empty((projection.N_SUMS, *w.shape))
    blocks = len(points) // WIDTH, per_row // FEWEST_POINTS
    rule.average_kernel(np.ascontiguousarray(w), noise, np.array([alpha]), sums, *w.shape, *blocks)
    if not sums[projection.KEPT].all():
        raise never_kept(rule)
    return sums


def row_averages(
    rule: Rule, mu: np.ndarray, chol: np.ndarray, alpha: float, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's expected shares and chances of zero, from ``points`` and their mirror images.

    The chance that a latent part is negative is known exactly, and it is most of the chance of a
    zero. So the points only estimate the chance of a zero on either side of that event.
    """
    w, root = latent_shares(mu, alpha), to_parts(chol.T, alpha, helmert(len(chol) + 1))
    n = 2 * len(points)
    share, zero, negative, both, kept = _sums(rule, w, root, alpha, points, n)
    exact = ndtr(-w / np.linalg.norm(root, axis=0))
    if_negative = np.where(negative > 0, both / np.maximum(negative, 1), kept / n)
    if_positive = (zero - both) / np.maximum(n - negative, 1)
    chance = (exact * if_negative + (1 - exact) * if_positive) * (n / kept)
    return share / kept, np.minimum(chance, 1.0)


def overall_averages(
    rule: Rule, mu: np.ndarray, chol: np.ndarray, alpha: float, points: np.ndarray, per_row: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same, averaged over the rows. Rows take turns at the points, so that errors cancel."""
    w, root = latent_shares(mu, alpha), to_parts(chol.T, alpha, helmert(len(chol) + 1))
    if not rule.proper:  # a row's average is then a ratio, which needs more points
        per_row = max(per_row, 16 * FEWEST_POINTS)
    sums = _sums(rule, w, root, alpha, points, per_row)
    share, zero = (sums[[projection.SHARE, projection.ZERO]] / sums[projection.KEPT]).mean(axis=1)
    return share, zero

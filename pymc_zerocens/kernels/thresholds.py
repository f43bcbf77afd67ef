"""The latent share under which a part is zero, given the other parts, by each rule."""

import math

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, any_lane, splat, where

# A threshold below every latent share, whose square is still finite.
_BELOW_ALL = -1e100


@leaf
def facet_thresholds(
    present: LaneArray, threshold: Lanes, found: LaneArray, above: LaneArray
) -> None:
    """For each part, the facet rule's threshold among the others. ``threshold`` is that among all.

    It is the largest ``(Σ w − 1) / k`` over the sets of the ``k`` highest others. Those are the
    other positive parts, with the censored ones from the highest down. Leaving out the top part
    revives the most of them.
    """
    count, top, following = splat(-1.0), threshold, splat(_BELOW_ALL)
    for j in range(len(present)):
        count += where(present[j] > threshold, 1.0, 0.0)
        following = max(where(present[j] > threshold, _BELOW_ALL, present[j]), following)
        above[j], top = max(present[j] - threshold, 0.0), max(present[j], top)
    slope = where(count > 0.0, 1.0 / count, -_BELOW_ALL)
    for j in range(len(present)):
        found[j] = threshold - above[j] * slope
    depth, lowest = splat(0.0), max(threshold - (top - threshold) * slope, _BELOW_ALL)
    while any_lane(following > lowest):
        count += 1.0
        slope, depth, last = 1.0 / count, depth + (following - threshold), following
        start, following = threshold + depth * slope, splat(_BELOW_ALL)
        lowest = max(start - (top - threshold) * slope, lowest)
        for j in range(len(present)):
            found[j] = max(start - above[j] * slope, found[j])
            following = max(where(present[j] < last, present[j], _BELOW_ALL), following)


@leaf
def radial_thresholds(latent: LaneArray, redrawn: bool, found: LaneArray) -> None:
    """The same under a radial rule. A part that moves by Δ from the others moves them by −Δ / D.

    It is zero if it is negative and the lowest; or, where points are redrawn, the only negative.
    """
    n_parts = len(latent)
    lowest = second = splat(math.inf)
    for j in range(n_parts):
        lowest, second = min(latent[j], lowest), min(max(latent[j], lowest), second)
    for j in range(n_parts):
        other = where(latent[j] > lowest, lowest, second)
        limit = latent[j] + n_parts * other if redrawn else other
        found[j] = min(limit, latent[j] * (-1.0 / (n_parts - 1)))


@leaf
def threshold_without(present: LaneArray, members: np.ndarray, start: Lanes) -> Lanes:
    """The ``τ`` at which ``Σ max(w − τ, 0) = 1`` over the parts that are not ``members``.

    The sum is convex and piecewise linear, so Newton's method ends exactly, from any ``start``.
    """
    threshold, previous = start, splat(-1.0)
    for _ in range(len(present) + 2):
        size = count = splat(0.0)
        for j in range(len(present)):
            if members[j] == 0.0:
                size += where(present[j] > threshold, present[j], 0.0)
                count += where(present[j] > threshold, 1.0, 0.0)
        if not any_lane((count < previous) | (count > previous)):
            break
        threshold, previous = where(count > 0.0, (size - 1.0) / count, _BELOW_ALL), count
    return threshold

"""Sums of shares and of chances of zero, over rows and over points of their latent noise.

Whether a part is zero is not counted. Given the differences among the other parts, its distance
from them is normal, and it is zero under a threshold. So each point gives a chance ``Φ(·)``. This
is conditional Monte Carlo: it has less variance, and is smooth in the mean, as a contrast needs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Compiled, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.lane_arrays import gather, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, any_lane, splat, total, where
from pymc_zerocens.kernels.special import quick_normal_cdf, quick_power
from pymc_zerocens.kernels.thresholds import facet_thresholds, radial_thresholds, threshold_without

# The sums that the kernel returns. ZERO leaves out the event ABSENT, that no member is present.
SHARE, ZERO, ABSENT, NEGATIVE, KEPT = range(5)
N_SUMS = 5
# What makes a part show zero.
FACET, RAY, REDRAWN, COUNTS, LIMITS = range(5)


@leaf
def _to_shares(margins: LaneArray, largest: Lanes, alpha: float) -> None:
    """``margins^(1/α)``, closed."""
    size, unit, power = splat(0.0), 1.0 / largest, splat(1.0 / alpha)
    for j in range(len(margins)):
        if any_lane(margins[j] > 0.0):
            margins[j] = where(margins[j] > 0.0, quick_power(margins[j] * unit, power), 0.0)
            size += margins[j]
    unit = 1.0 / size
    for j in range(len(margins)):
        margins[j] *= unit


@leaf
def _first_chances(psi: LaneArray, first: LaneArray) -> Lanes:
    """Each part's chance of presence, given that none before it is present and that some part is.

    It returns the chance that some part is.
    """
    some = splat(0.0)
    for j in range(len(psi) - 1, -1, -1):
        some = psi[j] + (1.0 - psi[j]) * some
        first[j] = where(psi[j] > 0.0, psi[j] / some, 0.0)
    return some


@leaf
def _leave_out_absent(
    latent: LaneArray, present: LaneArray, uniforms: LaneArray, sign: float, psi: LaneArray,
    first: LaneArray,
) -> None:  # fmt: skip
    """Shift ``latent`` so that its largest present part is 1. In ``present`` the rest are −∞."""
    largest = splat(-math.inf)
    for j in range(len(latent)):
        chance = where(largest > -math.inf, psi[j], first[j])
        present[j] = where(0.5 + sign * (uniforms[j] - 0.5) < chance, latent[j], -math.inf)
        largest = max(present[j], largest)
    for j in range(len(latent)):
        latent[j] = (latent[j] - largest) + 1.0
        present[j] = (present[j] - largest) + 1.0


@leaf
def _chance_censored(
    latent: LaneArray, members: np.ndarray, psi: LaneArray, threshold: Lanes, precision: Lanes,
    score: Lanes,
) -> Lanes:  # fmt: skip
    """The chance that some of ``members`` are present, and that those all lie under ``threshold``.

    Their common distance from the other parts now lies ``score`` sds above its mean. So this is
    ``Σⱼ P(j is the highest present member) Φ((τ − wⱼ) / sd + score)``.
    """
    chance = splat(0.0)
    for j in range(len(latent)):
        if members[j] > 0.0:
            highest = psi[j]
            for k in range(len(latent)):
                if members[k] > 0.0 and k != j:
                    highest *= where(latent[k] > latent[j], 1.0 - psi[k], 1.0)
            chance += highest * quick_normal_cdf((threshold - latent[j]) * precision + score)
    return chance


@leaf
def _uncounted(share: Lanes, n_counted: Lanes) -> Lanes:
    """``(1 − share)^n``. A share that rounds away in ``1 − share`` takes ``exp(−share · n)``."""
    is_tiny = share < 1e-9
    base = where(is_tiny, 1 / math.e, max(1.0 - share, 1e-300))
    return quick_power(base, where(is_tiny, share * n_counted, n_counted))


@leaf
def _add_unseen(
    sums: LaneArray, weight: Lanes, shares: LaneArray, present: LaneArray, cutoffs: LaneArray,
    members: np.ndarray, is_counts: bool,
) -> None:  # fmt: skip
    """The chance that a table shows zero, of each part or of each sum of ``members``."""
    for g in range(len(members) or len(shares)):
        share, top, is_under = splat(0.0), splat(-math.inf), splat(1.0)
        for j in range(0 if len(members) else g, len(shares) if len(members) else g + 1):
            if not len(members) or members[g, j] > 0.0:
                share, top = share + shares[j], max(present[j], top)
                if not is_counts:
                    is_under = where((shares[j] > 0.0) & (shares[j] > cutoffs[j]), 0.0, is_under)
        chance = _uncounted(share, cutoffs[0]) if is_counts else is_under
        sums[g] += where(top > -math.inf, weight * chance, 0.0)


class _AverageArguments(NamedTuple):
    centres: Address
    spread: Address
    psi: Address
    cutoffs: Address
    members: Address
    noise: Address
    tails: Address
    scores: Address
    precisions: Address
    uniforms: Address
    alpha: Address
    rows: Address
    weights: Address
    batches: Address
    out: Address
    n: int
    D: int
    G: int
    n_blocks: int
    n_batches: int
    n_lanes: int
    n_steps: int
    n_targets: int
    hurdle: int
    kind: int
    with_negative: int


def compile_average(project: Callable[..., Lanes]) -> Compiled:
    """Weighted sums over the points ``centre ± spread · noise``, into ``out`` (N_SUMS, targets, ·).

    By row, it takes ``centres`` (n, D), ``spread`` (n,), ``psi`` (n, D) under a ``hurdle``, and
    ``cutoffs``: totals (n,) for COUNTS, or shares (n, D) for LIMITS. ``members`` (G, D) marks sums
    of parts, and G = 0 stands for each part alone.

    By point, it takes ``noise`` (·, D) before the ``tails``' scale (·,), the ``scores`` of each
    sum's distance from the other parts, whose inverse sds are ``precisions``, and under a hurdle
    ``uniforms`` (·, D) that decide which parts are present. They come in blocks of ``WIDTH``.

    A batch has a row and a weight for each lane, or one for all (``n_lanes`` is 1). Its line of
    ``batches`` has its target, and the first block of points for its ``n_steps``. Every second
    step mirrors the one before.
    """

    def entry(descriptor: Address) -> int:
        at = unpack(descriptor, _AverageArguments)
        n, D, G, n_blocks, n_lanes = at.n, at.D, at.G, at.n_blocks, at.n_lanes
        hurdle, kind = at.hurdle, at.kind
        n_sums, n_points, is_recorded = G or D, n_blocks * WIDTH, kind >= COUNTS
        n_cutoffs = D if kind == LIMITS else int(kind == COUNTS)
        centres, psis = carray(at.centres, (n, D), np.float64), carray(at.psi, (n, D), np.float64)
        spreads = carray(at.spread, (n, 1), np.float64)
        cutoff_table = carray(at.cutoffs, (n, n_cutoffs), np.float64)
        members = carray(at.members, (G, D), np.float64)
        noise_table = carray(at.noise, (n_points, D), np.float64)
        tail_table = carray(at.tails, (n_points, 1), np.float64)
        score_table = carray(at.scores, (n_points, n_sums), np.float64)
        precisions = carray(at.precisions, n_sums, np.float64)
        uniform_table = carray(at.uniforms, (n_points, D), np.float64)
        alpha = carray(at.alpha, (1,), np.float64)[0]
        batch_rows = carray(at.rows, (at.n_batches, n_lanes), np.intp)
        weights = carray(at.weights, (at.n_batches * n_lanes, 1), np.float64)
        batches = carray(at.batches, (at.n_batches, 2), np.intp)
        out = carray(at.out, (N_SUMS, at.n_targets, max(D, G)), np.float64)

        indices = np.empty((2, WIDTH), np.intp)
        rows, places = indices[0], indices[1]
        noise, tails = zeros((n_blocks, D)), zeros((n_blocks,))
        scores, uniforms = zeros((n_blocks, n_sums)), zeros((1 + hurdle * n_blocks, D))
        for block in range(n_blocks):
            for lane in range(WIDTH):
                places[lane] = block * WIDTH + lane
            tails[block] = gather(tail_table, places, 0)
            for j in range(D):
                noise[block, j] = gather(noise_table, places, j) * tails[block]
                if hurdle:
                    uniforms[block, j] = gather(uniform_table, places, j)
            for g in range(0 if is_recorded else n_sums):
                scores[block, g] = gather(score_table, places, g)

        sums, vectors = zeros((N_SUMS, max(D, G))), zeros((9, D))
        centre, psi, first, cutoffs = vectors[0], vectors[1], vectors[2], vectors[3]
        latent, shares, thresholds, work = vectors[4], vectors[5], vectors[6], vectors[7]
        present = vectors[8] if hurdle else latent
        for j in range(D):
            psi[j] = splat(1.0)

        for batch in range(at.n_batches):
            for lane in range(WIDTH):
                rows[lane] = batch_rows[batch, min(lane, n_lanes - 1)]
                places[lane] = batch * n_lanes + min(lane, n_lanes - 1)
            weight, spread = gather(weights, places, 0), gather(spreads, rows, 0)
            for j in range(D):
                centre[j] = gather(centres, rows, j) if n_lanes > 1 else splat(centres[rows[0], j])
            for j in range(n_cutoffs):
                cutoffs[j] = gather(cutoff_table, rows, j)
            if hurdle:
                for j in range(D):
                    psi[j] = gather(psis, rows, j) if n_lanes > 1 else splat(psis[rows[0], j])
                some = _first_chances(psi, first)
                for g in range(n_sums):
                    member = splat(0.0) if G else psi[g]
                    for j in range(D - 1 if G else -1, -1, -1):
                        member = member + members[g, j] * psi[j] * (1.0 - member)
                    sums[ABSENT, g] += at.n_steps * weight * max(1.0 - member / some, 0.0)

            for step in range(at.n_steps):
                block, sign = (batches[batch, 1] + step // 2) % n_blocks, 1.0 - 2.0 * (step % 2)
                inverse_scale = 1.0 / (spread * tails[block])
                for j in range(D):
                    latent[j] = centre[j] + sign * spread * noise[block, j]
                for j in range(D * at.with_negative):
                    z = latent[j] * inverse_scale * (-precisions[j] * D / (D - 1))
                    sums[NEGATIVE, j] += weight * quick_normal_cdf(z + sign * scores[block, j])
                if hurdle:
                    _leave_out_absent(latent, present, uniforms[block], sign, psi, first)
                for j in range(D):
                    shares[j] = present[j]
                kept = weight * project(shares)
                largest, top = splat(0.0), splat(-math.inf)
                for j in range(D):
                    largest, top = max(shares[j], largest), max(present[j], top)
                if alpha != 1.0:
                    _to_shares(shares, largest, alpha)
                sums[KEPT, 0] += kept
                for j in range(D):
                    sums[SHARE, j] += kept * shares[j]

                if is_recorded:
                    _add_unseen(sums[ZERO], kept, shares, present, cutoffs, members, kind == COUNTS)
                    continue
                for g in range(G):
                    others = threshold_without(present, members[g], top - largest)
                    sums[ZERO, g] += weight * _chance_censored(
                        latent, members[g], psi, others, inverse_scale * precisions[g],
                        sign * scores[block, g],
                    )  # fmt: skip
                if G:
                    continue
                if kind == FACET:
                    facet_thresholds(present, top - largest, thresholds, work)
                else:
                    radial_thresholds(latent, kind == REDRAWN, thresholds)
                for j in range(D):
                    z = (thresholds[j] - latent[j]) * inverse_scale * precisions[j]
                    sums[ZERO, j] += weight * psi[j] * quick_normal_cdf(z + sign * scores[block, j])

            target = batches[batch, 0]
            if batch + 1 == at.n_batches or batches[batch + 1, 0] != target:
                for which in range(N_SUMS):
                    is_used = which <= ZERO or (hurdle if which == ABSENT else at.with_negative) > 0
                    for j in range(1 if which == KEPT else max(D, G) * is_used):
                        out[which, target, j], sums[which, j] = total(sums[which, j]), splat(0.0)
        return 1

    return Compiled(entry)

"""Moving latent points onto the simplex: one at a time, or averaged over noise."""

import math
from collections.abc import Callable

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Address, Compiled, leaf
from pymc_zerocens.kernels.lane_arrays import gather, scatter, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, any_lane, splat, total, where
from pymc_zerocens.kernels.special import exp, log, normal

# The sums that `compile_average` returns for each row and part.
SHARE, ZERO, NEGATIVE, NEGATIVE_AND_ZERO, KEPT = range(5)
N_SUMS = 5
# A threshold below every latent share, whose square is still finite.
_BELOW_ALL = -1e100


@leaf
def _undo_power(u: LaneArray, inverse_alpha: Lanes, powered: bool) -> None:
    """``u^(1/α)``, closed. A positive part stays positive, however small."""
    if powered:
        largest = splat(0.0)
        for j in range(len(u)):
            largest = max(u[j], largest)
        for j in range(len(u)):
            u[j] = where(u[j] > 0.0, exp(inverse_alpha * log(u[j] / largest)), 0.0)
    size = splat(0.0)
    for j in range(len(u)):
        size += u[j]
    for j in range(len(u)):
        u[j] /= size


def compile_censor(project: Callable[..., Lanes]) -> Compiled:
    """``(w, 1/α, kept, n, D, powered)``: overwrite ``w`` (n, D) with compositions.

    ``kept`` (n,) becomes 0 where the rule's sampler would draw again, and 1 elsewhere.
    """

    def entry(
        w_at: Address, inverse_alpha_at: Address, kept_at: Address, n: int, D: int, powered: int
    ) -> int:
        table, kept = carray(w_at, (n, D), np.float64), carray(kept_at, (n, 1), np.float64)
        inverse_alpha = carray(inverse_alpha_at, (n, 1), np.float64)
        rows, w = np.empty((1, WIDTH), np.intp)[0], zeros((D,))
        for first in range(0, n, WIDTH):
            for lane in range(WIDTH):
                rows[lane] = min(first + lane, n - 1)
            for j in range(D):
                w[j] = gather(table, rows, j)
            scatter(kept, rows, 0, project(w))
            _undo_power(w, gather(inverse_alpha, rows, 0), powered > 0)
            for j in range(D):
                scatter(table, rows, j, w[j])
        return 1

    return Compiled(entry, n_arrays=3, n_integers=3)


@leaf
def _leave_out_absent(
    w: LaneArray, uniforms: LaneArray, sign: float, chances: np.ndarray, level: LaneArray
) -> None:
    """Shift ``w`` so that its largest present part is 1, keep it in ``level``, and sink the rest.

    ``chances`` (2, D) are those of being present, after another part has been and before.
    """
    largest = splat(-math.inf)
    for j in range(len(w)):
        chance = where(largest > -math.inf, chances[0, j], chances[1, j])
        level[j] = w[j]
        w[j] = where(0.5 + sign * (uniforms[j] - 0.5) < chance, w[j], -math.inf)
        largest = max(w[j], largest)
    for j in range(len(w)):
        level[j] = (level[j] - largest) + 1.0
        w[j] = (w[j] - largest) + 1.0


@leaf
def _threshold_without(w: LaneArray, members: np.ndarray, start: Lanes) -> Lanes:
    """The ``τ`` at which ``Σ max(w − τ, 0) = 1`` over the parts that are not ``members``.

    The sum is convex and piecewise linear, so Newton's method ends exactly, from any ``start``.
    """
    threshold, previous = start, splat(-1.0)
    for _ in range(len(w) + 2):
        size = count = splat(0.0)
        for j in range(len(w)):
            if members[j] == 0.0:
                size += where(w[j] > threshold, w[j], 0.0)
                count += where(w[j] > threshold, 1.0, 0.0)
        if not any_lane((count < previous) | (count > previous)):
            break
        threshold, previous = where(count > 0.0, (size - 1.0) / count, _BELOW_ALL), count
    return threshold


@leaf
def _chance_censored(
    w: LaneArray, members: np.ndarray, psi: np.ndarray, threshold: Lanes, sd: Lanes, score: Lanes
) -> Lanes:
    """The chance that some of ``members`` are present, and that those all lie under ``threshold``.

    Their common distance from the other parts is normal, and now lies ``score`` times ``sd`` above
    its mean. So this is ``Σⱼ P(j is the highest present member) Φ((τ − wⱼ) / sd + score)``.
    """
    chance = splat(0.0)
    for j in range(len(w)):
        if members[j] > 0.0:
            highest = splat(psi[j])
            for k in range(len(w)):
                if members[k] > 0.0 and k != j:
                    highest *= where(w[k] > w[j], 1.0 - psi[k], 1.0)
            chance += highest * normal((threshold - w[j]) / sd + score)[1]
    return chance


def compile_average(project: Callable[..., Lanes]) -> Compiled:
    """Sums over the points ``centre ± spread · noise``.

    The arrays are ``centres`` (n, D), ``spread`` (n,), ``noise`` (points, columns), ``chances``
    (n, 2, D), ``α``, ``members`` (G, D), ``sd`` (G,), ``sums`` (N_SUMS, n, D) and ``censored``
    (n, G). Then come ``n, D, G, hurdle, n_blocks, per_row``.

    ``noise`` has ``n_blocks`` blocks of ``WIDTH`` points. Each row takes the next ``per_row``
    blocks, going round. Its columns are D residuals, G scores and the tails' scale for
    `_chance_censored`, whose sums go to ``censored``, and under a hurdle D uniforms that decide
    which parts are present. An absent part counts as ``ZERO`` only if it would have been censored.
    """

    def entry(
        centres_at: Address, spread_at: Address, noise_at: Address, chances_at: Address,
        alpha_at: Address, members_at: Address, sd_at: Address, sums_at: Address,
        censored_at: Address, n: int, D: int, G: int, hurdle: int, n_blocks: int, per_row: int,
    ) -> int:  # fmt: skip
        centres, spread = carray(centres_at, (n, D), np.float64), carray(spread_at, n, np.float64)
        columns = D + G + 1 + hurdle * D
        table = carray(noise_at, (n_blocks * WIDTH, columns), np.float64)
        chances = carray(chances_at, (n, 2, D), np.float64)
        alpha = carray(alpha_at, (1,), np.float64)[0]
        members, sd = carray(members_at, (G, D), np.float64), carray(sd_at, G, np.float64)
        out = carray(sums_at, (N_SUMS, n, D), np.float64)
        censored = carray(censored_at, (n, G), np.float64)
        rows = np.empty((1, WIDTH), np.intp)[0]
        noise, sums, vectors = zeros((n_blocks, columns)), zeros((N_SUMS, D)), zeros((4, D))
        w, negative, level, present = vectors[0], vectors[1], vectors[2], vectors[3]
        smooth = zeros((G + 1,))
        for block in range(n_blocks):
            for lane in range(WIDTH):
                rows[lane] = block * WIDTH + lane
            for j in range(columns):
                noise[block, j] = gather(table, rows, j)

        for row in range(n):
            for step in range(2 * per_row):
                block, sign = (row * per_row + step // 2) % n_blocks, 1.0 - 2.0 * (step % 2)
                for j in range(D):
                    w[j] = centres[row, j] + sign * spread[row] * noise[block, j]
                    negative[j], level[j] = where(w[j] > 0.0, 0.0, 1.0), w[j]
                if hurdle:
                    _leave_out_absent(w, noise[block, D + G + 1 :], sign, chances[row], level)
                for j in range(D):
                    present[j] = w[j]
                kept = project(w)
                if hurdle or G:
                    largest, top = splat(0.0), splat(-math.inf)
                    for j in range(D):
                        largest, top = max(w[j], largest), max(present[j], top)
                    scale, psi = spread[row] * noise[block, D + G], chances[row * hurdle, 0]
                    for g in range(G):
                        others = _threshold_without(present, members[g], top - largest)
                        smooth[g] += _chance_censored(
                            level, members[g], psi, others, scale * sd[g],
                            sign * noise[block, D + g],
                        )  # fmt: skip
                    for j in range(D):
                        level[j] -= top - largest
                above = level if hurdle else w
                _undo_power(w, splat(1.0 / alpha), alpha != 1.0)
                for j in range(D):
                    zero = where(above[j] > 0.0, 0.0, kept)
                    sums[SHARE, j] += kept * w[j]
                    sums[ZERO, j] += zero
                    sums[NEGATIVE, j] += negative[j]
                    sums[NEGATIVE_AND_ZERO, j] += negative[j] * zero
                    sums[KEPT, j] += kept
            for kind in range(N_SUMS):
                for j in range(D):
                    out[kind, row, j] = total(sums[kind, j])
                    sums[kind, j] = splat(0.0)
            for g in range(G):
                censored[row, g], smooth[g] = total(smooth[g]), splat(0.0)
        return 1

    return Compiled(entry, n_arrays=9, n_integers=6)

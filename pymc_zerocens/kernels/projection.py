"""Moving latent points onto the simplex: one at a time, or averaged over noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Compiled, leaf, source_digest
from pymc_zerocens.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    gather,
    maximum,
    scatter,
    splat,
    total,
    where,
    zeros,
)
from pymc_zerocens.kernels.special import exp, log

# The sums that `compile_average` returns for each row and part.
SHARE, ZERO, NEGATIVE, NEGATIVE_AND_ZERO, KEPT = range(5)
N_SUMS = 5


@leaf
def _undo_power(u: LaneArray, inverse_alpha: Lanes, powered: bool) -> None:
    """``u^(1/α)``, closed. A positive part stays positive, however small."""
    if powered:
        largest = splat(0.0)
        for j in range(len(u)):
            largest = maximum(u[j], largest)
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
    digest = source_digest()

    def entry(w_at: Any, inverse_alpha_at: Any, kept_at: Any, n: int, D: int, powered: int) -> int:
        _ = digest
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


def compile_average(project: Callable[..., Lanes]) -> Compiled:
    """``(centres, noise, α, sums, n, D, n_blocks, per_row)``: sum over ``centre ± noise``.

    ``noise`` has ``n_blocks`` blocks of ``WIDTH`` points. Each row takes the next ``per_row``
    blocks, going round. ``sums`` is (N_SUMS, n, D).
    """
    digest = source_digest()

    def entry(
        centres_at: Any, noise_at: Any, alpha_at: Any, sums_at: Any,
        n: int, D: int, n_blocks: int, per_row: int,
    ) -> int:  # fmt: skip
        _ = digest
        centres = carray(centres_at, (n, D), np.float64)
        table = carray(noise_at, (n_blocks * WIDTH, D), np.float64)
        alpha = carray(alpha_at, (1,), np.float64)[0]
        out = carray(sums_at, (N_SUMS, n, D), np.float64)
        rows = np.empty((1, WIDTH), np.intp)[0]
        noise, sums = zeros((n_blocks, D)), zeros((N_SUMS, D))
        w, negative = zeros((D,)), zeros((D,))
        for block in range(n_blocks):
            for lane in range(WIDTH):
                rows[lane] = block * WIDTH + lane
            for j in range(D):
                noise[block, j] = gather(table, rows, j)

        for row in range(n):
            for step in range(2 * per_row):
                block, sign = (row * per_row + step // 2) % n_blocks, 1.0 - 2.0 * (step % 2)
                for j in range(D):
                    w[j] = centres[row, j] + sign * noise[block, j]
                    negative[j] = where(w[j] > 0.0, 0.0, 1.0)
                kept = project(w)
                _undo_power(w, splat(1.0 / alpha), alpha != 1.0)
                for j in range(D):
                    zero = where(w[j] > 0.0, 0.0, kept)
                    sums[SHARE, j] += kept * w[j]
                    sums[ZERO, j] += zero
                    sums[NEGATIVE, j] += negative[j]
                    sums[NEGATIVE_AND_ZERO, j] += negative[j] * zero
                    sums[KEPT, j] += kept
            for kind in range(N_SUMS):
                for j in range(D):
                    out[kind, row, j] = total(sums[kind, j])
                    sums[kind, j] = splat(0.0)
        return 1

    return Compiled(entry, n_arrays=4, n_integers=4)

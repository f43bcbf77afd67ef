"""Moving latent points onto the simplex."""

from collections.abc import Callable

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Address, Compiled, leaf
from pymc_zerocens.kernels.lane_arrays import gather, scatter, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, where
from pymc_zerocens.kernels.special import exp, log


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

"""Moving latent points onto the simplex."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import Compiled, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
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


class _CensorArguments(NamedTuple):
    w: Address
    inverse_alpha: Address
    kept: Address
    n: int
    D: int
    powered: int


def compile_censor(project: Callable[..., Lanes]) -> Compiled:
    """Overwrite ``w`` (n, D) with compositions.

    ``kept`` (n,) becomes 0 where the rule's sampler would draw again, and 1 elsewhere.
    """

    def entry(descriptor: Address) -> int:
        at = unpack(descriptor, _CensorArguments)
        n, D = at.n, at.D
        table, kept = carray(at.w, (n, D), np.float64), carray(at.kept, (n, 1), np.float64)
        inverse_alpha = carray(at.inverse_alpha, (n, 1), np.float64)
        rows, w = np.empty((1, WIDTH), np.intp)[0], zeros((D,))
        for first in range(0, n, WIDTH):
            for lane in range(WIDTH):
                rows[lane] = min(first + lane, n - 1)
            for j in range(D):
                w[j] = gather(table, rows, j)
            scatter(kept, rows, 0, project(w))
            _undo_power(w, gather(inverse_alpha, rows, 0), at.powered > 0)
            for j in range(D):
                scatter(table, rows, j, w[j])
        return 1

    return Compiled(entry)

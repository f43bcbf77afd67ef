"""The gap integral for one zero, in closed form.

Every gap integral takes ``q`` (k,) and the lower triangle of ``Q`` (k, k), scaled so that ``Q`` has
a unit diagonal. It returns ``log I`` and fills ``mean`` and the lower triangle of ``cov``.
"""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes
from pymc_zerocens.kernels.special import log, tail, tail_shift


@leaf
def one_gap(q: LaneArray, mean: LaneArray, cov: LaneArray) -> Lanes:
    """``log ∫ exp(q g − g² / 2) dg`` over ``g ≥ 0``."""
    mass, mean[0], cov[0, 0] = tail(q[0])
    return log(mass) + tail_shift(q[0])

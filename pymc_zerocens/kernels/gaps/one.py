"""The gap integral for one zero, in closed form."""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.lanes import Lanes
from pymc_zerocens.kernels.special import log_step, step


@leaf
def one_gap(gaps: Gaps) -> Lanes:
    """``log I``, with the moments."""
    inverse_mass, gaps.mean[0], gaps.cov[0, 0], gaps.d_psi[0] = step(gaps.q[0], gaps.psi[0])
    return log_step(gaps.q[0], gaps.psi[0], inverse_mass)

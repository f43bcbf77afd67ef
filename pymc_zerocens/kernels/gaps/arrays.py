"""What every gap integral reads and writes."""

from typing import NamedTuple

from pymc_zerocens.kernels.arena import cut_lanes
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray

_WORK_VECTORS = 27


class Gaps(NamedTuple):
    """An integral over the first ``k`` gaps returns ``log I``, and fills in what follows ``psi``.

    Attributes
    ----------
    q, Q
        Scaled so that ``Q`` has a unit diagonal. Matrices are read in their lower triangles.
    psi
        A gap has the weight ``1 − ψ + ψ 1[g ≥ 0]``.
    mean, cov
        The gaps' moments, which are the gradient of ``log I``.
    d_psi
        The gradient for ``psi``.
    work, spare
        Vectors and a matrix for the integral's own use.
    """

    q: LaneArray
    Q: LaneArray
    psi: LaneArray
    mean: LaneArray
    cov: LaneArray
    d_psi: LaneArray
    work: LaneArray
    spare: LaneArray


@leaf
def cut_gaps(at: int, k: int, length: int) -> tuple[Gaps, int]:
    """Arrays for ``k`` gaps, whose work vectors have at least ``length`` cells."""
    k |= 1  # with an even stride, a column's cells would compete for the same lines of the cache
    vectors, at = cut_lanes(at, (4, k))
    matrices, at = cut_lanes(at, (3, k, k))
    work, at = cut_lanes(at, (_WORK_VECTORS, max(k, length, 4)))
    q, psi, mean, d_psi = vectors[0], vectors[1], vectors[2], vectors[3]
    return Gaps(q, matrices[0], psi, mean, matrices[1], d_psi, work, matrices[2]), at

"""What every gap integral reads and writes."""

from typing import NamedTuple

from pymc_zerocens.kernels.build import allocating
from pymc_zerocens.kernels.lane_arrays import zeros
from pymc_zerocens.kernels.lanes import LaneArray

_WORK_VECTORS = 24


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


@allocating
def make_gaps(room: int, length: int) -> Gaps:
    """Arrays for up to ``room`` gaps, whose work vectors have at least ``length`` cells."""
    room |= 1  # with an even stride, a column's cells would compete for the same lines of the cache
    vectors, matrices = zeros((4, room)), zeros((3, room, room))
    work = zeros((_WORK_VECTORS, max(room, length, 4) | 1))
    return Gaps(
        vectors[0], matrices[0], vectors[1], vectors[2], matrices[1], vectors[3], work, matrices[2]
    )

"""The gap integral for three or more zeros, by expectation propagation (EP).

EP replaces each constraint ``gᵢ ≥ 0`` by a Gaussian site, chosen so that the Gaussian has the same
mean and variance of ``gᵢ`` as it would with the true constraint in that site's place. The
`skewness` module then corrects the result.
"""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    maximum,
    minimum,
    splat,
    sqrt,
)
from pymc_zerocens.kernels.skewness import add_skewness
from pymc_zerocens.kernels.special import log, tail, tail_shift

# `work` has this many rows, and two more for each zero.
WORK_VECTORS = 14
_TOLERANCE = 1e-6
_MAX_SWEEPS = 100
_LEAST_PRECISION = 1e-15
# Updates that shrink a variance by more than this have cancelled too many of its digits.
_MOST_SHRINKAGE = 1e-5
_MOST_ENTROPY = 1.5  # a standard normal has 1.42


@leaf
def _take_column(matrix: LaneArray, i: int, k: int, column: LaneArray) -> None:
    for j in range(k):
        column[j] = matrix[max(i, j), min(i, j)]


@leaf
def _update(
    matrix: LaneArray, i: int, k: int, column: LaneArray, weight: Lanes, scale: Lanes
) -> None:
    """Add ``weight · column columnᵀ``, and then set row and column ``i`` to ``scale · column``."""
    for j in range(k):
        factor = weight * column[j]
        for m in range(j + 1):
            matrix[j, m] += factor * column[m]
    for j in range(k):
        matrix[max(i, j), min(i, j)] = scale * column[j]


@leaf
def _negated_inverse(matrix: LaneArray, k: int, column: LaneArray) -> Lanes:
    """Sweep a matrix with a unit diagonal into minus its inverse; return its log-determinant."""
    log_det = splat(0.0)
    for i in range(k):
        _take_column(matrix, i, k, column)
        pivot = maximum(column[i], _LEAST_PRECISION)
        log_det += log(pivot)
        _update(matrix, i, k, column, -1.0 / pivot, 1.0 / pivot)
        matrix[i, i] = -1.0 / pivot
    return log_det


@leaf
def _from_sites(
    k: int, q: LaneArray, Q: LaneArray, mean: LaneArray, cov: LaneArray, work: LaneArray
) -> None:
    """Compute the Gaussian afresh, and the least variance that updates may take each gap to."""
    column, site_precision, site_shift, trusted, unit = work[0], work[1], work[2], work[5], work[6]
    for i in range(k):
        unit[i] = 1.0 / sqrt(1.0 + site_precision[i])
        for j in range(i):
            cov[i, j] = Q[i, j] * unit[i] * unit[j]
        cov[i, i] = splat(1.0)
    _negated_inverse(cov, k, column)
    for i in range(k):
        for j in range(i + 1):
            cov[i, j] = -cov[i, j] * unit[i] * unit[j]
        trusted[i] = _MOST_SHRINKAGE * cov[i, i]
    for i in range(k):
        mean[i] = splat(0.0)
        for j in range(k):
            mean[i] += cov[max(i, j), min(i, j)] * (q[j] + site_shift[j])


@leaf
def many_gaps(
    k: int, q: LaneArray, Q: LaneArray, mean: LaneArray, cov: LaneArray, work: LaneArray
) -> Lanes:
    """An approximation to ``log I``, with the moments that are its exact gradient."""
    column, site_precision, site_shift, root, z = work[0], work[1], work[2], work[3], work[4]
    trusted, rho, spare = work[5], work[WORK_VECTORS:], work[WORK_VECTORS + k :]

    for i in range(k):
        site_precision[i] = site_shift[i] = splat(0.0)
    _from_sites(k, q, Q, mean, cov, work)

    for _ in range(_MAX_SWEEPS):
        change = splat(0.0)
        for i in range(k):
            _take_column(cov, i, k, column)
            precision = 1.0 / column[i]
            # The cavity is the marginal without its own site. Deep in a tail that subtraction would
            # cancel, so it is read from row i of Q. Its precision cannot exceed Qᵢᵢ = 1.
            cavity, shift = splat(0.0), q[i]
            for j in range(k):
                cavity += Q[max(i, j), min(i, j)] * column[j]
                shift -= Q[max(i, j), min(i, j)] * mean[j]
            cavity = minimum(maximum(cavity * precision, _LEAST_PRECISION), 1.0)
            shift += cavity * mean[i]
            root[i] = 1.0 / sqrt(cavity)
            z[i] = shift * root[i]
            _mass, unit_mean, unit_variance = tail(z[i])
            new_mean, new_variance = unit_mean * root[i], unit_variance * root[i] * root[i]
            site_precision[i] = 1.0 / new_variance - cavity
            site_shift[i] = new_mean / new_variance - shift

            move, ratio = (new_mean - mean[i]) * precision, new_variance * precision
            change = maximum(change, move * (new_mean - mean[i]) + (ratio - 1.0) * (ratio - 1.0))
            for j in range(k):
                mean[j] += move * column[j]
            mean[i] = new_mean
            _update(cov, i, k, column, (ratio - 1.0) * precision, ratio)
            margin = splat(0.0)
            for j in range(k):
                trusted[j] = maximum(trusted[j], _MOST_SHRINKAGE * cov[j, j])
                margin = minimum(margin, cov[j, j] - trusted[j])
            if any_lane(margin < 0.0):
                _from_sites(k, q, Q, mean, cov, work)
        if not any_lane(change > _TOLERANCE * _TOLERANCE):
            break

    # log I is the expected exponent plus the entropy: each gap's own, less what they share.
    value, sd = splat(0.0), site_shift
    for i in range(k):
        scaled = mean[i] / root[i]
        mass, _mean, _variance = tail(z[i])
        own = tail_shift(z[i]) + log(mass) - z[i] * scaled
        own += 0.5 * (scaled * scaled + cov[i, i] / (root[i] * root[i]))
        # At the fixed point, no truncated normal has more entropy than the whole one.
        value += minimum(own, _MOST_ENTROPY) + log(root[i])
        value += mean[i] * q[i] - 0.5 * (mean[i] * mean[i] + cov[i, i])
        sd[i] = sqrt(cov[i, i])
        for j in range(i):
            value -= Q[i, j] * (mean[i] * mean[j] + cov[i, j])
        for j in range(i + 1):
            spare[i, j] = rho[i, j] = rho[j, i] = cov[i, j] / (sd[i] * sd[j])
    value += 0.5 * _negated_inverse(spare, k, column)
    return value + add_skewness(k, z, sd, rho, mean, cov, work[5:], spare)

"""The leading correction to expectation propagation, with its exact gradient.

EP matches two moments of each gap and misses their skewness ``s``. Expanding the true integral
about EP's Gaussian, whose correlations are ``ρ``, gives

    log I ≈ log I_EP + C,    C = Σ_{i<j} sᵢ sⱼ ρᵢⱼ³ / 6.

``C`` also depends on ``q`` and ``Q`` through EP's fixed point, so its gradient needs the adjoint of
the fixed-point equations. The gradient is handed back as a change in the gaps' moments, which keeps
``∂ log I / ∂q = E[g]`` and ``∂ log I / ∂Q = −E[g gᵀ] / 2`` exact for the corrected value.

With the gaps standardised, ``dC = cᵀ dm + ⟨G, dΣ⟩`` while the sites are held still.

EP's equations are those of a stationary point, so they are their own adjoint. The same linear
system therefore takes a Newton step from sites that have not quite settled, at no further cost.
"""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.gaps.sites import Cumulants
from pymc_zerocens.kernels.lanes import (
    LaneArray,
    Lanes,
    absolute,
    all_lanes,
    any_lane,
    maximum,
    splat,
    sqrt,
    where,
)
from pymc_zerocens.kernels.linalg import dot, two_dots

# Rows of the work array. The two `EXTRA` are the adjoint, and hold its start on entry. The two
# `DRIFT` are how far each marginal's mean and variance have moved since its site's update.
EXTRA_1, EXTRA_2, DRIFT_1, DRIFT_2, _SD, _F, _SKEW, _KURTOSIS, _C, _PULL = range(10)
_D_MEAN, _D_VARIANCE, _D_SKEW, _ROW, _DRIVE_1, _DRIVE_2, FIRST_UNUSED = range(10, 17)
# A hurdle's sites can cycle, so after some sweeps they take half steps.
MAX_SWEEPS, UNDAMPED_SWEEPS = 60, 12
_UNSOLVED = 1e-2


@leaf
def set_shape(
    work: LaneArray, i: int, cumulants: Cumulants, moving: Lanes, corrected: Lanes
) -> None:
    """Standardise a gap's cumulants. Its skewness follows ``f`` = mean / sd, where ``moving``."""
    m, v, third, fourth, d_m, d_v, d_third = cumulants
    unit = 1.0 / sqrt(v)
    square = unit * unit
    f, skew, kurtosis = m * unit, third * unit * square, fourth * square * square
    slope = where(moving, (kurtosis - 1.5 * skew * skew) / (1.0 - 0.5 * f * skew), 0.0)
    d_m, d_v = d_m * unit, d_v * square
    work[_F, i], work[_SKEW, i], work[_KURTOSIS, i], work[_C, i] = f, skew, kurtosis, slope
    work[_D_MEAN, i], work[_D_VARIANCE, i] = d_m, d_v
    work[_D_SKEW, i] = d_third * unit * square - 1.5 * skew * d_v - slope * (d_m - 0.5 * f * d_v)
    if not all_lanes(corrected):
        for row in (EXTRA_1, EXTRA_2, DRIFT_1, DRIFT_2, _F, _SKEW, _KURTOSIS, _C, _D_SKEW):
            work[row, i] = where(corrected, work[row, i], 0.0)


@leaf
def correction(k: int, gaps: Gaps) -> Lanes:
    """Return ``C``, and turn ``cov`` into ``ρ``."""
    rho, work = gaps.cov, gaps.work
    sd, s, pull, unit = work[_SD], work[_SKEW], work[_PULL], work[_ROW]
    value = splat(0.0)
    for i in range(k):
        sd[i] = sqrt(rho[i, i])
        unit[i] = 1.0 / sd[i]
        work[DRIFT_1, i] *= unit[i]
        own = splat(0.0)
        for j in range(i):
            rho[i, j] = rho[j, i] = r = rho[i, j] * unit[i] * unit[j]
            cube = r * r * r * (1 / 6)
            own += s[j] * cube
            pull[j] += s[i] * cube
        rho[i, i], pull[i] = splat(1.0), own
        value += s[i] * own
    return value


@leaf
def _adjoint(k: int, rho: LaneArray, work: LaneArray, d_psi: LaneArray, tolerance: float) -> None:
    """The sites respond to any change, which adds the `EXTRA` to ``c`` and to ``G``'s diagonal."""
    s, extra1, extra2, response = work[_SKEW], work[EXTRA_1], work[EXTRA_2], work[_ROW]
    change = splat(0.0)
    for sweep in range(MAX_SWEEPS):
        change = splat(0.0)
        for i in range(k):
            first, second = work[_DRIVE_1, i] - extra1[i], work[_DRIVE_2, i] - extra2[i]
            for j in range(k):
                first += rho[i, j] * extra1[j]
                second += rho[i, j] * rho[i, j] * extra2[j]
            new1, new2 = s[i] * second, 0.5 * (s[i] * first + work[_KURTOSIS, i] * second)
            if sweep >= UNDAMPED_SWEEPS:
                new1, new2 = 0.5 * (new1 + extra1[i]), 0.5 * (new2 + extra2[i])
            change = maximum(change, absolute(new1 - extra1[i]) + absolute(new2 - extra2[i]))
            extra1[i], extra2[i] = new1, new2
            response[i] = first * work[_D_MEAN, i] + second * work[_D_VARIANCE, i]
        if not any_lane(change > tolerance):
            break
    solved = change < _UNSOLVED
    for i in range(k):
        extra1[i], extra2[i] = where(solved, extra1[i], 0.0), where(solved, extra2[i], 0.0)
        d_psi[i] += where(solved, response[i], 0.0) + work[_PULL, i] * work[_D_SKEW, i]


@leaf
def correct_moments(k: int, gaps: Gaps, tolerance: float) -> Lanes:
    """After `correction`, put ``cov`` back and add the gradient of ``C``.

    Return what the Newton step adds to the value.
    """
    rho, X, work = gaps.cov, gaps.spare, gaps.work
    sd, s, c, pull, row = work[_SD], work[_SKEW], work[_C], work[_PULL], work[_ROW]
    drive1, drive2 = work[_DRIVE_1], work[_DRIVE_2]
    for i in range(k):
        c[i] *= pull[i]
    for i in range(k):
        quarter = 0.25 * s[i]
        for j in range(k):
            row[j] = quarter * s[j] * rho[i, j] * rho[i, j]
        row[i] = -1.5 * s[i] * pull[i] - 0.5 * work[_F, i] * c[i]
        for half in range((k + 1) // 2):  # X = ρ G
            j, m = 2 * half, min(2 * half + 1, k - 1)
            X[j, i], X[m, i] = two_dots(k, row, rho, j, m)
    for i in range(k):
        drive1[i] = work[DRIFT_1, i] + dot(k, rho[i], c)
        drive2[i] = 0.5 * work[DRIFT_2, i] + dot(k, rho[i], X[i])
    _adjoint(k, rho, work, gaps.d_psi, tolerance)

    value = splat(0.0)
    for i in range(k):
        a, b = work[DRIFT_1, i], work[DRIFT_2, i]
        value += a * (work[EXTRA_1, i] + c[i] - 0.5 * (a + s[i] * b))
        value += b * (work[EXTRA_2, i] - 0.5 * work[_F, i] * c[i])
        value -= b * b * (0.25 + 0.125 * work[_KURTOSIS, i])
        drive1[i] = move = drive1[i] - a + dot(k, rho[i], work[EXTRA_1])
        gaps.mean[i] += sd[i] * move
    for i in range(k - 1, -1, -1):  # each row of ρ is overwritten after its last use
        for j in range(k):
            row[j] = 2.0 * (X[i, j] + rho[i, j] * work[EXTRA_2, j])
        for half in range(i // 2 + 1):
            j, m = i - 2 * half, max(i - 2 * half - 1, 0)
            a, b = two_dots(k, row, rho, j, m)
            rho[i, j], rho[i, m] = (
                sd[i] * sd[j] * (a + rho[i, j] - drive1[i] * drive1[j]),
                sd[i] * sd[m] * (b + rho[i, m] - drive1[i] * drive1[m]),
            )
    return value

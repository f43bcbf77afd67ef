"""The leading correction to expectation propagation, with its exact gradient.

EP matches each gap's mean and variance, and misses its skewness ``s``. With ``ρ`` the correlations
of EP's Gaussian, the first term that this loses is (Opper, Paquet and Winther, 2013)

    log I ≈ log I_EP + C,    C = Σ_{i<j} sᵢ sⱼ ρᵢⱼ³ / 6.

The gradient of ``C`` is handed back as a change in the gaps' moments, so that
``∂ log I / ∂q = E[g]`` and ``∂ log I / ∂Q = −E[g gᵀ] / 2`` hold for the corrected value too.

Call `set_shape` for each of the ``k`` gaps, then `correction`, and then `correct_moments` if the
gradient is wanted. Vectors are (k,) and matrices (k, k), in units of each gap's standard deviation.
Each entry is a `Lanes`: one number for each of the table's rows that run side by side. The symbols
are those of "The correction for skewness" in docs/internals.md.
"""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.gaps.sites import Cumulants
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, all_lanes, any_lane, splat, sqrt, where
from pymc_zerocens.kernels.linalg import dot

# Rows of the work array. The adjoint variables a and b, which hold their start on entry:
ADJOINT_1, ADJOINT_2 = 0, 1
# How far each marginal's mean, and its variance in proportion, have moved since its site's update:
DRIFT_1, DRIFT_2 = 2, 3
# Each gap's standard deviation, f = mean / sd, s and κ; then c, and ∂C/∂s:
_SD, _F, _SKEW, _KURTOSIS, _C, _BY_SKEW = range(4, 10)
# The slopes in ψ of a gap's mean and variance, and of s at a fixed f; scratch; the right-hand sides
# of the adjoint equations:
_D_MEAN, _D_VARIANCE, _D_SKEW, _ROW, _SIDE_1, _SIDE_2, FIRST_UNUSED = range(10, 17)
# A hurdle's sites can cycle, so after some sweeps they take half steps.
MAX_SWEEPS, UNDAMPED_SWEEPS = 60, 12
# An adjoint that still changes by this much has diverged, and is left out.
_UNSOLVED = 1e-2


@leaf
def set_shape(
    work: LaneArray, i: int, cumulants: Cumulants, moving: Lanes, corrected: Lanes
) -> None:
    """Store gap ``i``'s skewness ``s`` and excess kurtosis ``κ``, and how ``s`` can change.

    For a given weight, ``s`` is a function of ``f`` = mean / sd alone. Shifting the cavity moves
    each cumulant by the next one, so ``ds/df = (κ − 3 s² / 2) / (1 − f s / 2)``. That goes in the
    row of ``c``. It is 0 where a gap is not ``moving``: so deep in its tail that its shape is held
    fixed. Lanes that are not ``corrected`` get zeros, and so plain EP.
    """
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
        for row in (ADJOINT_1, ADJOINT_2, DRIFT_1, DRIFT_2, _F, _SKEW, _KURTOSIS, _C, _D_SKEW):
            work[row, i] = where(corrected, work[row, i], 0.0)


@leaf
def correction(k: int, gaps: Gaps) -> Lanes:
    """Return ``C``, and store ``∂C/∂sᵢ = Σ_{j≠i} sⱼ ρᵢⱼ³ / 6``.

    ``gaps.cov`` becomes ``ρ``, in both triangles.
    """
    rho, work = gaps.cov, gaps.work
    sd, s, by_skew, unit = work[_SD], work[_SKEW], work[_BY_SKEW], work[_ROW]
    value = splat(0.0)
    for i in range(k):
        sd[i] = sqrt(rho[i, i])
        unit[i] = 1.0 / sd[i]
        work[DRIFT_1, i] *= unit[i]
        cubes = splat(0.0)
        for j in range(i):
            rho[i, j] = rho[j, i] = r = rho[i, j] * unit[i] * unit[j]
            cube = r * r * r * (1 / 6)
            cubes += s[j] * cube
            by_skew[j] += s[i] * cube
        rho[i, i], by_skew[i] = splat(1.0), cubes
        value += s[i] * cubes
    return value


@leaf
def _adjoint(k: int, rho: LaneArray, work: LaneArray, d_psi: LaneArray, tolerance: float) -> None:
    """Solve for ``a`` and ``b``, which carry the sites' response to a change in ``q`` or ``Q``.

        aᵢ = sᵢ vᵢ,                 u = ρ (c + a) − a,
        bᵢ = (sᵢ uᵢ + κᵢ vᵢ) / 2,    v = diag(ρ (G + diag b) ρ) − b.

    ``u`` and ``v`` are ``first`` and ``second`` below, and their terms without ``a`` and ``b`` are
    the `_SIDE` rows. Gauss–Seidel sweeps converge where EP's own do. ``u`` and ``v`` are also the
    slopes of ``C`` in a gap's tilted mean and variance, which gives its gradient for ``ψ``.
    """
    s, a, b, response = work[_SKEW], work[ADJOINT_1], work[ADJOINT_2], work[_ROW]
    change = splat(0.0)
    for sweep in range(MAX_SWEEPS):
        change = splat(0.0)
        for i in range(k):
            first, second = work[_SIDE_1, i] - a[i], work[_SIDE_2, i] - b[i]
            for j in range(k):
                first += rho[i, j] * a[j]
                second += rho[i, j] * rho[i, j] * b[j]
            new1, new2 = s[i] * second, 0.5 * (s[i] * first + work[_KURTOSIS, i] * second)
            if sweep >= UNDAMPED_SWEEPS:
                new1, new2 = 0.5 * (new1 + a[i]), 0.5 * (new2 + b[i])
            change = max(change, abs(new1 - a[i]) + abs(new2 - b[i]))
            a[i], b[i] = new1, new2
            response[i] = first * work[_D_MEAN, i] + second * work[_D_VARIANCE, i]
        if not any_lane(change > tolerance):
            break
    solved = change < _UNSOLVED
    for i in range(k):
        a[i], b[i] = where(solved, a[i], 0.0), where(solved, b[i], 0.0)
        d_psi[i] += where(solved, response[i], 0.0) + work[_BY_SKEW, i] * work[_D_SKEW, i]


@leaf
def correct_moments(k: int, gaps: Gaps, tolerance: float) -> Lanes:
    """After `correction`, turn ``ρ`` back into ``gaps.cov``, with the gradient of ``C`` added.

    While the sites are held still, ``dC = cᵀ dm + ⟨G, dΣ⟩``, where

        cᵢ = ∂C/∂sᵢ · dsᵢ/dfᵢ,    Gᵢⱼ = sᵢ sⱼ ρᵢⱼ² / 4,    Gᵢᵢ = −3 sᵢ ∂C/∂sᵢ / 2 − fᵢ cᵢ / 2.

    `_adjoint` adds the sites' response. Then the mean moves by ``δ = ρ (c + a)``, and the
    covariance becomes ``ρ + 2 ρ (G + diag b) ρ − δ δᵀ``.

    The same equations, with the drift added to their right-hand sides, take a Newton step from
    sites that have not quite settled. The result is what that step adds to ``log I``.
    """
    rho, X, work = gaps.cov, gaps.spare, gaps.work
    sd, s, c, by_skew, row = work[_SD], work[_SKEW], work[_C], work[_BY_SKEW], work[_ROW]
    side1, side2 = work[_SIDE_1], work[_SIDE_2]
    for i in range(k):
        c[i] *= by_skew[i]
    for i in range(k):  # row i of G
        quarter = 0.25 * s[i]
        for j in range(k):
            row[j] = quarter * s[j] * rho[i, j] * rho[i, j]
        row[i] = -1.5 * s[i] * by_skew[i] - 0.5 * work[_F, i] * c[i]
        for j in range(k):  # X = ρ G
            X[j, i] = dot(k, row, rho[j])
    for i in range(k):
        side1[i] = work[DRIFT_1, i] + dot(k, rho[i], c)
        side2[i] = 0.5 * work[DRIFT_2, i] + dot(k, rho[i], X[i])
    _adjoint(k, rho, work, gaps.d_psi, tolerance)

    value, delta = splat(0.0), side1
    for i in range(k):  # the Newton step's gain, to second order in the drifts dm and dv; and δ
        dm, dv = work[DRIFT_1, i], work[DRIFT_2, i]
        value += dm * (work[ADJOINT_1, i] + c[i] - 0.5 * (dm + s[i] * dv))
        value += dv * (work[ADJOINT_2, i] - 0.5 * work[_F, i] * c[i])
        value -= dv * dv * (0.25 + 0.125 * work[_KURTOSIS, i])
        delta[i] = move = side1[i] - dm + dot(k, rho[i], work[ADJOINT_1])
        gaps.mean[i] += sd[i] * move
    for i in range(k - 1, -1, -1):  # each row of ρ is overwritten after its last use
        for j in range(k):
            row[j] = 2.0 * (X[i, j] + rho[i, j] * work[ADJOINT_2, j])
        for j in range(i, -1, -1):
            rho[i, j] = sd[i] * sd[j] * (dot(k, row, rho[j]) + rho[i, j] - delta[i] * delta[j])
    return value

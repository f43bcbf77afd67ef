"""The gap integral for three or more zeros, by expectation propagation (EP).

EP replaces each gap's weight by a Gaussian site ``exp(ν g − τ g² / 2)``, chosen so that the
Gaussian has the same mean and variance of that gap as it would with the true weight in that site's
place. The `skewness` module then corrects the result.

A hurdle's weight is not log-concave, so its site may have a negative precision. In a rare row with
several modes, such sites never settle. That row starts again with none allowed to be negative, and
goes without the correction. Its value is then rougher, and its gradient is not exact.

Where ``n`` is not None, the first gap has the weight ``gⁿ⁻¹``, and its ``d_psi`` is for ``n``.
"""

import math

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.gaps.free import LEAST_PRECISION, eliminate, restore
from pymc_zerocens.kernels.gaps.sites import (
    DEEPEST,
    log_power,
    power,
    power_cumulants,
    step_cumulants,
)
from pymc_zerocens.kernels.gaps.skewness import (
    ADJOINT_1,
    ADJOINT_2,
    DRIFT_1,
    DRIFT_2,
    FIRST_UNUSED,
    MAX_SWEEPS,
    UNDAMPED_SWEEPS,
    correct_moments,
    correction,
    set_shape,
)
from pymc_zerocens.kernels.lane_arrays import load, store
from pymc_zerocens.kernels.lanes import WIDTH, Lanes, all_lanes, any_lane, splat, sqrt, where
from pymc_zerocens.kernels.special import log, log_step, step

# Rows of the work array: the sites, their cavities, the results of `step`, and scratch.
_TAU, _NU, _Z, _ROOT, _MASS, _MEAN, _VARIANCE, _PRECISION, _TRUSTED, _COLUMN = range(
    FIRST_UNUSED, FIRST_UNUSED + 10
)
_KEPT = (_TAU, _NU, ADJOINT_1, ADJOINT_2)
KEPT_FOR_EACH_GAP = len(_KEPT)
# Sweeps end when no marginal has drifted by more than this, in standard deviations. With the
# moments comes a Newton step, which leaves about the cube of the drift in the value.
_VALUE_TOLERANCE, _COLD_TOLERANCE, _WARM_TOLERANCE = 1e-7, 1e-4, 1e-2
# Updates that shrink a variance by more than this have cancelled too many of its digits.
_MOST_SHRINKAGE = 1e-5
# Beyond this precision, taking a site away from its marginal would cancel too.
_MOST_PRECISION = 1e5
_MOST_RESIDUAL = 1e-3
_MOST_ENTROPY = 1.5  # nothing with a unit variance has more than the normal's 1.42


@leaf
def _from_sites(k: int, gaps: Gaps) -> Lanes:
    """Compute the Gaussian afresh; return ``log det cov``."""
    A, work, b = gaps.spare, gaps.work, gaps.work[_COLUMN]
    for i in range(k):
        for j in range(i):
            A[i, j] = gaps.Q[i, j]
        A[i, i], b[i] = 1.0 + work[_TAU, i], gaps.q[i] + work[_NU, i]
    log_det = eliminate(0, k, b, A)[1]
    restore(0, k, b, A, gaps.mean, gaps.cov)
    for i in range(k):
        work[_TRUSTED, i] = _MOST_SHRINKAGE * gaps.cov[i, i]
    return log_det


@leaf
def _deep_cavity(k: int, i: int, gaps: Gaps) -> tuple[Lanes, Lanes]:
    """A cavity's precision and shift, read from row ``i`` of ``Q`` so that no site enters."""
    lost, shift = splat(0.0), gaps.q[i]
    for j in range(k):
        if j != i:
            a, b = max(i, j), min(i, j)
            lost -= gaps.Q[a, b] * gaps.cov[a, b]
            shift -= gaps.Q[a, b] * gaps.mean[j]
    lost /= gaps.cov[i, i]
    return 1.0 - lost, shift - lost * gaps.mean[i]


@leaf
def _update(k: int, i: int, n: Lanes | None, gaps: Gaps, damped: bool, widest: Lanes) -> Lanes:
    """Update one site. Return the ratio of its marginal's variances, after and before."""
    mean, cov, work, column = gaps.mean, gaps.cov, gaps.work, gaps.work[_COLUMN]
    tau, nu, old_mean, precision = work[_TAU, i], work[_NU, i], mean[i], 1.0 / cov[i, i]
    left = precision - tau
    cavity = min(max(left, LEAST_PRECISION), 1.0)  # at most Qᵢᵢ
    shift = (cavity + tau) * old_mean - nu
    if any_lane(precision > _MOST_PRECISION):
        left, shift = _deep_cavity(k, i, gaps)
        cavity = min(max(left, LEAST_PRECISION), 1.0)
        shift += (cavity - left) * old_mean
    work[_ROOT, i] = root = 1.0 / sqrt(cavity)
    work[_Z, i] = z = shift * root
    work[_MASS, i], m, v, gaps.d_psi[i] = step(z, gaps.psi[i])
    if n is not None:  # noqa: SIM102 (numba drops the branch only if this test stands alone)
        if i == 0:
            m, v = power(z, n)
    work[_MEAN, i], work[_VARIANCE, i] = m, v = m, min(v, widest)
    new_mean, ratio = m * root, v * root * root * precision
    work[_PRECISION, i] = new_precision = cavity / v
    proper = (left > 0.0) | (widest < math.inf)
    if damped or not all_lanes(proper):  # a site with no cavity waits for the others to move
        share = where(proper, 0.5 if damped else 1.0, 0.0)
        pulled = share * new_mean * new_precision + (1.0 - share) * old_mean * precision
        new_precision = share * new_precision + (1.0 - share) * precision
        new_mean, ratio = pulled / new_precision, precision / new_precision
    work[_TAU, i] = where(proper, new_precision - cavity, tau)
    work[_NU, i] = where(proper, new_mean * new_precision - shift, nu)

    move, weight = (new_mean - old_mean) * precision, (ratio - 1.0) * precision
    for j in range(k):
        column[j] = covariance = cov[max(i, j), min(i, j)]
        mean[j] += move * covariance
        factor = weight * covariance
        for a in range(j + 1):
            cov[j, a] += factor * column[a]
    return ratio


@leaf
def _has_strayed(k: int, gaps: Gaps) -> Lanes:
    """Whether the mean is not the one that the sites give.

    Negative sites can leave no proper Gaussian for a while. The updates then carry a huge rounding
    error in the mean, which lies so far from every bound that it looks settled.
    """
    mean, work, excess = gaps.mean, gaps.work, splat(0.0)
    for i in range(k):
        residual = (1.0 + work[_TAU, i]) * mean[i] - gaps.q[i] - work[_NU, i]
        for j in range(i):
            residual += gaps.Q[i, j] * mean[j]
        for j in range(i + 1, k):
            residual += gaps.Q[j, i] * mean[j]
        size = 1.0 + abs(gaps.q[i]) + abs(work[_NU, i])
        excess = max(excess, abs(residual) - _MOST_RESIDUAL * size)
    return excess > 0.0


@leaf
def _settle(
    k: int, n: Lanes | None, gaps: Gaps, tolerance: float, widest: Lanes
) -> tuple[Lanes, Lanes]:
    """Sweep until the sites settle. Return ``log det cov``, and the largest squared drift."""
    work, log_det, product = gaps.work, splat(0.0), splat(1.0)
    trusted, stale, drift = work[_TRUSTED], True, splat(0.0)
    for sweep in range(MAX_SWEEPS):
        for i in range(k):
            if stale:
                log_det, product = _from_sites(k, gaps), splat(1.0)
            ratio = _update(k, i, n, gaps, sweep >= UNDAMPED_SWEEPS, widest)
            product *= ratio
            abrupt = (ratio < _MOST_SHRINKAGE) | (ratio > 1.0 / _MOST_SHRINKAGE)
            stale = any_lane(abrupt | (product < 1e-200) | (product > 1e200))
        drift = margin = splat(0.0)
        for i in range(k):
            variance, precision = gaps.cov[i, i], work[_PRECISION, i]
            work[DRIFT_1, i] = a = gaps.mean[i] - work[_MEAN, i] * work[_ROOT, i]
            work[DRIFT_2, i] = b = variance * precision - 1.0
            drift = max(drift, a * a * precision + b * b)
            trusted[i] = max(trusted[i], _MOST_SHRINKAGE * variance)
            margin = min(margin, variance - trusted[i])
        stale = stale or any_lane(margin < 0.0)
        if sweep == MAX_SWEEPS - 1 or not (stale or any_lane(drift > tolerance * tolerance)):
            astray = _has_strayed(k, gaps)
            drift, stale = where(astray, 1.0, drift), any_lane(astray)
            if not stale:
                break
    return log_det + log(product), drift


@leaf
def _value(k: int, n: Lanes | None, gaps: Gaps, log_det: Lanes) -> Lanes:
    """The expected exponent plus the entropy: each gap's own, less what they share.

    It is stationary in the sites and in their cavities, so its error is the square of theirs.
    """
    mean, cov, work = gaps.mean, gaps.cov, gaps.work
    value = 0.5 * log_det
    for i in range(k):
        z, psi, unit = work[_Z, i], gaps.psi[i], 1.0 / work[_ROOT, i]
        m, v = mean[i] * unit, cov[i, i] * unit * unit
        term = log_step(z, psi, work[_MASS, i] * sqrt(v)) + m * (0.5 * m - z) + 0.5 * v
        term = min(term, _MOST_ENTROPY)
        if n is not None:  # noqa: SIM102
            if i == 0:
                term, slope = log_power(z, n)
                term += m * (0.5 * m - z) + 0.5 * (v - log(v)) - (n - 1.0) * log(unit)
                gaps.d_psi[0] = slope - log(unit)
        value += term
        value += mean[i] * gaps.q[i] - 0.5 * (mean[i] * mean[i] + cov[i, i])
        for j in range(i):
            value -= gaps.Q[i, j] * (mean[i] * mean[j] + cov[i, j])
    return value


@leaf
def _set_shapes(k: int, n: Lanes | None, gaps: Gaps, corrected: Lanes) -> None:
    work = gaps.work
    for i in range(k):
        z, psi = work[_Z, i], gaps.psi[i]
        mass, m, v = work[_MASS, i], work[_MEAN, i], work[_VARIANCE, i]
        held = max(z, DEEPEST)
        if any_lane(z < DEEPEST):
            mass, m, v, _slope = step(held, psi)
        cumulants = step_cumulants(held, psi, mass, m, v)
        if n is not None:  # noqa: SIM102
            if i == 0:
                cumulants = power_cumulants(z, n)
        set_shape(work, i, cumulants, z > DEEPEST, corrected)


@leaf
def many_gaps(k: int, n: Lanes | None, gaps: Gaps, kept: np.ndarray, with_moments: bool) -> Lanes:
    """An approximation to ``log I``, with the moments that are its exact gradient.

    If ``kept`` has room, it holds ``k`` and the sites from one call, as the start of the next.
    """
    work, has_room = gaps.work, len(kept) >= (1 + len(_KEPT) * k) * WIDTH
    warm, widest, last = has_room and kept[0] == k, splat(math.inf), False
    while True:
        for a in range(len(_KEPT)):
            for i in range(k):
                work[_KEPT[a], i] = load(kept, 1 + a * k + i) if warm else splat(0.0)
        tolerance = _WARM_TOLERANCE if warm else _COLD_TOLERANCE
        tolerance = tolerance if with_moments else _VALUE_TOLERANCE
        log_det, drift = _settle(k, n, gaps, tolerance, widest)
        settled = drift + 0.0 * (log_det + gaps.mean[0]) < _WARM_TOLERANCE**2  # false for NaN
        if last or all_lanes(settled):
            break
        if not warm:
            widest, last = where(settled, math.inf, 1.0), True
        warm = False
    value = _value(k, n, gaps, log_det)
    _set_shapes(k, n, gaps, settled & (widest > 1.0))
    value += correction(k, gaps)
    if with_moments:
        value += correct_moments(k, gaps, 0.1 * tolerance)
    if has_room:
        # A start that is not finite would stay so, and spoil every later call.
        kept[0] = k if all_lanes(abs(value) < math.inf) and not last else 0
        for a in range(len(_KEPT)):
            for i in range(k):
                store(kept, 1 + a * k + i, work[_KEPT[a], i])
    return value

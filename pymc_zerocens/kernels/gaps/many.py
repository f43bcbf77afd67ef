"""The gap integral for three or more zeros, by expectation propagation (EP).

EP replaces each gap's weight by a Gaussian site ``exp(ν g − τ g² / 2)``, chosen so that the
Gaussian has the same mean and variance of that gap as it would with the true weight in that site's
place. The `skewness` module then corrects the result.

Where ``n`` is not None, the first gap has the weight ``gⁿ⁻¹``, and its ``d_psi`` is for ``n``.
"""

import math
from typing import Any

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
    EXTRA_1,
    EXTRA_2,
    FIRST_UNUSED,
    correct_moments,
    correction,
    set_shape,
)
from pymc_zerocens.kernels.lane_arrays import load, store
from pymc_zerocens.kernels.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from pymc_zerocens.kernels.special import log, log_step, step

# Rows of the work array: the sites, their cavities, the results of `step`, and scratch.
_TAU, _NU, _Z, _ROOT, _MASS, _MEAN, _VARIANCE, _TRUSTED, _COLUMN = range(
    FIRST_UNUSED, FIRST_UNUSED + 9
)
_KEPT = (_TAU, _NU, EXTRA_1, EXTRA_2)
KEPT_FOR_EACH_GAP = len(_KEPT)
# A sweep that moves no marginal by more than this many standard deviations is the last.
_COLD_TOLERANCE, _WARM_TOLERANCE = 1e-6, 1e-5
_MAX_SWEEPS = 100
# A hurdle's sites are not log-concave and can cycle. After this many sweeps they take half steps.
_UNDAMPED_SWEEPS = 20
# Updates that shrink a variance by more than this have cancelled too many of its digits.
_MOST_SHRINKAGE = 1e-5


@leaf
def _from_sites(k: int, gaps: Gaps) -> Lanes:
    """Compute the Gaussian afresh; return ``log det cov``, or NaN if the sites allow none."""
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
def _update(k: int, i: int, n: Any, gaps: Gaps, damped: bool) -> tuple[Lanes, Lanes]:
    """Update one site. Return the squared change in its marginal, and the ratio of variances."""
    mean, cov, work, column = gaps.mean, gaps.cov, gaps.work, gaps.work[_COLUMN]
    tau, nu, old_mean, precision = work[_TAU, i], work[_NU, i], mean[i], 1.0 / cov[i, i]
    cavity = minimum(maximum(precision - tau, LEAST_PRECISION), 1.0)  # at most Qᵢᵢ
    shift = (cavity + tau) * old_mean - nu
    work[_ROOT, i] = root = 1.0 / sqrt(cavity)
    work[_Z, i] = z = shift * root
    work[_MASS, i], m, v, gaps.d_psi[i] = step(z, gaps.psi[i])
    if n is not None:  # noqa: SIM102 (numba drops the branch only if this test stands alone)
        if i == 0:
            m, v = power(z, n)
    work[_MEAN, i], work[_VARIANCE, i] = m, v
    new_mean, ratio, new_precision = m * root, v * root * root * precision, cavity / v
    if damped:
        pulled = new_mean * new_precision + old_mean * precision
        new_precision = 0.5 * (new_precision + precision)
        new_mean, ratio = 0.5 * pulled / new_precision, precision / new_precision
    work[_TAU, i], work[_NU, i] = new_precision - cavity, new_mean * new_precision - shift

    move, weight = (new_mean - old_mean) * precision, (ratio - 1.0) * precision
    for j in range(k):
        column[j] = own = cov[max(i, j), min(i, j)]
        mean[j] += move * own
        factor = weight * own
        for a in range(j + 1):
            cov[j, a] += factor * column[a]
    return move * (new_mean - old_mean) + (ratio - 1.0) * (ratio - 1.0), ratio


@leaf
def _settle(k: int, n: Any, gaps: Gaps, tolerance: float) -> Lanes:
    """Sweep until the sites settle; return ``log det cov``."""
    log_det, product, trusted = _from_sites(k, gaps), splat(1.0), gaps.work[_TRUSTED]
    for sweep in range(_MAX_SWEEPS):
        change = margin = splat(0.0)
        for i in range(k):
            moved, ratio = _update(k, i, n, gaps, sweep >= _UNDAMPED_SWEEPS)
            change, product = maximum(change, moved), product * ratio
            if any_lane((ratio < _MOST_SHRINKAGE) | (product < 1e-200) | (product > 1e200)):
                log_det, product = _from_sites(k, gaps), splat(1.0)
        if not any_lane(change > tolerance * tolerance):
            break
        for i in range(k):
            trusted[i] = maximum(trusted[i], _MOST_SHRINKAGE * gaps.cov[i, i])
            margin = minimum(margin, gaps.cov[i, i] - trusted[i])
        if any_lane(margin < 0.0):
            log_det, product = _from_sites(k, gaps), splat(1.0)
    return log_det + log(product)


@leaf
def _value(k: int, n: Any, gaps: Gaps, log_det: Lanes) -> Lanes:
    """The expected exponent plus the entropy: each gap's own, less what they share.

    It is stationary in the sites and in their cavities, so its error is the square of theirs.
    """
    mean, cov, work = gaps.mean, gaps.cov, gaps.work
    value = 0.5 * log_det
    for i in range(k):
        z, psi, unit = work[_Z, i], gaps.psi[i], 1.0 / work[_ROOT, i]
        m, v = mean[i] * unit, cov[i, i] * unit * unit
        # At the fixed point, no distribution has more entropy than the normal with its variance.
        own = log_step(z, psi, work[_MASS, i]) + m * (0.5 * m - z) + 0.5 * v
        own = minimum(own, 1.0 + 0.5 * maximum(v, 1.0))
        if n is not None:  # noqa: SIM102
            if i == 0:
                own, slope = log_power(z, n)
                own += m * (0.5 * m - z) + 0.5 * v - (n - 1.0) * log(unit)
                gaps.d_psi[0] = slope - log(unit)
        value += own - 0.5 * log(v)
        value += mean[i] * gaps.q[i] - 0.5 * (mean[i] * mean[i] + cov[i, i])
        for j in range(i):
            value -= gaps.Q[i, j] * (mean[i] * mean[j] + cov[i, j])
    return value


@leaf
def _set_shapes(k: int, n: Any, gaps: Gaps) -> None:
    work = gaps.work
    for i in range(k):
        z, psi = work[_Z, i], gaps.psi[i]
        mass, m, v = work[_MASS, i], work[_MEAN, i], work[_VARIANCE, i]
        held = maximum(z, DEEPEST)
        if any_lane(z < DEEPEST):
            mass, m, v, _slope = step(held, psi)
        cumulants = step_cumulants(held, psi, mass, m, v)
        if n is not None:  # noqa: SIM102
            if i == 0:
                cumulants = power_cumulants(z, n)
        set_shape(work, i, cumulants, z > DEEPEST)


@leaf
def many_gaps(k: int, n: Any, gaps: Gaps, kept: np.ndarray, with_moments: bool) -> Lanes:
    """An approximation to ``log I``, with the moments that are its exact gradient.

    If ``kept`` has room, it holds ``k`` and the sites from one call, as the start of the next.
    """
    work, has_room = gaps.work, len(kept) >= (1 + len(_KEPT) * k) * WIDTH
    warm = has_room and kept[0] == k
    while True:
        for a in range(len(_KEPT)):
            for i in range(k):
                work[_KEPT[a], i] = load(kept, 1 + a * k + i) if warm else splat(0.0)
        tolerance = _WARM_TOLERANCE if warm else _COLD_TOLERANCE
        value = _value(k, n, gaps, _settle(k, n, gaps, tolerance))
        _set_shapes(k, n, gaps)
        value += correction(k, gaps)
        if with_moments:
            correct_moments(k, gaps, 0.1 * tolerance)
        check = value + gaps.mean[0]
        settled = not any_lane(where((check > -math.inf) & (check < math.inf), 0, 1) > 0)
        if settled or not warm:
            break
        warm = False
    if has_room:
        kept[0] = k * settled
        for a in range(len(_KEPT)):
            for i in range(k):
                store(kept, 1 + a * k + i, work[_KEPT[a], i])
    return value

"""Expectation propagation over the zeros' sites, one after another."""

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, any_lane, splat, sqrt, where
from pymc_zerocens.kernels.low_rank.gaussian import Axes, add_outer, marginal
from pymc_zerocens.kernels.special import (
    DEEPEST_EXPONENT,
    ROOT_TWO_PI,
    exp,
    fraction,
    fraction_series,
    log,
)

# The rows of a block's work array, each with an entry for each part. `SEEN` is the mean of z when
# its site was last updated, and `D_PSI` the slope of a zero's term in its chance of presence.
B, IS_ZERO, PSI, TAU, NU, SEEN, D_PSI, N_ROWS = range(8)
_MAX_SWEEPS = 200
# A hurdle's sites are not log-concave and can cycle. After this many sweeps they take half steps.
_UNDAMPED_SWEEPS = 20
_LEAST_CAVITY = 1e-12
# This is the innermost loop, and an approximate integral needs only ten digits of the Mills ratio.
_SERIES = fraction_series(1, 17)


@leaf
def _zero_term(z: Lanes, psi: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """``1 − ψ + ψ Φ(z)`` as ``e^exponent / inverse``, and its log's slopes in ``z`` and ``ψ``.

    The values are ``exponent, inverse, slope, −d slope / dz, slope in ψ``.
    """
    t, half_square = abs(z), -0.5 * z * z
    ratio = t + fraction(t, _SERIES)
    height = exp(half_square) * (1 / ROOT_TWO_PI)
    above = where(z > 0.0, height, ratio - height)  # (1 − Φ) times the ratio
    deep = (z < 0.0) & (psi > 1.0 - 1e-16)
    scaled = 1.0 / where(z > 0.0, ratio - psi * height, (1.0 - psi) * ratio + psi * height)
    inverse = scaled * ratio
    slope = psi * height * inverse
    exponent = where(deep, min(half_square - DEEPEST_EXPONENT, 0.0), 0.0)
    return exponent, inverse, slope, min(slope * (z + slope), 1.0), -above * scaled


@leaf
def _sweep(
    axes: Axes, a: np.ndarray, work: LaneArray, mean: LaneArray, cov: LaneArray, column: LaneArray,
    step: float, least_bend: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:  # fmt: skip
    """Update each site. Return the sites' own terms, the log of what the determinant of ``cov``
    was multiplied by, and the summed squares of the marginals' standardised changes.
    """
    value, change, shrinkage, product = splat(0.0), splat(0.0), splat(1.0), splat(1.0)
    for j in range(len(a)):
        is_zero = work[IS_ZERO, j] > 0.0
        if not any_lane(is_zero):
            continue
        tau, nu = where(is_zero, work[TAU, j], 0.0), work[NU, j]
        centre, variance = marginal(axes, a, j, work[B, j], mean, cov, column)
        # The cavity's variance is variance / rest, and its mean is pulled / rest.
        rest, pulled = max(1.0 - tau * variance, _LEAST_CAVITY), centre - nu * variance
        unit = 1.0 / sqrt(rest * (rest + variance))
        psi = where(is_zero, work[PSI, j], 0.0)  # which leaves a non-zero part's site alone
        exponent, inverse, slope, bend, work[D_PSI, j] = _zero_term(pulled * unit, psi)
        slope, bend = slope * unit, max(bend, least_bend) * unit * unit * rest
        kept = max(1.0 - bend * variance, _LEAST_CAVITY)
        gain = 1.0 / kept
        d_tau = step * (bend * rest * gain - tau)
        d_nu = step * ((slope * rest + bend * pulled) * gain - nu)
        ratio = 1.0 / (1.0 + d_tau * variance)
        move, narrow = (d_nu - d_tau * centre) * ratio, d_tau * ratio

        work[TAU, j] += d_tau
        work[NU, j] = nu + d_nu
        work[SEEN, j] = centre + move * variance
        for k in range(len(axes)):
            mean[k] += move * column[k]
        add_outer(axes, cov, column, -narrow)
        shrinkage *= ratio
        change += variance * (move * move + narrow * narrow * variance)

        value += exponent + 0.5 * variance * rest * slope * slope
        product *= inverse * sqrt(kept)
        if any_lane(product > 1e20) or any_lane(product < 1e-20):
            value, product = value - log(product), splat(1.0)
    return value - log(product), log(shrinkage), change


@leaf
def propagate(
    axes: Axes, a: np.ndarray, work: LaneArray, mean: LaneArray, cov: LaneArray, column: LaneArray,
    tolerance: float, least_bend: Lanes,
) -> Lanes:  # fmt: skip
    """Sweep until the sites settle. With ``least_bend`` at 0, none has a negative precision.

    Return the log of the integral, less ``(log det cov − ‖f‖²) / 2`` for the first ``cov`` and the
    last ``f``, and without the non-zero parts' constants. It is stationary in the sites and in
    their cavities, so its error is the square of theirs.
    """
    of_sites, log_shrinkage = splat(0.0), splat(0.0)
    for sweep in range(_MAX_SWEEPS):
        step = 1.0 if sweep < _UNDAMPED_SWEEPS else 0.5
        of_sites, shrunk, change = _sweep(axes, a, work, mean, cov, column, step, least_bend)
        log_shrinkage += shrunk
        if not any_lane(change > tolerance * tolerance):
            break
    for j in range(len(a)):
        centre = work[B, j]
        for k in range(len(axes)):
            centre += mean[k] * a[j, k]
        seen = where(work[IS_ZERO, j] > 0.0, work[SEEN, j], 0.0)
        of_sites += (centre - seen) * (work[NU, j] - 0.5 * work[TAU, j] * (centre + seen))
    return of_sites + 0.5 * log_shrinkage

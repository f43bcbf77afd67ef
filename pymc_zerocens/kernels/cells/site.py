"""One open cell: the moments of its factor times its cavity, and the site that matches them.

The row's Gaussian knows the cell's size ``max(z, 0)`` and its Poisson rate ``z^(1/α)`` only by
their regressions on ``z``. What these leave, ``r``, tilts the cell by

    λᵀr + (z − m) cᵀr + rᵀ W r / 2 + κ 1[z > 0],

the slope of the free energy in the cell's distribution. ``λ`` has the two multipliers, ``W`` their
covariance, and ``c`` their regression on ``z``. The side where the part is zero or absent is then
normal. The positive side takes Gauss and Legendre's rule, between ends at which it has fallen far.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, any_lane, splat, sqrt, where
from pymc_zerocens.kernels.special import exp, log, log_step, quick_exp, quick_log, step


def _on_unit_interval(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.array([(nodes + 1) / 2, weights / 2])


# With these, the variance of a normal is right to 2 parts in 10,000.
_FALL = 10.0
GAUSS_RULE = _on_unit_interval(*np.polynomial.legendre.leggauss(12))
GRID_RULE = np.array([(np.arange(at.N_GRID) + 0.5) / at.N_GRID, np.full(at.N_GRID, 1 / at.N_GRID)])
# A rate under this does not move the mode of a count of zero.
_LOG_SMALL_RATE = -6.0
_MOST_NEWTON_STEPS = 60
# Floors, as shares of the marginal's precision and of the cavity's, that keep each side proper.
_LEAST_CAVITY, _LEAST_SIDE = 1e-6, 0.02


class Tilt(NamedTuple):
    """``level + x (slope + bend x) + r (by_rate + cross x + rate_bend r)`` on the positive side.

    There ``x = z − mean``, and ``r = unit · rate − usual − trend · x``.
    """

    mean: Lanes
    level: Lanes
    slope: Lanes
    bend: Lanes
    by_rate: Lanes
    cross: Lanes
    rate_bend: Lanes
    unit: Lanes
    usual: Lanes
    trend: Lanes


class Window(NamedTuple):
    """The positive side's ends, and a point near its mode with the ``rate`` there.

    The log-density is measured from ``base + peak``, where ``base`` is the factor's at that point.
    """

    low: Lanes
    high: Lanes
    near: Lanes
    rate: Lanes
    base: Lanes
    peak: Lanes


@leaf
def _tilted(tilt: Tilt, z: Lanes, rate: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The tilt less its level, with ``x`` and ``r``."""
    x = z - tilt.mean
    r = tilt.unit * rate - tilt.usual - tilt.trend * x
    value = x * (tilt.slope + tilt.bend * x)
    return value + r * (tilt.by_rate + tilt.cross * x + tilt.rate_bend * r), x, r


@leaf
def _reach(slope: Lanes, curvature: Lanes) -> Lanes:
    """The Δ at which ``slope Δ + curvature Δ² / 2`` is the fall."""
    return 2 * _FALL / (slope + sqrt(slope * slope + 2 * _FALL * curvature))


@leaf
def _normal_window(tilt: Tilt, limit: Lanes) -> Window:
    curvature = -2.0 * tilt.bend
    free = tilt.mean + tilt.slope / curvature
    mode = min(max(free, 0.0), limit)
    reach = _reach(abs(free - mode) * curvature, curvature)
    low, high, zero = max(mode - reach, 0.0), min(mode + reach, limit), splat(0.0)
    return Window(low, high, zero, zero, zero, _tilted(tilt, mode, zero)[0])


@leaf
def _poisson_window(
    tilt: Tilt, count: Lanes, is_count: Lanes, alpha: Lanes, least: Lanes, work: LaneArray, j: int
) -> Window:
    """Newton's method finds the mode and the upper end, from where they last were."""
    inverse = 1.0 / alpha
    power, smallest = count * inverse, where(count > 0.0, 1e-30, quick_exp(_LOG_SMALL_RATE * alpha))
    pull = max(is_count - tilt.by_rate * tilt.unit, 0.05 * is_count)
    near = max(work[at.MODE, j], smallest)
    for _ in range(_MOST_NEWTON_STEPS):
        # The log-density is about power · log z + linear · z − curvature · z² / 2.
        log_near, per_near = log(near), 1.0 / near
        rate = is_count * exp(log_near * inverse)
        rise = rate * inverse * per_near
        _, x, r = _tilted(tilt, near, rate)
        r_slope = tilt.unit * rise - tilt.trend
        slope = tilt.slope + 2.0 * tilt.bend * x + tilt.cross * r - is_count * rise
        slope += r_slope * (tilt.by_rate + tilt.cross * x + 2.0 * tilt.rate_bend * r)
        normal = max(-2.0 * (tilt.bend + r_slope * (tilt.cross + tilt.rate_bend * r_slope)), least)
        wall = pull * rise * (inverse - 1.0) * per_near
        curvature = normal + wall
        linear = slope + curvature * near
        root = sqrt(linear * linear + 4.0 * curvature * power)
        rises = linear > 0.0
        mode = where(rises, linear + root, 4.0 * power) / where(
            rises, 2.0 * curvature, 2.0 * (root - linear) + 1e-300
        )
        moved = max(where(is_count > 0.0, min(mode, near * (1.0 + 2.0 * alpha)), mode), smallest)
        steep = normal + power * per_near * per_near
        gap = moved - near
        is_far = (gap * gap * (steep + wall) > 0.02) | (moved < mode)
        if not any_lane(is_far):
            break
        near = where(is_far, moved, near)
    work[at.MODE, j] = moved
    shift = (mode - near) * per_near
    at_mode = max(rate + rise * (mode - near), 0.0)
    peak = _tilted(tilt, mode, at_mode)[0] + power * shift * (1.0 - 0.5 * shift) + rate - at_mode

    # Below the mode, the rate's curvature fades as e^(−w) − 1 + w ≈ w² / (2 + w) does.
    fading = max(inverse - 2.0, 0.0) * per_near
    ratio = _FALL * fading * fading / (wall + 1e-300)
    w = min(0.5 * ratio + sqrt(ratio * (0.25 * ratio + 2.0)), fading * sqrt(2 * _FALL / steep))
    low = max(mode - sqrt(2 * _FALL / (steep + 2.0 * wall / (2.0 + min(w, 1e30)))), 0.0)

    reach = work[at.REACH, j]
    reach = where(reach > 0.0, reach, _reach(where(mode > 0.0, 0.0, -linear), steep + wall))
    for _ in range(_MOST_NEWTON_STEPS):
        z = mode + reach
        logs = quick_log(z * per_near)
        there = rate * quick_exp(min(logs * inverse, 100.0))
        value, x, r = _tilted(tilt, z, there)
        fall = max(peak - (value + power * logs + rate - there), 1e-3)
        elasticity = max(min(1.0 + reach / z * inverse * there / fall, 30.0), 2.0)
        miss = quick_log(fall * (1 / _FALL))
        change = max(min(miss / elasticity, 1.0), -0.7)
        reach *= (2.0 - change) / (2.0 + change)
        if not any_lane(abs(miss) > 0.2):
            break
    work[at.REACH, j] = reach
    return Window(low, mode + reach, near, rate, power * log_near - rate, peak)


@leaf
def _positive_side(
    tilt: Tilt, window: Window, power: Lanes, inverse_alpha: Lanes, has_rates: bool,
    rule: np.ndarray, record: LaneArray,
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:  # fmt: skip
    """The mass, and the means of x, x², r, x r and r²."""
    width = window.high - window.low
    mass = x1 = x2 = r1 = xr = r2 = splat(0.0)
    per_near = 1.0 / window.near
    for k in range(rule.shape[1]):
        z = window.low + rule[0, k] * width
        factor, rate = -window.peak, splat(0.0)
        if has_rates:
            logs = quick_log(z * per_near)
            rate = window.rate * quick_exp(min(logs * inverse_alpha, 100.0))
            factor += power * logs + (window.rate - rate)
        value, x, r = _tilted(tilt, z, rate)
        record[at.OUT_GRID + k] = weight = rule[1, k] * quick_exp(value + factor)
        by_x, by_r = weight * x, weight * r
        mass, x1, x2 = mass + weight, x1 + by_x, x2 + by_x * x
        r1, xr, r2 = r1 + by_r, xr + by_r * x, r2 + by_r * r
    unit = 1.0 / mass
    return mass * width, x1 * unit, x2 * unit, r1 * unit, xr * unit, r2 * unit


@leaf
def update_site(
    work: LaneArray, j: int, row: LaneArray, shared: LaneArray, refined: Lanes, has_rates: bool,
    rule: np.ndarray, record: LaneArray,
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:  # fmt: skip
    """Match slot ``j``. ``shared`` is the covariance of the scale and the two multipliers.

    Return its term of the free energy, the square of its standardised change, and the covariance
    of what its regressions leave. ``record`` gets the marginal.
    """
    is_open, cell, mean = work[at.IS_OPEN, j] > 0.0, work[at.CELL, j], work[at.MEAN, j]
    size, size_slope = work[at.SIZE, j], work[at.SIZE_SLOPE, j]
    rate, rate_slope = work[at.RATE, j], work[at.RATE_SLOPE, j]
    size_pull, rate_pull, tau = row[at.SIZE_PULL], row[at.RATE_PULL], work[at.TAU, j]

    # 1. The cavity, and the tilt's coefficients.
    precision = 1.0 / where(is_open, work[at.VARIANCE, j], 1.0)
    cavity = where(is_open, max(precision - tau, _LEAST_CAVITY * precision), 1.0)
    pulled = size_pull * size_slope + rate_pull * rate_slope
    slope = pulled - work[at.SLOPE, j]
    with_size = with_rate = splat(0.0)
    for a in range(3):
        with_size += work[at.SOLVED + a, j] * shared[a, 1]
        with_rate += work[at.SOLVED + a, j] * shared[a, 2]
    with_size, with_rate = refined * with_size * precision, refined * with_rate * precision
    w_size, w_both = refined * shared[1, 1], refined * shared[1, 2]
    w_rate = refined * min(shared[2, 2], 0.0)
    per_part = 1.0 / row[at.N_POSITIVE]
    spare = row[at.POSITIVE_VARIANCE] * per_part + work[at.CHANCE, j] - 0.5
    for_positive = per_part * (1.0 + per_part * spare)

    # 2. The positive side, where the size leaves left + rest · x.
    left, rest = mean - size, 1.0 - size_slope
    is_count = where(cell > -0.5, 1.0, 0.0) if has_rates else splat(0.0)
    count = is_count * cell
    bend = rest * (with_size + 0.5 * w_size * rest) - 0.5 * cavity
    least = _LEAST_SIDE * cavity
    tilt = Tilt(
        mean, for_positive + left * (size_pull + 0.5 * w_size * left),
        slope + rest * (size_pull + w_size * left) + with_size * left,
        where(is_count > 0.0, bend, min(bend, -0.5 * least)),
        rate_pull + w_both * left, with_rate + w_both * rest, 0.5 * w_rate,
        is_count * row[at.PIN_UNIT], rate, rate_slope,
    )  # fmt: skip
    if has_rates:
        window = _poisson_window(tilt, count, is_count, row[at.ALPHA], least, work, j)
    else:
        window = _normal_window(tilt, max(-cell, 0.0))
    inverse_alpha = 1.0 / row[at.ALPHA]
    mass, x1, x2, r1, xr, r2 = _positive_side(
        tilt, window, count * inverse_alpha, inverse_alpha, has_rates, rule, record
    )
    log_positive = tilt.level + window.base + window.peak
    mean_tilt = tilt.level + tilt.slope * x1 + tilt.bend * x2
    mean_tilt += tilt.by_rate * r1 + tilt.cross * xr + tilt.rate_bend * r2

    # 3. The other side, where the size leaves −size − size_slope · x, and the rate likewise.
    size_force = size_pull - w_size * size - w_both * rate
    rate_force = rate_pull - w_both * size - w_rate * rate
    level = -0.5 * (size * (size_pull + size_force) + rate * (rate_pull + rate_force))
    linear = slope - size_force * size_slope - rate_force * rate_slope
    linear -= with_size * size + with_rate * rate
    curvature = cavity + size_slope * (2.0 * with_size - w_size * size_slope)
    curvature += rate_slope * (2.0 * (with_rate - w_both * size_slope) - w_rate * rate_slope)
    curvature = max(curvature, least)
    sd = 1.0 / sqrt(curvature)
    depth = -(mean * curvature + linear) * sd
    psi = where(count > 0.0, 1.0, work[at.PSI, j])
    inverse_mass, gap, gap_variance, psi_slope = step(depth, psi)
    log_other = level - mean * (linear + 0.5 * curvature * mean)
    log_other += log_step(depth, psi, inverse_mass / sd)
    y1 = -mean - sd * gap
    y2 = y1 * y1 + sd * sd * gap_variance

    # 4. Their mixture.
    kept = where(work[at.CHANCE, j] > 0.5, 1e3, -1e3)
    lead = where(row[at.KEEPS_SIDES] > 0.0, kept, log_positive - log_other)
    lead = where((psi > 0.0) & (mass > 0.0), lead, -1e3)
    leads = (count > 0.0) | (lead > 0.0)
    small = where(count > 0.0, 0.0, quick_exp(-abs(lead)))
    positive = mass * where(leads, 1.0, small)
    whole = psi * positive + where(leads, small, 1.0)
    positive /= whole
    chance = psi * positive
    other = max(1.0 - chance, 0.0) * where(count > 0.0, 0.0, 1.0)
    work[at.D_PSI, j] = positive + other * psi_slope
    y1, y2 = other * y1, other * y2
    mean_tilt = chance * mean_tilt + other * level + linear * y1 - 0.5 * curvature * y2
    x1, x2, r1, xr, r2 = chance * x1, chance * x2, chance * r1, chance * xr, chance * r2

    # The means of what the size (s) and the rate (r) leave, and of their products with x.
    move = x1 + y1
    variance = x2 + y2 - move * move
    s_here, sx_here = left * chance + rest * x1, left * x1 + rest * x2
    s_there, sx_there = size * other + size_slope * y1, size * y1 + size_slope * y2
    r_there, rx_there = rate * other + rate_slope * y1, rate * y1 + rate_slope * y2
    s_mean, r_mean = s_here - s_there, r1 - r_there
    s_cov, r_cov = sx_here - sx_there - s_mean * move, xr - rx_there - r_mean * move
    s_square = left * s_here + rest * sx_here + size * s_there + size_slope * sx_there
    product = left * r1 + rest * xr + size * r_there + size_slope * rx_there
    r_square = r2 + rate * r_there + rate_slope * rx_there
    matched = 1.0 / variance
    s_turn, r_turn = s_cov * matched, r_cov * matched

    # 5. The new site, or a step towards it. One whose moments are not finite stays as it is.
    new_tau, at_mean = matched - cavity, cavity * move - slope + pulled
    new_tau = where((row[at.IS_REFINED] > 0.0) | (new_tau > 0.0), new_tau, 0.0)
    change = new_tau - tau
    value = where(leads, log_positive, log_other) + 0.5 * log(whole * whole * matched) - mean_tilt
    value += size_pull * (size + size_slope * move + s_mean)
    value += rate_pull * (rate + rate_slope * move + r_mean)
    moves, share = is_open & (abs(value + change) < math.inf), row[at.DAMPING]
    new_slope = at_mean + new_tau * move
    work[at.TAU, j] = tau = where(moves, tau + share * (new_tau - tau), tau)
    work[at.SLOPE, j] += where(moves, share * (new_slope - work[at.SLOPE, j]), 0.0)
    work[at.SIZE, j] += where(moves, share * (s_mean - s_turn * move), 0.0)
    work[at.RATE, j] += where(moves, share * (r_mean - r_turn * move), 0.0)
    work[at.SIZE_SLOPE, j] += where(moves, share * s_turn, 0.0)
    work[at.RATE_SLOPE, j] += where(moves, share * r_turn, 0.0)
    work[at.CHANCE, j] = where(moves, chance, work[at.CHANCE, j])
    value += 0.5 * (tau * (variance - move * move) - 1.0) - at_mean * move

    record[at.OUT_LOW], record[at.OUT_HIGH] = window.low, window.high
    record[at.OUT_CENTRE], record[at.OUT_SD] = -depth * sd, sd
    change *= variance
    return (
        where(is_open, value, 0.0),
        where(is_open, move * move * precision + 0.5 * change * change, 0.0),
        where(moves, s_square - s_mean * s_mean - s_cov * s_turn, 0.0),
        where(moves, product - s_mean * r_mean - s_cov * r_turn, 0.0),
        where(moves, r_square - r_mean * r_mean - r_cov * r_turn, 0.0),
    )

"""The gap integral for two zeros, to about 1e-9.

Most rows take Plackett's formula, which integrates the bivariate normal's density over its
correlation. That cancels far in a tail, and needs many nodes for a correlation near ±1. Those rows
take the second gap in closed form, and the first by quadrature.

What is left after the second gap is log-concave in the first, ``t``, with curvature between
``1 − r²`` and 1 for the off-diagonal ``r``. Newton's method finds its peak and the two points where
it has fallen by ``_DEPTH``. Gauss–Legendre rules cover that range in two panels.
"""

import math

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.gaps.mixture import (
    NEITHER,
    coupling,
    mix_moments,
    set_both,
    set_leader,
    weigh,
)
from pymc_zerocens.kernels.lanes import Lanes, all_lanes, any_lane, splat, sqrt, where
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI, exp, log, normal, tail, tail_shift

_DEPTH = 22.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The curvature changes only while the second gap's z-score is below this. When |r| is near 1 the
# change is a sharp knee beside a long flat region, so a panel ends there.
_KNEE = 5.0
_MAX_STEPS = 60
_NEAR_NODES, _NEAR_WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_CORRELATION, _LEAST_CHANCE = 0.92, 1e-6


@leaf
def _outer(t: Lanes, a: Lanes, b: Lanes, r: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The log-integrand at ``t``, its slope, and its curvature with the sign changed."""
    z = b - r * t
    mass, mean, variance = tail(z)
    value = t * (a - 0.5 * t) + tail_shift(z) + log(mass)
    return value, a - t - r * mean, 1.0 - r * r * variance


@leaf
def _edge(t: Lanes, level: Lanes, a: Lanes, b: Lanes, r: Lanes) -> Lanes:
    """From a point outside the bulk, move in until the log-integrand reaches ``level``."""
    for _ in range(_MAX_STEPS):
        value, slope, _curvature = _outer(t, a, b, r)
        short = level - value
        t += where(short > 0.0, short / slope, 0.0)
        if not any_lane(short > 0.5 + 1e-12 * abs(level)):
            break
    return t


@leaf
def _both_bounded(gaps: Gaps) -> Lanes:
    """``log I`` and the moments by quadrature, for ``ψ = 1``."""
    a, b, r, mean, cov = gaps.q[0], gaps.q[1], coupling(gaps), gaps.mean, gaps.cov
    flattest = 1.0 - r * r

    peak = max(a - r * max(b, 0.0), 0.0)
    top = slope = splat(0.0)
    for _ in range(_MAX_STEPS):
        top, slope, curvature = _outer(peak, a, b, r)
        step = max(slope / curvature, -peak)
        if not any_lane(abs(step * slope) > 1e-4):
            break
        peak += step

    z0 = b - r * peak
    mass0, centre, _variance = tail(z0)
    shift0 = tail_shift(z0)
    # Far in a tail, rounding in the log-integrand would otherwise carry an end past the peak.
    level = top - _DEPTH - 1e-14 * (abs(top) + shift0 + peak * peak)

    # A parabola with the least curvature lies above the log-integrand, so its ends are outside.
    root = sqrt(slope * slope + 2.0 * _DEPTH * flattest)
    right = where(slope < 0.0, 2.0 * _DEPTH / (root - slope), (root + slope) / flattest)
    high = _edge(peak + right, level, a, b, r)
    low = _edge(max(peak - (root - slope) / flattest, 0.0), level, a, b, r)
    knee = (b - _KNEE) / r
    middle = where((knee > low) & (knee < high), knee, 0.5 * (low + high))

    # Moments are summed about the peak, so that the variances do not cancel.
    s = s1 = s2 = s11 = s12 = s22 = splat(0.0)
    for panel in range(2):
        start, stop = (low, middle) if panel == 0 else (middle, high)
        half = 0.5 * (stop - start)
        for i in range(len(_NODES)):
            u = (start - peak) + half * (1.0 + _NODES[i])
            z = z0 - r * u
            mass, inner, variance = tail(z)
            rise = u * (a - peak - 0.5 * u) + (tail_shift(z) - shift0)
            weight = _WEIGHTS[i] * half * mass * exp(min(rise, 100.0))
            v = inner - centre
            s += weight
            s1 += weight * u
            s2 += weight * v
            s11 += weight * u * u
            s12 += weight * u * v
            s22 += weight * (v * v + variance)
    u, v = s1 / s, s2 / s
    mean[0], mean[1] = peak + u, centre + v
    cov[0, 0], cov[1, 0], cov[1, 1] = s11 / s - u * u, s12 / s - u * v, s22 / s - v * v
    return top + log(s / mass0)


@leaf
def _far(gaps: Gaps) -> Lanes:
    """The same for any ``ψ``: a mixture over which of the gaps are bounded."""
    q, r = gaps.q, coupling(gaps)
    variance = 1.0 / (1.0 - r * r)
    sd = sqrt(variance)
    set_both(gaps, _both_bounded(gaps))
    for i in range(2):
        z, other = (q[i] - r * q[1 - i]) * sd, q[1 - i]
        mass, m, v = tail(z)
        base = 0.5 * other * other + HALF_LOG_TWO_PI
        set_leader(gaps, 1 + i, i, base + tail_shift(z) + log(mass * sd), m * sd, v * variance)
    set_leader(gaps, NEITHER, 1, base + 0.5 * z * z + HALF_LOG_TWO_PI + log(sd), z * sd, variance)
    value = weigh(gaps)
    mix_moments(gaps)
    return value


@leaf
def _dependence(h: Lanes, k: Lanes, rho: Lanes, root: Lanes) -> Lanes:
    """``Φ₂(h, k; ρ) − Φ(h) Φ(k)``, as an integral over ``t`` where ``ρ = 2 t / (1 + t²)``."""
    half, value = 0.5 * rho / (1.0 + root), splat(0.0)
    squares, product = 0.5 * (h * h + k * k), h * k
    for i in range(len(_NEAR_NODES)):
        t = half * (1.0 + _NEAR_NODES[i])
        plus, minus = 1.0 + t * t, (1.0 - t * t) * (1.0 - t * t)
        scale = 1.0 / (plus * minus)
        height = exp((2.0 * t * product - squares * plus) * (plus * plus * scale))
        value += _NEAR_WEIGHTS[i] * height * (minus * scale)
    return value * half * (1 / math.pi)


@leaf
def two_gaps(gaps: Gaps) -> Lanes:
    """``log I``, with the moments."""
    q, a, b, mean, cov, rho = gaps.q, gaps.psi[0], gaps.psi[1], gaps.mean, gaps.cov, -gaps.Q[1, 0]
    root = sqrt(1.0 - rho * rho)
    sd = 1.0 / root
    h, k = (q[0] + rho * q[1]) * sd, (q[1] + rho * q[0]) * sd
    (height_h, below_h), (height_k, below_k) = normal(h), normal(k)
    both = _dependence(h, k, rho, root)
    own_h, own_k = (1.0 - a) + a * below_h, (1.0 - b) + b * below_k
    chance = own_h * own_k + a * b * both
    near = (chance > _LEAST_CHANCE) & (abs(rho) < _MOST_CORRELATION)
    far = splat(0.0) if all_lanes(near) else _far(gaps)

    # Given that one gap is 0, the other's z-score is its own q.
    scale, (corner, past_h), past_k = 1.0 / chance, normal(q[1]), normal(q[0])[1]
    edge_h = a * height_h * ((1.0 - b) + b * past_h) * scale
    edge_k = b * height_k * ((1.0 - a) + a * past_k) * scale
    corner *= a * b * root * height_h * scale
    x, y, variance = edge_h + rho * edge_k, edge_k + rho * edge_h, sd * sd
    edge_h, edge_k = h * edge_h, k * edge_k
    mean[0], mean[1] = where(near, (h + x) * sd, mean[0]), where(near, (k + y) * sd, mean[1])
    first = 1.0 - edge_h + rho * (corner - rho * edge_k) - x * x
    second = 1.0 - edge_k + rho * (corner - rho * edge_h) - y * y
    shared = rho * (1.0 - edge_h - edge_k) + corner - x * y
    cov[0, 0] = where(near, first * variance, cov[0, 0])
    cov[1, 1] = where(near, second * variance, cov[1, 1])
    cov[1, 0] = where(near, shared * variance, cov[1, 0])
    gaps.d_psi[0] = where(near, ((below_h - 1.0) * own_k + b * both) * scale, gaps.d_psi[0])
    gaps.d_psi[1] = where(near, ((below_k - 1.0) * own_h + a * both) * scale, gaps.d_psi[1])
    value = 0.5 * (h * h + q[1] * q[1]) + 2 * HALF_LOG_TWO_PI + log(chance * sd)
    return where(near, value, far)

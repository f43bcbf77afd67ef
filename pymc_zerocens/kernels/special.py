"""Elementary functions and the normal tail, without branches, for ``Lanes``."""

import math

import numpy as np
from scipy.special import erfcx

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import Lanes, exponent, floor, power_of_two, splat, where

ROOT_TWO_PI = math.sqrt(2 * math.pi)
HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LOG_TWO = math.log(2)
# The series stop where the next term is below rounding on the reduced range.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))
_QUICK_EXP_SERIES, _QUICK_ATANH_SERIES = _EXP_SERIES[:8], _ATANH_SERIES[:4]
_POWER_ATANH_SERIES = _ATANH_SERIES[:6]
# Abramowitz and Stegun's formula 26.2.19, good to 1.5e-7. Beyond so many sds a chance is 0.
_CDF_SERIES = 1.0, 0.049867347, 0.0211410061, 0.0032776263, 3.80036e-5, 4.88906e-5, 5.383e-6, 0.0
_FARTHEST = 9.0
_TAIL_SCALE = 4.0
DEEPEST_EXPONENT = -600.0


def fraction_series(level: int, degree: int) -> tuple[float, ...]:
    """Interpolate ``(t + 4) cⱼ(t)`` over all ``t ≥ 0``, as a polynomial in ``(t − 4) / (t + 4)``.

    The Mills ratio is ``1 / (t + c₁)``, with ``cⱼ = j / (t + cⱼ₊₁)``; ``level`` is ``j``, 1 or 2.
    From ``c₂`` upwards, that gives the tail's mass, mean and variance with no cancellation.
    """

    def scaled(s: np.ndarray) -> np.ndarray:
        t = _TAIL_SCALE * (1 + s) / (1 - s)
        deep = np.zeros_like(t)
        for j in range(500, level - 1, -1):
            deep = j / (t + deep)
        # The fraction converges slowly below 1, where nothing cancels yet.
        near = np.minimum(t, 1.0)
        first = 2 / (ROOT_TWO_PI * erfcx(near / math.sqrt(2))) - near
        direct = first if level == 1 else 1 / first - near
        return (t + _TAIL_SCALE) * np.where(t < 1, direct, deep)

    series = np.polynomial.Chebyshev.interpolate(scaled, degree).coef
    return tuple(np.polynomial.chebyshev.cheb2poly(series).tolist())


_TAIL_SERIES = fraction_series(2, 25)


@leaf
def _polynomial(x: Lanes, series: tuple[float, ...]) -> Lanes:
    """Horner's rule on an even number of terms, in two chains that run at once."""
    square = x * x
    even = odd = splat(0.0)
    for i in range(len(series) // 2):
        even = even * square + series[len(series) - 2 * i - 2]
        odd = odd * square + series[len(series) - 2 * i - 1]
    return even + x * odd


@leaf
def _exp(x: Lanes, series: tuple[float, ...]) -> Lanes:
    x = min(max(x, DEEPEST_EXPONENT), 700.0)
    n = floor(x * (1 / _LOG_TWO) + 0.5)
    return _polynomial(x - n * _LOG_TWO, series) * power_of_two(n)


@leaf
def exp(x: Lanes) -> Lanes:
    """The exponential, held between e⁻⁶⁰⁰ and e⁷⁰⁰ to keep clear of slow subnormal numbers."""
    return _exp(x, _EXP_SERIES)


@leaf
def quick_exp(x: Lanes) -> Lanes:
    """`exp` to eight digits, and to more near 0."""
    return _exp(x, _QUICK_EXP_SERIES)


@leaf
def _log(x: Lanes, series: tuple[float, ...]) -> Lanes:
    n = exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(-n)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return n * _LOG_TWO + s * _polynomial(s * s, series)


@leaf
def log(x: Lanes) -> Lanes:
    """The logarithm of a positive, finite number; NaN for any other."""
    return where(x > 0.0, _log(x, _ATANH_SERIES), math.nan)


@leaf
def quick_log(x: Lanes) -> Lanes:
    """That of a number that is known to be positive, to seven digits, and to more near 1."""
    return _log(x, _QUICK_ATANH_SERIES)


@leaf
def quick_power(x: Lanes, power: Lanes) -> Lanes:
    """``x^power`` for ``x`` in (0, 1], to eight digits, and held above e⁻⁶⁰⁰."""
    return quick_exp(power * _log(x, _POWER_ATANH_SERIES))


@leaf
def quick_normal_cdf(z: Lanes) -> Lanes:
    """``Φ(z)`` to 1.5e-7, which is enough for an average of chances."""
    t = abs(z)
    base = _polynomial(min(t, _FARTHEST), _CDF_SERIES)
    for _ in range(4):
        base *= base
    beyond = where(t < _FARTHEST, 0.5 / base, 0.0)
    return where(z > 0.0, 1.0 - beyond, beyond)


@leaf
def fraction(t: Lanes, series: tuple[float, ...]) -> Lanes:
    """``cⱼ(t)``, from its `fraction_series`."""
    reach = 1.0 / (t + _TAIL_SCALE)
    return _polynomial((t - _TAIL_SCALE) * reach, series) * reach


@leaf
def _first_two(t: Lanes) -> tuple[Lanes, Lanes]:
    """``c₁`` and ``c₂`` of the Mills ratio's continued fraction."""
    c2 = fraction(t, _TAIL_SERIES)
    return 1.0 / (t + c2), c2


@leaf
def tail(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Mass, mean and variance of ``exp(z g − g² / 2)`` over ``g ≥ 0``.

    The mass comes divided by ``exp(tail_shift(z))``, so that it neither overflows nor underflows.
    """
    t = abs(z)
    c1, c2 = _first_two(t)
    mills = 1.0 / (t + c1)
    height = exp(-0.5 * z * z)
    mass = ROOT_TWO_PI - height * mills
    hazard = height / mass
    above = z > 0.0
    return (
        where(above, mass, mills),
        where(above, z + hazard, c1),
        where(above, 1.0 - hazard * (z + hazard), c1 * (c2 - c1)),
    )


@leaf
def tail_shift(z: Lanes) -> Lanes:
    """The largest value of ``z g − g² / 2`` over ``g ≥ 0``."""
    peak = max(z, 0.0)
    return 0.5 * peak * peak


@leaf
def normal(z: Lanes) -> tuple[Lanes, Lanes]:
    """The standard normal's density, and its mass below ``z``."""
    t, density = abs(z), exp(-0.5 * z * z) * (1 / ROOT_TWO_PI)
    beyond = density / (t + _first_two(t)[0])
    return density, where(z > 0.0, 1.0 - beyond, beyond)


@leaf
def step(z: Lanes, psi: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`tail` for the weight ``1 − ψ + ψ 1[g ≥ 0]``, which `log_step` turns into a log-mass.

    The values are an inverse mass, the mean, the variance, and the log-mass's slope in ``ψ``.
    """
    t = abs(z)
    c1, c2 = _first_two(t)
    ratio, height, above = t + c1, exp(-0.5 * z * z), z > 0.0
    whole, cut = ROOT_TWO_PI * ratio, psi * height
    absent = (1.0 - psi) * whole
    scale = 1.0 / where(above, whole - cut, absent + cut)
    absent, cut = absent * scale, cut * scale
    hazard = cut * ratio
    return (
        ratio * scale,
        where(above, z + hazard, absent * z + cut * c1),
        where(
            above,
            1.0 - hazard * (z + hazard),
            absent * (1.0 + hazard * ratio) + cut * c1 * (c2 - c1),
        ),
        where(above, -height, height - whole) * scale,
    )


@leaf
def log_step(z: Lanes, psi: Lanes, inverse_mass: Lanes) -> Lanes:
    """``log ∫ (1 − ψ + ψ 1[g ≥ 0]) exp(z g − g² / 2) dg``."""
    half_square = 0.5 * z * z
    held = min(half_square, -DEEPEST_EXPONENT)
    return where((z > 0.0) | (psi < 1.0), half_square, held) - log(inverse_mass)

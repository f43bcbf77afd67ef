"""The leading correction to expectation propagation, with its exact gradient.

EP matches two moments of each gap and misses their skewness ``s``. Expanding the true integral
about EP's Gaussian, whose correlations are ``ρ``, gives

    log I ≈ log I_EP + C,    C = Σ_{i<j} sᵢ sⱼ ρᵢⱼ³ / 6.

``C`` also depends on ``q`` and ``Q`` through EP's fixed point, so its gradient needs the adjoint of
the fixed-point equations. The gradient is handed back as a change in the gaps' moments, which keeps
``∂ log I / ∂q = E[g]`` and ``∂ log I / ∂Q = −E[g gᵀ] / 2`` exact for the corrected value.
"""

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import (
    LaneArray,
    Lanes,
    absolute,
    any_lane,
    maximum,
    splat,
    sqrt,
    where,
)
from pymc_zerocens.kernels.special import tail

# Below this z-score a gap is as good as exponential, and its higher cumulants cancel in rounding.
_DEEPEST = -30.0
_TOLERANCE = 1e-7
_MAX_SWEEPS = 100


@leaf
def _shape(z: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A truncated normal's ``f`` = mean / sd, skewness, excess kurtosis and ``d skewness / df``."""
    held = maximum(z, _DEEPEST)
    _mass, m, v = tail(held)
    third = (m - held) * (m * m - v)
    fourth = (m - held) * (m * (3.0 * v - m * m) - third)
    f, skew, kurtosis = m / sqrt(v), third / (v * sqrt(v)), fourth / (v * v)
    slope = (kurtosis - 1.5 * skew * skew) / (1.0 - 0.5 * f * skew)
    return f, skew, kurtosis, where(z > _DEEPEST, slope, 0.0)


@leaf
def add_skewness(
    k: int, z: LaneArray, sd: LaneArray, rho: LaneArray, mean: LaneArray, cov: LaneArray,
    vectors: LaneArray, X: LaneArray,
) -> Lanes:  # fmt: skip
    """Return ``C`` and correct the moments. ``z`` holds the cavities' z-scores.

    With the gaps standardised, ``dC = cᵀ dm + ⟨G, dΣ⟩``. ``vectors`` (9 rows) and ``X`` are spare.
    """
    f, s, kurtosis, c = vectors[0], vectors[1], vectors[2], vectors[3]
    G_row, drive1, drive2, extra1, extra2 = (
        vectors[4],
        vectors[5],
        vectors[6],
        vectors[7],
        vectors[8],
    )
    for i in range(k):
        f[i], s[i], kurtosis[i], c[i] = _shape(z[i])

    value = splat(0.0)
    for i in range(k):
        pull = G_row[i] = splat(0.0)
        for j in range(k):
            if j != i:
                pull += s[j] * rho[i, j] * rho[i, j] * rho[i, j]
                G_row[j] = 0.25 * s[i] * s[j] * rho[i, j] * rho[i, j]
        value += s[i] * pull * (1 / 12)
        c[i] *= pull * (1 / 6)
        G_row[i] = -0.25 * s[i] * pull - 0.5 * f[i] * c[i]
        for j in range(k):  # X = ρ G
            product = splat(0.0)
            for m in range(k):
                product += rho[j, m] * G_row[m]
            X[j, i] = product

    # The sites respond to any change. That adds `extra1` to c and `extra2` to the diagonal of G.
    for i in range(k):
        drive1[i] = drive2[i] = extra1[i] = extra2[i] = splat(0.0)
        for j in range(k):
            drive1[i] += rho[i, j] * c[j]
            drive2[i] += rho[i, j] * X[i, j]
    for _ in range(_MAX_SWEEPS):
        change = splat(0.0)
        for i in range(k):
            first, second = drive1[i] - extra1[i], drive2[i] - extra2[i]
            for j in range(k):
                first += rho[i, j] * extra1[j]
                second += rho[i, j] * rho[i, j] * extra2[j]
            new1, new2 = s[i] * second, 0.5 * (s[i] * first + kurtosis[i] * second)
            change = maximum(change, absolute(new1 - extra1[i]) + absolute(new2 - extra2[i]))
            extra1[i], extra2[i] = new1, new2
        if not any_lane(change > _TOLERANCE):
            break

    for i in range(k):
        for j in range(k):
            drive1[i] += rho[i, j] * extra1[j]
            X[i, j] += rho[i, j] * extra2[j]
        mean[i] += sd[i] * drive1[i]
        for j in range(i + 1):
            product = splat(0.0)
            for m in range(k):
                product += X[i, m] * rho[j, m]
            cov[i, j] += sd[i] * sd[j] * (2.0 * product - drive1[i] * drive1[j])
    return value

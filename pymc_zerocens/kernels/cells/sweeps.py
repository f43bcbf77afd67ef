"""The row's Gaussian, Newton's step towards the stationary point, and the sweeps between the two.

Write ``S = S₀ (1 + δ)`` and ``k = c / S₀``. To second order, the prior sees
``k (m + e − δ e)``, with ``e = z − m − δ m``. The Gaussian is over the open margins and three
shared variables: δ, the multiplier that ties it to the sum of the sizes, and the multiplier that
pins the sum of the Poisson rates. With ``P`` the prior's precision and ``w = λ / spread²``, its
precision is

    [ A   −B ]     A = w k² P + diag τ,     B = (w k (k P m − g), size slopes, rate slopes),
    [ −Bᵀ  J ]     g = P (μ − k m).

A form of covariance supplies ``times`` (by P), ``factorise`` (A) and ``solve`` (by A).
"""

import math
from collections.abc import Callable

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.cells.patterns import SEVERAL_SEEN, is_doubtful
from pymc_zerocens.kernels.cells.site import GAUSS_RULE, update_site
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, all_lanes, any_lane, splat, where
from pymc_zerocens.kernels.special import exp, log

# A step changes S and each margin by at most this share of S, beyond which the expansion fails.
_LONGEST_STEP = 0.25
# A row that does not settle starts again at the next stage. FIRST_ORDER has no second-order terms
# in δ. PLAIN also has only the tilt's linear terms and no negative sites, so its gradient is some
# 5% off its value's slope. ONE_SIDED also keeps each cell on the side of zero that its first sweeps
# favour. It then has one mode, and its value is too low. Trace elements beside major ones need it
# at α = 1.
REFINED, FIRST_ORDER, PLAIN, ONE_SIDED = 0.0, 1.0, 2.0, 3.0
# At the last stage, δ gets this much more precision, so that the steps do not overshoot.
_TWO_SIDED_SWEEPS, _STIFFNESS = 2, 5.0
# A fully damped row is given up if it has not nearly settled in the first number of sweeps.
_PATIENCE, _MOST_SWEEPS, _NEARLY_SETTLED = 25, 80, 1e-3
_LEAST_DAMPING, _LEAST_ONE_SIDED = 0.25, 0.7
# The sweeps from cold in which the cells get only the tilt's linear terms.
_LINEAR_SWEEPS = 2
# Before those, so many steps may lead to the Gaussian's mean. Sites matched on the way are wild.
_ARRIVING_STEPS = 10
# A warm start that ``falls`` also needs its squared change to fall to this share of the first. So
# finite differences of the gradient see the sites respond, to 1 to 7% on four real tables.
_WARM_FALL = 0.25
_SETTLED = 1e-13


@leaf
def start_cold(n: int, work: LaneArray, row: LaneArray, has_rates: bool) -> None:
    """A count starts as a normal about its value. Any other cell starts with no site, at its usual
    ratio to the seen cells or a little under its limit.
    """
    alpha, total, seen = row[at.ALPHA], row[at.SEEN_SIZE], row[at.SEEN_SIZE]
    for j in range(n if has_rates else 0):
        cell = work[at.CELL, j] * work[at.IS_OPEN, j]
        seen += where(cell > 0.0, exp(alpha * log(max(cell, 1.0))), 0.0)
    for j in range(n):
        cell, is_open = work[at.CELL, j], work[at.IS_OPEN, j]
        is_count = where(cell > -0.5, is_open, 0.0) if has_rates else splat(0.0)
        rate = max(cell, 0.0) + 0.3
        mean = seen * work[at.USUAL_RATIO, j]
        if has_rates:
            mean = where(is_count > 0.0, exp(alpha * log(rate)), mean)
        else:
            mean = min(-cell * (1.0 - 0.4 * alpha), mean)
        mean = where(is_open > 0.0, mean, work[at.MEAN, j])
        positive = where((mean > 0.0) & (work[at.PSI, j] > 0.0), is_open, 0.0)
        per_log = where(is_count > 0.0, 1.0 / (alpha * mean), 0.0)
        work[at.MEAN, j] = work[at.MODE, j] = mean
        work[at.TAU, j] = where(cell > 0.0, rate, 0.05) * per_log * per_log
        work[at.SLOPE, j] = work[at.REACH, j] = splat(0.0)
        work[at.SIZE, j], work[at.SIZE_SLOPE, j] = positive * mean, positive
        work[at.RATE, j] = is_count * row[at.PIN_UNIT] * max(cell, 0.0)
        work[at.RATE_SLOPE, j] = work[at.RATE, j] * per_log
        work[at.CHANCE, j] = positive
        total += positive * mean
    for k in range(at.N_KEPT_BY_ROW):
        row[k] = splat(0.0)
    row[at.TOTAL_SIZE], row[at.TAIL_PRECISION] = total, splat(1.0)


@leaf
def first_stage(n: int, work: LaneArray, row: LaneArray) -> Lanes:
    """Where doubtful cells (see `patterns`) are left beside few seen parts, the second-order terms
    do harm: they took an error of 0.03 to 0.14.
    """
    stage = splat(REFINED)
    for j in range(n):
        stage = where(is_doubtful(work, j), FIRST_ORDER, stage)
    return where(row[at.N_FIXED] < SEVERAL_SEEN, stage, REFINED)


@leaf
def _invert(shared: LaneArray) -> Lanes:
    """Invert a symmetric 3 × 3 matrix in place, by its cofactors. Return its determinant."""
    a, b, c = shared[0, 0], shared[1, 0], shared[2, 0]
    d, e, f = shared[1, 1], shared[2, 1], shared[2, 2]
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    determinant = a * first + b * second + c * third
    unit = 1.0 / determinant
    shared[0, 0], shared[1, 1], shared[2, 2] = (
        first * unit,
        (a * f - c * c) * unit,
        (a * d - b * b) * unit,
    )
    shared[0, 1] = shared[1, 0] = second * unit
    shared[0, 2] = shared[2, 0] = third * unit
    shared[1, 2] = shared[2, 1] = (b * c - a * e) * unit
    return determinant


@leaf
def _newton(
    times: Callable, factorise: Callable, solve: Callable, form: tuple, n: int, n_parts: int,
    work: LaneArray, row: LaneArray, shared: LaneArray, second: Lanes, nu: float,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Make the Gaussian, and move to its mean. ``second`` is 1 for the second-order terms.

    With ``Q`` the precision above and ``f`` the slope of the free energy, Newton's step is
    ``Q⁻¹ f``. The row's own part of the log-likelihood, to which each cell adds its site's, is

        −½ w (k m − μ)ᵀ P (k m − μ)         the prior's Mahalanobis distance, at the mean
        − ½ log det Q + ½ fᵀ Q⁻¹ f          the Gaussian integral about that point
        − (D − 1) log S₀ + E log K          the Jacobian of closure, with K positive parts
        + u (seen size − S₀) + v (v / 2 − pinned total)       the multipliers u and v
        + ½ (ν + D − 1) log λ − ½ ν (λ − 1)                   under Student tails,

    where ``E log K ≈ log E K − Var K / (2 (E K)²)``.

    Return that value, and the square of the standardised step. Where there is no such Gaussian,
    the first is NaN and nothing moves.
    """
    total, tail = row[at.TOTAL_SIZE], row[at.TAIL_PRECISION]
    k, w = n_parts / (row[at.ALPHA] * total), tail * row[at.INVERSE_VARIANCE]
    wk, wkk = w * k, w * k * k
    mean, p_mu, p_mean, force = work[at.MEAN], work[at.P_MU], work[at.P_MEAN], work[at.FORCE]
    to_scale, to_size, to_rate = work[at.SOLVED], work[at.SOLVED + 1], work[at.SOLVED + 2]
    size_slope, rate_slope, step = work[at.SIZE_SLOPE], work[at.RATE_SLOPE], work[at.STEP]

    # 1. The covariance, by the Schur complement of A.
    times(form, n, mean, p_mean)
    log_det = factorise(form, n, wkk, work)
    m_p_m = mu_p_m = sizes = rates = chances = doubt = n_open = splat(0.0)
    for j in range(n):
        force[j] = (1.0 + second) * wkk * p_mean[j] - second * wk * p_mu[j]
        m_p_m, mu_p_m = m_p_m + mean[j] * p_mean[j], mu_p_m + mean[j] * p_mu[j]
        sizes, rates = sizes + work[at.SIZE, j], rates + work[at.RATE, j]
        chance = work[at.CHANCE, j]
        chances, doubt = chances + chance, doubt + chance * (1.0 - chance)
        n_open += work[at.IS_OPEN, j]
    solve(form, n, work, force, to_scale)
    solve(form, n, work, size_slope, to_size)
    solve(form, n, work, rate_slope, to_rate)
    m00 = m10 = m20 = m11 = m21 = m22 = splat(0.0)
    for j in range(n):
        m00, m10 = m00 + force[j] * to_scale[j], m10 + size_slope[j] * to_scale[j]
        m20, m11 = m20 + rate_slope[j] * to_scale[j], m11 + size_slope[j] * to_size[j]
        m21, m22 = m21 + rate_slope[j] * to_size[j], m22 + rate_slope[j] * to_rate[j]
    bend = (1.0 + 2.0 * second) * wkk * m_p_m - second * (2.0 * wk * mu_p_m + row[at.N_FIXED])
    bend += where(row[at.STAGE] > PLAIN, _STIFFNESS, 0.0)
    shared[0, 0], shared[1, 0], shared[2, 0] = bend - m00, total - m10, -m20
    shared[1, 1], shared[2, 1] = -row[at.LEFT_SIZE] - m11, -row[at.LEFT_BOTH] - m21
    shared[2, 2] = -1.0 - row[at.LEFT_RATE] - m22
    log_det += log(_invert(shared))
    x00, x10, x20 = shared[0, 0], shared[1, 0], shared[2, 0]
    x11, x21, x22 = shared[1, 1], shared[2, 1], shared[2, 2]
    trace = n_open + m00 * x00 + m11 * x11 + m22 * x22 + 2.0 * (m10 * x10 + m20 * x20 + m21 * x21)
    with_mean = with_mu = splat(0.0)
    smallest = splat(1.0)
    for j in range(n):
        a, b, c = to_scale[j], to_size[j], to_rate[j]
        step[j] = with_scale = a * x00 + b * x10 + c * x20
        variance = work[at.VARIANCE, j] + a * with_scale + b * (a * x10 + b * x11 + c * x21)
        work[at.VARIANCE, j] = variance = variance + c * (a * x20 + b * x21 + c * x22)
        smallest = min(smallest, variance + (1.0 - work[at.IS_OPEN, j]))
        trace -= work[at.TAU, j] * variance
        with_mean, with_mu = with_mean + with_scale * p_mean[j], with_mu + with_scale * p_mu[j]
    # What the fluctuations add to the distance: the terms in k², and those in k.
    squared = trace + wkk * ((1.0 + 2.0 * second) * x00 * m_p_m - 2.0 * (1.0 + second) * with_mean)
    linear = 2.0 * second * wk * (with_mu - x00 * mu_p_m)

    # 2. The slope of the free energy, in which the covariance moves with the mean.
    times(form, n, step, force)
    for_mean, for_mu = wkk * (1.0 + x00 * (1.0 + 2.0 * second)), wk * (1.0 + x00 * second)
    f0 = wkk * m_p_m - wk * mu_p_m + squared + 0.5 * linear + (1.0 - n_parts)
    f0 -= (row[at.SIZE_PULL] + x10) * total
    f1, f2 = sizes + row[at.SEEN_SIZE] - total, rates - row[at.PINNED_TOTAL] + row[at.RATE_PULL]
    for j in range(n):
        pull = work[at.SLOPE, j] + for_mu * p_mu[j] - for_mean * p_mean[j]
        force[j] = pull = pull + (1.0 + second) * wkk * force[j]
        f0, f1, f2 = f0 + pull * to_scale[j], f1 + pull * to_size[j], f2 + pull * to_rate[j]
    solve(form, n, work, force, step)
    growth = f0 * x00 + f1 * x10 + f2 * x20
    d_size, d_rate = f0 * x10 + f1 * x11 + f2 * x21, f0 * x20 + f1 * x21 + f2 * x22
    gain, length = f0 * growth + f1 * d_size + f2 * d_rate, growth * growth

    # 3. The step. The sites are normal, so their slopes and sizes follow it exactly. Where it is
    # cut short, they give up the force that is left, so that the cavities stay true.
    longest = abs(growth)
    for j in range(n):
        gain += force[j] * step[j]
        step[j] = move = step[j] + to_scale[j] * growth + to_size[j] * d_size + to_rate[j] * d_rate
        length += move * move * abs(work[at.TAU, j])
        longest = max(longest, abs(move) / (total + abs(mean[j])))
    proper = (log_det < math.inf) & (smallest > 0.0) & (abs(gain) < math.inf)
    share = min(_LONGEST_STEP / (longest + 1e-300), 1.0)
    row[at.SHORTFALL] = shortfall = where(proper, 1.0 - share, 0.0)
    unmet, length = shortfall * (1.0 - row[at.IS_ARRIVING]), length + (1.0 - share)
    move_size, move_rate = where(proper, share * d_size, 0.0), where(proper, share * d_rate, 0.0)
    for j in range(n):
        move = where(proper, share * step[j], 0.0)
        mean[j] += move
        work[at.SIZE, j] += size_slope[j] * move
        work[at.RATE, j] += rate_slope[j] * move
        turn = size_slope[j] * move_size + rate_slope[j] * move_rate - work[at.TAU, j] * move
        work[at.SLOPE, j] += turn - where(unmet * work[at.IS_OPEN, j] > 0.0, unmet * force[j], 0.0)

    n_positive, rate_pull = row[at.N_FIXED] + chances, row[at.RATE_PULL]
    distance = wkk * m_p_m - 2.0 * wk * mu_p_m + w * row[at.MU_P_MU]
    value = 0.5 * (gain - distance - log_det) + (1.0 - n_parts) * log(total)
    value += log(n_positive) - 0.5 * doubt / (n_positive * n_positive)
    value += row[at.SIZE_PULL] * (row[at.SEEN_SIZE] - total)
    value += rate_pull * (0.5 * rate_pull - row[at.PINNED_TOTAL])
    row[at.N_POSITIVE], row[at.POSITIVE_VARIANCE], row[at.SCALE] = n_positive, doubt, k
    row[at.DISTANCE] = distance = distance + squared + linear
    row[at.TOTAL_SIZE] = where(proper, total * (1.0 + share * growth), total)
    row[at.SIZE_PULL] += move_size
    row[at.RATE_PULL] += move_rate
    if nu > 0.0:
        # λ (ν + distance) = ν + d. The fluctuations go as 1 / λ, so they are taken off both sides.
        value += 0.5 * ((nu + n_parts - 1) * log(tail) - nu * (tail - 1.0))
        loose = min(max(squared, 0.0), n_parts - 1.0)
        factor = (nu + (n_parts - 1.0) - loose) / max(nu * tail + distance - loose, 1e-300)
        length += (factor - 1.0) * (factor - 1.0)
        factor = 1.0 + row[at.DAMPING] * (min(max(factor, 0.2), 2.0) - 1.0)
        row[at.TAIL_PRECISION] = where(proper, tail * factor, tail)
    return where(proper, value, math.nan), length


@leaf
def match_sites(
    n: int, work: LaneArray, row: LaneArray, shared: LaneArray, refined: Lanes, has_rates: bool,
    record: LaneArray,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """All at once, from one Gaussian. Return their part of the free energy, and their change."""
    value = change = left_size = left_both = left_rate = splat(0.0)
    for j in range(n):
        if any_lane(work[at.IS_OPEN, j] > 0.0):
            found = update_site(work, j, row, shared, refined, has_rates, GAUSS_RULE, record)
            value, change = value + found[0], change + found[1]
            left_size, left_both = left_size + found[2], left_both + found[3]
            left_rate += found[4]
    row[at.LEFT_SIZE], row[at.LEFT_BOTH], row[at.LEFT_RATE] = left_size, left_both, left_rate
    return value, change


@leaf
def settle(
    times: Callable, factorise: Callable, solve: Callable, form: tuple, n: int, n_parts: int,
    work: LaneArray, row: LaneArray, shared: LaneArray, record: LaneArray, has_rates: bool,
    nu: float, warm: bool, tolerance: Lanes, falls: Lanes,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Sweep until the squared change is under ``tolerance``. A row whose change grows is damped.

    Return the free energy, or NaN for a row that has not settled, and 1 where it has the
    second-order terms.
    """
    row[at.DAMPING], row[at.IS_REFINED] = splat(1.0), where(row[at.STAGE] < PLAIN, 1.0, 0.0)
    sites, change, last, goal = splat(0.0), splat(0.0), splat(math.inf), tolerance
    least = where(row[at.STAGE] > PLAIN, _LEAST_ONE_SIDED, _LEAST_DAMPING)
    value = second = left = splat(0.0)
    row[at.IS_ARRIVING] = splat(1.0)
    for _ in range(0 if warm else _ARRIVING_STEPS):
        _newton(times, factorise, solve, form, n, n_parts, work, row, shared, second, nu)
        if not any_lane(row[at.SHORTFALL] > 0.0):
            break
    row[at.IS_ARRIVING] = splat(0.0)
    for sweep in range(_MOST_SWEEPS):
        second = where(row[at.STAGE] > REFINED, 0.0, 1.0 if warm or sweep else 0.0)
        refined = row[at.IS_REFINED] * (1.0 if warm or sweep >= _LINEAR_SWEEPS else 0.0)
        for attempt in range(2):
            value, length = _newton(
                times, factorise, solve, form, n, n_parts, work, row, shared, second, nu
            )
            proper = value < math.inf
            if attempt or all_lanes(proper):
                break
            # Negative sites or the second-order terms left no Gaussian: this step goes without.
            second, refined = where(proper, second, 0.0), where(proper, refined, 0.0)
            change += where(proper, length, 1.0)
            for j in range(n):
                work[at.TAU, j] = where(proper, work[at.TAU, j], max(work[at.TAU, j], 0.0))
        value, change = value + sites, change + length
        left = change
        if warm and not sweep:
            goal = where(falls > 0.0, max(min(goal, _WARM_FALL * change), _SETTLED), goal)
        is_stuck = (row[at.DAMPING] < 1.2 * _LEAST_DAMPING) & (change > _NEARLY_SETTLED)
        is_stuck = is_stuck & (row[at.STAGE] < (ONE_SIDED if sweep >= _PATIENCE else REFINED))
        if sweep and not any_lane(where(is_stuck, 0.0, change) > goal):
            break
        if sweep > 1:
            factor = where((change > 0.8 * last) & (change > goal), 0.6, 1.0)
            factor = where(change < 0.5 * last, 1.15, factor)
            row[at.DAMPING] = min(max(factor * row[at.DAMPING], least), 1.0)
        last, is_late = change, 1.0 if sweep >= _TWO_SIDED_SWEEPS else 0.0
        row[at.KEEPS_SIDES] = where(row[at.STAGE] > PLAIN, is_late, 0.0)
        sites, change = match_sites(n, work, row, shared, refined, has_rates, record)
    has_settled = left < tolerance + _NEARLY_SETTLED
    return where(has_settled, value, math.nan), second


@leaf
def second_moments(
    n: int, n_parts: int, work: LaneArray, row: LaneArray, shared: LaneArray, second: Lanes,
    weight: Lanes, mixing: LaneArray,
) -> Lanes:  # fmt: skip
    """Write the residual's second moments, times ``weight`` and ``w``, as ``V mixing Vᵀ + a A⁻¹``.

    ``V`` is the four rows from SOLVED on, with μ yet to be taken from the last. Return ``a``.
    """
    k, w = row[at.SCALE], weight * row[at.TAIL_PRECISION] * row[at.INVERSE_VARIANCE]
    now = n_parts / (row[at.ALPHA] * row[at.TOTAL_SIZE])
    for j in range(n):
        work[at.SOLVED, j] -= work[at.MEAN, j]
        work[at.SOLVED + 3, j] = now * work[at.MEAN, j]
    for a in range(3):
        mixing[a, 3] = mixing[3, a] = -w * k * second * shared[0, a]
        for b in range(3):
            mixing[a, b] = w * k * k * shared[a, b]
    mixing[3, 3] = w
    return w * k * k

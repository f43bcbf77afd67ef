"""The linear algebra of a covariance of factors, at a cost that is linear in the parts.

Each part is a slot. Let ``V`` be the loadings, with a column of ones for the shift that the prior
does not see, and ``s`` the specific variances. With ``a = V / s``, and ``Λ`` the identity but for a
0 at the shift, Woodbury's identity gives

    P = diag(1 / s) − a G₀⁻¹ aᵀ,          G₀ = Λ + Vᵀ diag(1 / s) V,
    A⁻¹ = diag(v) + c v a G⁻¹ aᵀ v,       G = Λ + Vᵀ diag(b) V,

where ``A = c P + diag τ``, ``v = 1 / (c / s + τ)`` or 0 for a seen cell, and
``b = (1 − c v / s) / s``.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.build import allocating, leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.lane_arrays import zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, any_lane, splat, total, where
from pymc_zerocens.kernels.linalg import dot, sweep_inverse, symmetric_times
from pymc_zerocens.kernels.special import log

_PRIOR_LOG_DET, _SCALE = range(2)


class FactorForm(NamedTuple):
    """``columns`` is ``Vᵀ``, ``scaled`` is ``aᵀ`` and ``prior`` is ``G₀⁻¹``.

    ``inverse`` is ``G⁻¹``, ``variance`` is ``v`` and ``informed`` is ``b``. ``numbers`` has
    ``log det G₀`` and ``c``, and ``sums`` the gradient, with the parts on its second axis.
    """

    columns: np.ndarray
    scaled: np.ndarray
    precision: np.ndarray
    prior: LaneArray
    numbers: LaneArray
    inverse: LaneArray
    variance: LaneArray
    informed: LaneArray
    small: LaneArray
    sums: LaneArray


@allocating
def prepare(root: np.ndarray, part_of: np.ndarray, most_open: int) -> tuple[FactorForm, float]:
    """With ``log det Σ``, which is not finite for an invalid root."""
    D, q = root.shape
    form = FactorForm(
        np.zeros((q, D)), np.zeros((q, D)), np.zeros((1, D))[0], zeros((q, q)), zeros((2,)),
        zeros((q, q)), zeros((D,)), zeros((D,)), zeros((6, max(q, 4))), zeros((q, D)),
    )  # fmt: skip
    log_det = -math.log(D)
    for j in range(D):
        form.precision[j] = 1.0 / (root[j, q - 1] * root[j, q - 1])
        log_det += 2 * math.log(root[j, q - 1])
        form.informed[j] = splat(form.precision[j])
        for k in range(q):
            form.columns[k, j] = root[j, k] if k < q - 1 else 1.0
            form.scaled[k, j] = form.columns[k, j] * form.precision[j]
        for lane in range(WIDTH):
            part_of[j, lane] = j
    form.numbers[_PRIOR_LOG_DET] = _invert_gram(form, form.prior)
    return form, log_det + total(form.numbers[_PRIOR_LOG_DET]) / WIDTH


@leaf
def _invert_gram(form: FactorForm, inverse: LaneArray) -> Lanes:
    """Write ``G⁻¹``, and return ``log det G``."""
    q, D = form.columns.shape
    for k in range(q):
        for m in range(k + 1):
            entry = splat(1.0 if m == k < q - 1 else 0.0)
            for j in range(D):
                entry += form.informed[j] * (form.columns[k, j] * form.columns[m, j])
            inverse[k, m] = -entry
    return sweep_inverse(q, inverse, form.small[0])


@leaf
def _through(form: FactorForm, middle: LaneArray, x: LaneArray) -> None:
    """``middle aᵀ x``, into the second row of ``small``."""
    q, D = form.columns.shape
    for k in range(q):
        value = splat(0.0)
        for j in range(D):
            value += form.scaled[k, j] * x[j]
        form.small[0, k] = value
    symmetric_times(q, middle, form.small[0], form.small[1])


@leaf
def _back(form: FactorForm, j: int) -> Lanes:
    """Row ``j`` of ``a``, times what `_through` found."""
    value = splat(0.0)
    for k in range(len(form.scaled)):
        value += form.scaled[k, j] * form.small[1, k]
    return value


@leaf
def times(form: FactorForm, n: int, x: LaneArray, out: LaneArray) -> None:
    _through(form, form.prior, x)
    for j in range(n):
        out[j] = form.precision[j] * x[j] - _back(form, j)


@leaf
def load(
    form: FactorForm, cells: np.ndarray, rows: np.ndarray, has_rates: bool, parts: LaneArray,
    work: LaneArray,
) -> tuple[int, Lanes]:  # fmt: skip
    """Give the slots ``P μ``. Return their number, and ``μᵀ P μ``."""
    D = len(form.precision)
    for j in range(D):
        work[at.MEAN, j] = cell = parts[at.CELL_OF_PART, j]
        work[at.IS_OPEN, j] = splat(1.0) if has_rates else where(cell > 0.0, 0.0, 1.0)
    times(form, D, parts[at.MU], work[at.P_MU])
    return D, dot(D, parts[at.MU], work[at.P_MU])


@leaf
def _quadratic(columns: np.ndarray, j: int, lower: LaneArray) -> Lanes:
    """``xᵀ M x`` for column ``j``."""
    value = splat(0.0)
    for k in range(len(columns)):
        inner = 0.5 * columns[k, j] * lower[k, k]
        for m in range(k):
            inner += columns[m, j] * lower[k, m]
        value += 2.0 * columns[k, j] * inner
    return value


@leaf
def factorise(form: FactorForm, n: int, scale: Lanes, work: LaneArray) -> Lanes:
    """Write the diagonal of ``A⁻¹``. Return ``log det A``."""
    log_det, product = -form.numbers[_PRIOR_LOG_DET], splat(1.0)
    for j in range(n):
        is_open, tau = work[at.IS_OPEN, j] > 0.0, work[at.TAU, j]
        whole = where(is_open, scale * form.precision[j] + tau, 1.0)
        form.variance[j] = variance = work[at.IS_OPEN, j] / whole
        form.informed[j] = where(is_open, tau * variance, 1.0) * form.precision[j]
        product *= max(whole, 0.0)
        if any_lane((product > 1e100) | (product < 1e-100)):
            log_det, product = log_det + log(product), splat(1.0)
    log_det += log(product) + _invert_gram(form, form.inverse)
    form.numbers[_SCALE] = scale
    for j in range(n):
        variance = form.variance[j]
        shared = scale * _quadratic(form.scaled, j, form.inverse)
        work[at.VARIANCE, j] = variance * (1.0 + variance * shared)
    return log_det


@leaf
def solve(form: FactorForm, n: int, work: LaneArray, x: LaneArray, out: LaneArray) -> None:
    for j in range(n):
        out[j] = form.variance[j] * x[j]
    _through(form, form.inverse, out)
    for k in range(len(form.scaled)):
        form.small[1, k] *= form.numbers[_SCALE]
    for j in range(n):
        out[j] += form.variance[j] * _back(form, j)


@leaf
def add_gradient(
    form: FactorForm, n: int, has_rates: bool, parts: LaneArray, work: LaneArray, mixing: LaneArray,
    for_inverse: Lanes, weight: Lanes,
) -> None:  # fmt: skip
    """The gradient for Σ is half of ``P V mixing Vᵀ P − weight (diag b − b V G⁻¹ Vᵀ b)``."""
    q, counts = len(form.columns), abs(weight) > 0.0
    pulled, along, mixed = parts[at.EXPANDED :], form.small[2:], form.small[0]
    for j in range(n):
        work[at.SOLVED + 3, j] -= parts[at.MU, j]
    for a in range(4):
        times(form, n, work[at.SOLVED + a], pulled[a])
        for k in range(q - 1):
            along[a, k] = form.small[1, k]  # Wᵀ P x = Λ G₀⁻¹ aᵀ x
    for j in range(n):
        informed = weight * form.informed[j]
        for_variance = informed * (
            form.informed[j] * _quadratic(form.columns, j, form.inverse) - 1.0
        )
        for a in range(4):
            value = splat(0.0)
            for b in range(4):
                value += mixing[a, b] * pulled[b, j]
            mixed[a] = value
            for_variance += value * pulled[a, j]
        parts[at.D_MU, j] = where(counts, mixed[3], 0.0)
        form.sums[q - 1, j] += where(counts, for_variance, 0.0)
        for k in range(q - 1):
            value = splat(0.0)
            for m in range(q):
                value -= form.columns[m, j] * form.inverse[max(k, m), min(k, m)]
            value *= informed
            for a in range(4):
                value += mixed[a] * along[a, k]
            form.sums[k, j] += where(counts, value, 0.0)


@leaf
def finish(form: FactorForm, root: np.ndarray, weight: float, d_root: np.ndarray) -> None:
    D, q = root.shape
    for j in range(D):
        for k in range(q):
            d_root[j, k] += total(form.sums[k, j]) * (root[j, k] if k == q - 1 else 1.0)

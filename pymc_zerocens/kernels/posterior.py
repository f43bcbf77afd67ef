"""The regression's whole log-posterior and its gradient, compiled once for every formula.

This is the fast path of `regression.variables`, which explains the change of variables and against
which it is tested. PyTensor would compile that graph afresh for each table, which takes far longer
than sampling it. Everything is in Helmert coordinates, and constants are left out.

A point has the covariance's entries, then each group term's scales, then the rows of ``B``: the
coefficients, followed by the effects of each group term. Gradients are prefixed ``d_``.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from pymc_zerocens.kernels.build import allocating, call_at, leaf, source_digest
from pymc_zerocens.kernels.conditioning import condition, condition_gradient
from pymc_zerocens.kernels.density import GRADIENT
from pymc_zerocens.kernels.linalg import add_product, invert_root


class Sparse(NamedTuple):
    """A matrix in compressed rows."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Terms(NamedTuple):
    """The constants of one posterior, as C-ordered arrays. ``K`` counts the group terms."""

    density: int  # the address of the rule's kernel
    y: np.ndarray
    is_zero: np.ndarray
    normals: np.ndarray
    design: Sparse  # a single row if all rows share their mean
    to_parts: np.ndarray  # (D, d): row j gives the change in part j
    to_coordinates: np.ndarray  # (D, d)
    rows: float
    df: float
    chol_centre: np.ndarray
    white_root: np.ndarray  # chol_centre⁻¹ times the prior's root
    centre: np.ndarray  # (p, d)
    basis: np.ndarray  # (p, p)
    weights: np.ndarray  # (p, 1 + K)
    prior_basis: np.ndarray  # (p, p): mixing @ basis
    prior_offset: np.ndarray  # (p, D): mixing @ centre − mean
    prior_scale: np.ndarray  # (p, D)
    group_scale: np.ndarray  # (K, D)
    ends: np.ndarray  # (1 + K,): where the coefficients and each term end in B
    information: np.ndarray  # a matrix, a vector and a sparse row for each row of B
    pull: np.ndarray
    links: Sparse


@leaf
def _add_rows(A: Sparse, first: int, B: np.ndarray, out: np.ndarray) -> None:
    """``out += A[first:] B``."""
    for row in range(len(out)):
        target = out[row]
        for entry in range(A.starts[first + row], A.starts[first + row + 1]):
            value, source = A.values[entry], B[A.columns[entry]]
            for i in range(len(target)):
                target[i] += value * source[i]


@leaf
def _spread_rows(A: Sparse, first: int, rows: np.ndarray, out: np.ndarray) -> None:
    """``out += A[first:]ᵀ rows``."""
    for row in range(len(rows)):
        source = rows[row]
        for entry in range(A.starts[first + row], A.starts[first + row + 1]):
            value, target = A.values[entry], out[A.columns[entry]]
            for i in range(len(target)):
                target[i] += value * source[i]


@leaf
def _add(factor: float, a: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += factor * a[i, j]


@leaf
def _add_outer(factor: float, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] += factor * a[i] * b[j]


@leaf
def _add_times(factor: float, matrix: np.ndarray, v: np.ndarray, out: np.ndarray) -> float:
    """``out += factor · matrix v``; return ``vᵀ matrix v``."""
    form = 0.0
    for i in range(len(v)):
        value = 0.0
        for j in range(len(v)):
            value += matrix[i, j] * v[j]
        out[i] += factor * value
        form += v[i] * value
    return form


@allocating
def _log_posterior(
    t: Terms, point: np.ndarray, z: np.ndarray, natural: np.ndarray, B: np.ndarray,
    d_point: np.ndarray, d_z: np.ndarray, with_gradient: bool,
) -> float:  # fmt: skip
    (n, d), (n_terms, D), p = t.y.shape, t.group_scale.shape, len(t.basis)
    K, inverse, L = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    spare, white, unused = np.zeros((d, d)), np.zeros((d, d)), np.zeros(d)

    # The covariance: L = centre K⁻¹.
    logp, at, step = 0.0, 0, 1 / math.sqrt(t.rows)
    for i in range(d):
        for j in range(i):
            K[i, j] = point[at + j] * step
        log_diagonal = point[at + i] * step * math.sqrt(0.5)
        K[i, i] = math.exp(log_diagonal)
        logp += (t.df + i + 1 - d) * log_diagonal
        at += i + 1
    invert_root(K, spare, inverse)
    add_product(1.0, t.chol_centre, inverse, L)
    add_product(1.0, K, t.white_root, white)
    for i in range(d):
        for j in range(i + 1):
            natural[i * (i + 1) // 2 + j] = L[i, j]
            logp -= 0.5 * white[i, j] ** 2

    # The scales, and each term's prior precision and covariance (which comes after Σ).
    precision, covariance = np.zeros((n_terms, d, d)), np.zeros((1 + n_terms, d, d))
    centred, sums = np.zeros((n_terms, D, d)), np.zeros(n_terms)
    for k in range(n_terms):
        middle, levels = np.zeros(d), t.ends[k + 1] - t.ends[k]
        for j in range(D):
            x = point[at + k * D + j]
            soft = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
            scale = natural[at + k * D + j] = t.group_scale[k, j] * soft
            logp += x - soft - 0.5 * soft**2 - levels * math.log(scale)
            sums[k] += scale**2
            _add_outer(1 / scale**2, t.to_parts[j], t.to_parts[j], precision[k])
            for i in range(d):
                middle[i] += scale**2 * t.to_coordinates[j, i]
        logp += 0.5 * levels * math.log(sums[k])
        for j in range(D):
            for i in range(d):
                centred[k, j, i] = t.to_coordinates[j, i] - middle[i] / sums[k]
            _add_outer(
                natural[at + k * D + j] ** 2, centred[k, j], centred[k, j], covariance[k + 1]
            )

    # The coefficients: B = centre + basis E.
    m = p if n_terms else 0
    E, V, nothing = np.zeros((p, d)), np.zeros((m, d, d)), np.zeros((m, d))
    if n_terms:
        add_product(1.0, L, L.T, covariance[0])
    else:
        add_product(1.0, z, L.T, E)
        for i in range(d):
            logp += p * math.log(L[i, i])
    for row in range(m):
        for k in range(1 + n_terms):
            _add(t.weights[row, k], covariance[k], V[row])
    solved, log_dets = condition(V, nothing, z[:m])
    for row in range(m):
        _add_times(1.0, V[row], solved[row], E[row])
        logp -= log_dets[row]
    _add(1.0, t.centre, B[:p])
    add_product(1.0, t.basis, E, B[:p])
    mixed, away = np.zeros((p, d)), np.zeros((p, D))
    add_product(1.0, t.prior_basis, E, mixed)
    add_product(1.0, mixed, t.to_parts.T, away)
    for row in range(p):
        for j in range(D):
            value = (away[row, j] + t.prior_offset[row, j]) / t.prior_scale[row, j]
            logp -= 0.5 * value**2
            away[row, j] = -value / t.prior_scale[row, j]

    # The group effects, each given the rows of B before its term.
    d_B, h, whole = np.zeros((len(B), d)), np.zeros((len(B), d)), np.zeros(t.information.shape)
    for k in range(n_terms):
        first, last = t.ends[k], t.ends[k + 1]
        taken = np.zeros((last - first, d))
        _add_rows(t.links, first, B, taken)
        _add(1.0, t.pull[first:last], h[first:last])
        for g in range(first, last):
            _add_times(-1.0, t.information[g], taken[g - first], h[g])
            _add(1.0, t.information[g], whole[g])
            _add(1.0, precision[k], whole[g])
        effects, log_dets = condition(whole[first:last], h[first:last], z[first:last])
        _add(1.0, effects, B[first:last])
        for g in range(first, last):
            logp += log_dets[g - first] - 0.5 * _add_times(-1.0, precision[k], B[g], d_B[g])
    if not with_gradient:
        return logp

    # The likelihood.
    n_means = len(t.design.starts) - 1
    mu, d_mu, d_L = np.zeros((n_means, d)), np.zeros((n_means, d)), np.zeros((d, d))
    by_row, ones = np.zeros(n), np.ones(max(n, len(B)))
    _add_rows(t.design, 0, B, mu)
    arrays = t.y, t.is_zero, mu, L, ones, t.normals, by_row, d_mu, d_L, unused
    if not call_at(t.density, arrays, (1, n, n_means, d, GRADIENT)):
        return -math.inf
    for row in range(n):
        logp += by_row[row]
    _spread_rows(t.design, 0, d_mu, d_B)

    # Back through the group effects.
    d_precision, d_covariance = np.zeros((n_terms, d, d)), np.zeros((1 + n_terms, d, d))
    for k in range(n_terms - 1, -1, -1):
        first, last = t.ends[k], t.ends[k + 1]
        d_whole, d_h, d_noise = condition_gradient(
            whole[first:last], h[first:last], z[first:last], d_B[first:last], ones
        )
        _add(1.0, d_noise, d_z[first:last])
        d_taken = np.zeros((last - first, d))
        for g in range(first, last):
            _add(1.0, d_whole[g - first], d_precision[k])
            _add_outer(-0.5, B[g], B[g], d_precision[k])
            _add_times(-1.0, t.information[g], d_h[g - first], d_taken[g - first])
        _spread_rows(t.links, first, d_taken, d_B)

    # Back through the coefficients. The term of d_L that is L⁻ᵀ, from p log|L|, is added last.
    d_E, d_mixed, d_solved = np.zeros((p, d)), np.zeros((p, d)), np.zeros((m, d))
    add_product(1.0, away, t.to_parts, d_mixed)
    add_product(1.0, t.prior_basis.T, d_mixed, d_E)
    add_product(1.0, t.basis.T, d_B[:p], d_E)
    for row in range(m):
        _add_times(-1.0, V[row], d_E[row], d_solved[row])
    minus_d_V, _, minus_d_noise = condition_gradient(V, nothing, z[:m], d_solved, ones)
    _add(-1.0, minus_d_noise, d_z[:m])
    for row in range(m):
        _add_outer(-0.5, d_E[row], solved[row], minus_d_V[row])
        _add_outer(-0.5, solved[row], d_E[row], minus_d_V[row])
        for k in range(1 + n_terms):
            _add(-t.weights[row, k], minus_d_V[row], d_covariance[k])
    if n_terms:
        add_product(2.0, d_covariance[0], L, d_L)
    else:
        add_product(1.0, d_E, L, d_z)
        add_product(1.0, d_E.T, z, d_L)

    # Back through the scales.
    for k in range(n_terms):
        levels = t.ends[k + 1] - t.ends[k]
        for j in range(D):
            x, scale = point[at + k * D + j], natural[at + k * D + j]
            d_variance = _add_times(0.0, d_covariance[k + 1], centred[k, j], unused)
            d_variance -= _add_times(0.0, d_precision[k], t.to_parts[j], unused) / scale**4
            d_scale = scale * (2 * d_variance + levels / sums[k] - 1 / t.group_scale[k, j] ** 2)
            slope = 1 / (1 + math.exp(-x))
            d_point[at + k * D + j] = (
                (d_scale - levels / scale) * t.group_scale[k, j] * slope + 1 - slope
            )

    # Back through the covariance: d_K = −Lᵀ d_L K⁻ᵀ, and the prior's part.
    left, d_K = np.zeros((d, d)), np.zeros((d, d))
    add_product(1.0, L.T, d_L, left)
    add_product(-1.0, left, inverse.T, d_K)
    add_product(-1.0, white, t.white_root.T, d_K)
    at = 0
    for i in range(d):
        for j in range(i):
            d_point[at + j] = d_K[i, j] * step
        power = t.df + i + 1 - d - (p - m)
        d_point[at + i] = (d_K[i, i] * K[i, i] + power) * step * math.sqrt(0.5)
        at += i + 1
    return logp


@cache
def compile_posterior(terms_type: Any) -> Callable[..., Any]:
    """``(terms, point, with_gradient) -> (logp, gradient, natural)``, without the GIL.

    ``natural`` is laid out like the point: the factor's entries, the scales, and ``B``. Without the
    gradient, the data are not read and only ``natural`` has a meaning.
    """
    digest = source_digest()

    def entry(t: Terms, point: np.ndarray, with_gradient: bool) -> tuple[Any, ...]:
        _ = digest
        gradient, natural = np.zeros(len(point)), np.zeros(len(point))
        shape = t.ends[-1], t.y.shape[1]
        at = len(point) - shape[0] * shape[1]
        z, B, d_z = (
            point[at:].reshape(shape),
            natural[at:].reshape(shape),
            gradient[at:].reshape(shape),
        )
        return (
            _log_posterior(t, point, z, natural, B, gradient, d_z, with_gradient),
            gradient,
            natural,
        )

    # Asking for one version, and calling it directly, saves typing the arguments at every step.
    dispatcher = numba.njit(entry, cache=True, nogil=True, error_model="numpy")
    return dispatcher.compile((terms_type, numba.float64[::1], numba.boolean))

"""Standard normal noise turned into ``N(Λ⁻¹h, Λ⁻¹)``, for a stack of small matrices.

With ``Λ = R Rᵀ``, the map is ``x = R⁻ᵀ (R⁻¹h + z)``. Calls to LAPACK would cost more than the
arithmetic, and their gradients would take far longer to compile. A matrix that is not positive
definite gives NaN.
"""

import numpy as np

from pymc_zerocens.kernels.build import allocating, leaf


@leaf
def _factorise(matrix: np.ndarray, R: np.ndarray) -> None:
    """The lower factor, with the reciprocals of its diagonal."""
    for i in range(len(R)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= R[i, k] * R[j, k]
            R[i, j] = value * R[j, j] if j < i else 1.0 / np.sqrt(value)


@leaf
def _solve(R: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(R)):
        value = b[i]
        for k in range(i):
            value -= R[i, k] * out[k]
        out[i] = value * R[i, i]


@leaf
def _solve_transposed(R: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(R) - 1, -1, -1):
        value = b[i]
        for k in range(i + 1, len(R)):
            value -= R[k, i] * out[k]
        out[i] = value * R[i, i]


@allocating
def condition(precision: np.ndarray, h: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
    """``x``, and the log-determinant of each map from ``z``."""
    G, d = z.shape
    x, log_det, R = np.empty((G, d)), np.zeros(G), np.empty((d, d))
    for g in range(G):
        _factorise(precision[g], R)
        _solve(R, h[g], x[g])
        for i in range(d):
            x[g, i] += z[g, i]
            log_det[g] += np.log(R[i, i])
        _solve_transposed(R, x[g], x[g])
    return x, log_det


@allocating
def condition_gradient(
    precision: np.ndarray, h: np.ndarray, z: np.ndarray, d_x: np.ndarray, d_log_det: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The gradients for the three inputs. The last is ``R⁻¹ d_x``."""
    G, d = z.shape
    d_precision, d_h, d_z = np.empty((G, d, d)), np.empty((G, d)), np.empty((G, d))
    R, v = np.empty((d, d)), np.empty(d)
    for g in range(G):
        _factorise(precision[g], R)
        _solve(R, h[g], v)
        _solve(R, d_x[g], d_z[g])
        _solve_transposed(R, d_z[g], d_h[g])
        # The rule for a Cholesky factor: R⁻ᵀ S R⁻¹, where 2 S mirrors the lower half of Rᵀ d_R.
        S = d_precision[g]
        for i in range(d):
            for j in range(i + 1):
                S[i, j] = S[j, i] = -0.5 * ((v[i] + z[g, i]) * d_z[g, j] + d_z[g, i] * v[j])
            S[i, i] -= 0.5 * d_log_det[g]
        for i in range(d):
            _solve_transposed(R, S[i], S[i])
        for i in range(d):
            for j in range(i):
                S[i, j], S[j, i] = S[j, i], S[i, j]
        for i in range(d):
            _solve_transposed(R, S[i], S[i])
    return d_precision, d_h, d_z

"""Matrices that may be dense or sparse."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

Matrix: TypeAlias = np.ndarray | scipy.sparse.csr_array
# A smaller eigenvalue, on a scale of 1, is rounding error.
NULL = 1e-11


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def solver(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Factorise a positive definite matrix, dense or sparse, for repeated solves."""
    if not isinstance(matrix, np.ndarray):
        return scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        ).solve
    factor = scipy.linalg.cholesky(matrix, lower=True)
    return lambda b: scipy.linalg.lapack.dpotrs(factor, b, lower=True)[0]


def root_and_whitener(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``R`` with ``RᵀR = gram``, and ``W`` with ``RW = I``. Both have only the rank's size."""
    lengths = np.sqrt(np.diag(gram)) + 1e-300
    values, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > NULL
    sizes, axes = np.sqrt(values[kept]), axes[:, kept]
    return (axes * sizes).T * lengths, axes / sizes / lengths[:, None]


def with_positive_diagonal(root: np.ndarray) -> np.ndarray:
    """An upper triangular ``R``, with the signs of its rows changed, which keeps ``RᵀR``."""
    return np.asarray(root * np.sign(root.diagonal())[:, None])

"""Matrices that may be dense or sparse."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

Matrix: TypeAlias = np.ndarray | scipy.sparse.csr_array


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

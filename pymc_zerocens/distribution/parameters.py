"""Checks on the distribution's arguments, as far as they are known when the model is built."""

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorLike

from pymc_zerocens.censoring.draws import NONE_POSSIBLE
from pymc_zerocens.censoring.ranges import RANGES, check_alpha, check_has_power, in_range
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.distribution.stacks import Tensor, cholesky_or_nan
from pymc_zerocens.tables.validation import (
    MAX_WIDE_PARTS,
    as_floats,
    check_finite,
    check_n_parts,
    check_positive_definite,
)

# Beyond it, floating point does not hold every whole number.
_LARGEST_TOTAL = 2**53


def known_value(x: TensorLike) -> np.ndarray | None:
    if isinstance(x, Constant):
        return np.asarray(x.data)
    return np.asarray(x.get_value()) if isinstance(x, SharedVariable) else None


def as_tensor(x: TensorLike, name: str) -> Tensor:
    if any(isinstance(item, Variable) for item in (x if isinstance(x, list | tuple) else [x])):
        return pt.as_tensor_variable(x)
    return pt.as_tensor_variable(as_floats(x, name) if np.ndim(x) else as_floats([x], name)[0])


def known_length(length: TensorLike) -> int | None:
    """A symbolic length's value, unless it depends on an input that has none yet."""
    (folded,) = constant_fold([pt.as_tensor_variable(length)], raise_not_constant=False)
    try:
        return int(folded.eval(mode=Mode("py", None)) if isinstance(folded, Variable) else folded)
    except MissingInputError:
        return None


def _axis(x: Tensor, axis: int) -> int | None:
    return x.type.shape[axis] or known_length(x.shape[axis])


def read_covariance(mu: TensorLike, matrices: dict[str, TensorLike]) -> tuple[Tensor, Tensor, int]:
    """The mean, the covariance's root and its number of factors. Last axes are made static."""
    given = {name: matrix for name, matrix in matrices.items() if matrix is not None}
    if given.keys() == {"loadings", "sd"}:
        return _read_factors(mu, **given)
    if given.keys() & {"loadings", "sd"}:
        raise ValueError("Give loadings and sd together, and then none of cov, chol and tau.")
    if len(given) != 1:
        raise ValueError(
            f"Give exactly one of {next(iter(matrices))}, chol and tau, not {len(given)}."
        )
    return *_read_matrix(mu, *given.popitem()), 0


def _read_mean(mu: Tensor, d: int | None, length: TensorLike) -> Tensor:
    if (value := known_value(mu)) is not None:
        check_finite(np.atleast_1d(value), "mu")
    mu = pt.full((d or length,), mu) if mu.ndim == 0 else mu
    return pt.specify_shape(mu, [None] * (mu.ndim - 1) + [d])


def _read_factors(
    mu: TensorLike, loadings: TensorLike, sd: TensorLike
) -> tuple[Tensor, Tensor, int]:
    mu, loadings, sd = map(pt.as_tensor_variable, (mu, loadings, sd))
    n_parts, rank = (_axis(loadings, -2), _axis(loadings, -1)) if loadings.ndim > 1 else (0, 0)
    if not (n_parts and rank):
        raise ValueError("loadings must have a known shape (..., D, r): a row for each part.")
    check_n_parts(n_parts, MAX_WIDE_PARTS)
    for name, x, length in ("mu", mu, n_parts - 1), ("sd", sd, n_parts):
        if x.ndim and _axis(x, -1) not in (length, None):
            raise ValueError(
                f"{name} has length {_axis(x, -1)}, but loadings for {n_parts} parts need "
                f"{length}. mu is in Helmert coordinates, and sd has a value for each part."
            )
    if (value := known_value(loadings)) is not None:
        check_finite(value, "loadings")
    if (value := known_value(sd)) is not None and not (np.isfinite(value) & (value > 0)).all():
        raise ValueError("sd must be positive and finite in every part.")
    loadings = pt.specify_shape(loadings, [None] * (loadings.ndim - 2) + [n_parts, rank])
    is_sd = np.arange(rank + 1) == rank
    root = pt.where(is_sd, sd[..., None], loadings[..., np.arange(rank + 1) % rank])
    return _read_mean(mu, n_parts - 1, None), root, rank


def _read_matrix(mu: TensorLike, name: str, matrix: TensorLike) -> tuple[Tensor, Tensor]:
    if isinstance(matrix, tuple) and isinstance(matrix[0], Variable) and matrix[0].ndim == 2:
        raise ValueError("pm.LKJCholeskyCov returns three things. Write chol, _, _ = pm.LKJ….")
    mu, matrix = pt.as_tensor_variable(mu), pt.as_tensor_variable(matrix)
    if matrix.ndim < 2:
        raise ValueError(f"{name} must be a matrix of shape (..., D − 1, D − 1).")

    lengths = _axis(matrix, -1), _axis(matrix, -2), _axis(mu, -1) if mu.ndim else None
    known = {n for n in lengths if n is not None}
    if len(known) > 1:
        raise ValueError(
            f"mu has {lengths[2]} coordinates, and {name} is {lengths[1]} × {lengths[0]}. For D "
            "parts, each of these must be D − 1: they are in Helmert coordinates."
        )
    d = known.pop() if known else None
    if d is not None:
        check_n_parts(d + 1)
    mu = _read_mean(mu, d, matrix.shape[-1])
    if (value := known_value(matrix)) is not None:
        (_check_factor if name == "chol" else check_positive_definite)(value.astype(float), name)
    return mu, _factor(name, pt.specify_shape(matrix, [None] * (matrix.ndim - 2) + [d, d]))


def _check_factor(chol: np.ndarray, name: str) -> None:
    check_finite(chol, name)
    if np.triu(chol, 1).any():
        raise ValueError("chol must be lower triangular. Transpose an upper Cholesky factor.")
    if not np.diagonal(chol, axis1=-2, axis2=-1).all():
        raise ValueError(
            "chol has a zero on its diagonal: the covariance is not positive definite."
        )


def _factor(name: str, matrix: Tensor) -> Tensor:
    if name == "chol":
        return matrix
    matrix = (matrix.astype("float64") + matrix.mT) / 2
    if name != "tau":
        return cholesky_or_nan(matrix)
    # Factorising tau backwards gives tau = U Uᵀ with U upper, and then the factor is U⁻ᵀ.
    upper = cholesky_or_nan(matrix[..., ::-1, ::-1])[..., ::-1, ::-1]
    identity = pt.eye(matrix.shape[-1], dtype="float64")
    return pt.linalg.solve_triangular(upper.mT, identity, lower=True, check_finite=False, b_ndim=2)


def read_alpha(alpha: TensorLike, rule: Rule) -> Tensor:
    """The power as a tensor. Where its values are known, they are checked."""
    if not isinstance(alpha, Variable | np.ndarray | list):
        return pt.constant(check_alpha(alpha, rule), dtype="float64")
    alpha = pt.as_tensor_variable(alpha)
    if not isinstance(alpha, Constant):
        check_has_power(rule)
    if (values := known_value(alpha)) is not None:
        for value in np.unique(values).tolist():
            check_alpha(value, rule)
    return alpha


def read_option(name: str, x: TensorLike, mu: Tensor) -> Tensor:
    """``psi``, ``spread`` or ``nu`` as a tensor. Where its values are known, they are checked."""
    x, d = as_tensor(x, name), mu.type.shape[-1]
    value = known_value(x)
    if value is not None and not (allowed := in_range(name, value)).all():
        place = f" at position {np.argwhere(~allowed)[0].tolist()}" * (value.ndim > 0)
        raise ValueError(f"{name} must lie in {RANGES[name]}, but is {value[~allowed][0]}{place}.")
    if name != "psi":
        return x
    if value is not None and not np.atleast_1d(value).any(axis=-1).all():
        raise ValueError(NONE_POSSIBLE)
    if x.ndim == 0 or x.type.shape[-1] == 1:
        x = x * pt.ones((d or mu.shape[-1]) + 1)
    if d is not None and _axis(x, -1) not in (d + 1, None):
        raise ValueError(f"psi has length {_axis(x, -1)}. It needs one for each of {d + 1} parts.")
    return pt.specify_shape(x, [None] * (x.ndim - 1) + [d and d + 1])


def check_totals(n: np.ndarray) -> None:
    if not (allowed := (n >= 0) & (n < _LARGEST_TOTAL) & (n == np.floor(n))).all():
        raise ValueError(
            f"n must be each row's total count, a whole number from 0 to 2⁵³, not {n[~allowed][0]}."
        )


def read_totals(n: TensorLike) -> Tensor:
    """The rows' totals as a tensor. Where their values are known, they are checked."""
    if n is None:
        raise ValueError("n is None. Give each row's total count, as in counts.sum(axis=1).")
    n = as_tensor(n, "n")
    if (values := known_value(n)) is not None:
        check_totals(values)
    return n

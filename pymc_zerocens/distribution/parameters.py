"""Checks on the distribution's arguments, as far as they are known when the model is built."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold, extract_obs_data
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.utils import MissingInputError

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.limits import check_alpha, check_has_power, check_zero_counts
from pymc_zerocens.distribution.stacks import cholesky_or_nan
from pymc_zerocens.tables.reading import is_table, read_matrix
from pymc_zerocens.tables.validation import (
    Labels,
    as_floats,
    check_amounts,
    check_closed,
    check_finite,
    check_n_parts,
    check_positive_definite,
)


def _known_value(x: Any) -> np.ndarray | None:
    if isinstance(x, Constant):
        return np.asarray(x.data)
    return np.asarray(x.get_value()) if isinstance(x, SharedVariable) else None


def known_length(length: Any) -> int | None:
    """A symbolic length's value, unless it depends on an input that has none yet."""
    (folded,) = constant_fold([pt.as_tensor_variable(length)], raise_not_constant=False)
    try:
        return int(folded.eval(mode=Mode("py", None)) if isinstance(folded, Variable) else folded)
    except MissingInputError:
        return None


def _axis(x: Any, axis: int) -> int | None:
    return x.type.shape[axis] or known_length(x.shape[axis])


def read_mean_and_factor(mu: Any, cov: Any, chol: Any, tau: Any) -> tuple[Any, Any]:
    """The mean and the covariance's lower factor, with their last axes made static."""
    given = {k: v for k, v in {"cov": cov, "chol": chol, "tau": tau}.items() if v is not None}
    if len(given) != 1:
        raise ValueError(f"Give exactly one of cov, chol and tau, not {len(given)}.")
    ((name, matrix),) = given.items()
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
    if (value := _known_value(mu)) is not None:
        check_finite(np.atleast_1d(value), "mu")
    if (value := _known_value(matrix)) is not None:
        (_check_factor if name == "chol" else check_positive_definite)(value.astype(float), name)

    if mu.ndim == 0:
        mu = pt.full((d or matrix.shape[-1],), mu)
    mu = pt.specify_shape(mu, [None] * (mu.ndim - 1) + [d])
    return mu, _factor(name, pt.specify_shape(matrix, [None] * (matrix.ndim - 2) + [d, d]))


def _check_factor(chol: np.ndarray, name: str) -> None:
    check_finite(chol, name)
    if np.triu(chol, 1).any():
        raise ValueError("chol must be lower triangular. Transpose an upper Cholesky factor.")
    if not np.diagonal(chol, axis1=-2, axis2=-1).all():
        raise ValueError(
            "chol has a zero on its diagonal: the covariance is not positive definite."
        )


def _factor(name: str, matrix: Any) -> Any:
    if name == "chol":
        return matrix
    matrix = (matrix.astype("float64") + matrix.mT) / 2
    if name == "cov":
        return cholesky_or_nan(matrix)
    # Factorising tau backwards gives tau = U Uᵀ with U upper, and then the factor is U⁻ᵀ.
    upper = cholesky_or_nan(matrix[..., ::-1, ::-1])[..., ::-1, ::-1]
    identity = pt.eye(matrix.shape[-1], dtype="float64")
    return pt.linalg.solve_triangular(upper.mT, identity, lower=True, check_finite=False, b_ndim=2)


def read_alpha(alpha: Any, rule: Rule) -> Any:
    """The power as a tensor. Where its values are known, they are checked."""
    if not isinstance(alpha, Variable | np.ndarray | list):
        return pt.constant(check_alpha(alpha, rule), dtype="float64")
    alpha = pt.as_tensor_variable(alpha)
    if not isinstance(alpha, Constant):
        check_has_power(rule)
    if (values := _known_value(alpha)) is not None:
        for value in np.unique(values).tolist():
            check_alpha(value, rule)
    return alpha


def read_observed(observed: Any, rule: Rule, coords: list[Any]) -> Any:
    """Refuse data that are not compositions under the rule. ``coords`` label their axes."""
    if isinstance(observed, Variable):
        try:
            values = as_floats(extract_obs_data(observed), "observed")
        except TypeError:  # computed from other variables: PyMC decides whether that is allowed
            return observed
        labels = Labels()
    elif is_table(observed):
        values, labels = read_matrix(observed, "observed")
        observed = values
    else:
        observed = values = as_floats(observed, "observed")
        labels = Labels()
    if labels.parts is None and len(coords) == values.ndim:
        named = [
            None if c is None or len(c) != n else np.array(c) for c, n in zip(coords, values.shape)
        ]
        labels = Labels(named[0] if values.ndim == 2 else None, named[-1])
    check_amounts(values, labels)
    check_closed(values, labels)
    check_zero_counts(values, rule, labels)
    return observed

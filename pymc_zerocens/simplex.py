"""Geometry of the simplex: closure, the Helmert basis and the α-transformation."""

from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.special
from numpy.typing import ArrayLike

from pymc_zerocens.tables.validation import (
    MAX_WIDE_PARTS,
    Labels,
    as_floats,
    check_amounts,
    check_count,
    check_finite,
    check_n_parts,
    check_table_size,
    row_sums,
)

TINY = float(np.finfo(float).tiny)
# A round trip through the Helmert basis leaves a zero at most this far from zero.
_ROUND_OFF = 4e-15


def helmert(n_parts: int) -> np.ndarray:
    """The Helmert sub-matrix ``H``, whose orthonormal rows each sum to zero.

    Parameters
    ----------
    n_parts
        The number of parts ``D``, from 2 to 2,000.

    Returns
    -------
    ndarray of shape (D - 1, D)
    """
    check_n_parts(check_count(n_parts, "n_parts", least=2), MAX_WIDE_PARTS)
    return _helmert(int(n_parts)).copy()


@cache
def _helmert(n_parts: int) -> np.ndarray:
    return scipy.linalg.helmert(n_parts)


def closure(amounts: ArrayLike) -> np.ndarray | pd.DataFrame | pd.Series:
    """Divide each row by its total, so that it sums to 1.

    Parameters
    ----------
    amounts
        Non-negative amounts, with the parts on the last axis.

    Returns
    -------
    ndarray, DataFrame or Series
        The shares. A pandas object keeps its labels.

    Examples
    --------
    >>> closure([1, 0, 3])
    array([0.25, 0.  , 0.75])
    """
    values = as_floats(amounts, "amounts")
    check_amounts(values, Labels.of(amounts))
    if isinstance(amounts, pd.DataFrame):
        return pd.DataFrame(close(values), index=amounts.index, columns=amounts.columns)
    if isinstance(amounts, pd.Series):
        return pd.Series(close(values), index=amounts.index, name=amounts.name)
    return close(values)


def close(x: np.ndarray, totals: np.ndarray | None = None) -> np.ndarray:
    """Closure of valid amounts, which neither overflows nor turns a small part into a zero.

    ``totals`` are the rows' sums, if those are at hand.
    """
    totals = (row_sums(x) if totals is None else totals)[..., None]
    try:
        with np.errstate(under="raise"):
            if np.isfinite(totals).all():
                return np.divide(x, totals, order="C")
    except FloatingPointError:
        pass
    scaled = x / x.max(axis=-1, keepdims=True)
    return np.where(x > 0, np.maximum(scaled / row_sums(scaled)[..., None], TINY), 0.0)


def alpha_transform(x: ArrayLike, alpha: float = 1.0) -> np.ndarray:
    """Map compositions to Helmert coordinates: ``H (D u − 1) / α``, with ``u = xᵅ / Σ xᵅ``.

    Parameters
    ----------
    x
        Shares or amounts of shape (..., D).
    alpha
        The power. 0 gives the isometric log-ratio transformation. With zeros it must be positive.

    Returns
    -------
    ndarray of shape (..., D - 1)
    """
    values, labels = as_floats(x, "x"), Labels.of(x)
    check_amounts(values, labels)
    _check_power(alpha)
    if alpha <= 0 and (values == 0).any():
        raise ValueError(
            f"{labels.cells_have(values == 0, 'a zero')}, which alpha={alpha} cannot transform. "
            "Use a positive alpha."
        )
    H = helmert(values.shape[-1])
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    if alpha == 0:
        return logs @ H.T
    # H ignores a constant, so xᵅ − 1 may stand for xᵅ. That keeps its digits as α nears 0.
    logs *= alpha
    excess = np.expm1(logs - logs.max(axis=-1, keepdims=True))
    return to_coordinates(excess / row_sums(1 + excess)[..., None], alpha, H)


def inverse_alpha_transform(y: ArrayLike, alpha: float = 1.0) -> np.ndarray:
    """Map Helmert coordinates back to compositions.

    Parameters
    ----------
    y
        Coordinates of shape (..., D - 1). Points outside the simplex are refused: see `censor`.
    alpha
        The power that `alpha_transform` was given.

    Returns
    -------
    ndarray of shape (..., D)
    """
    values = as_coordinates(y)
    _check_power(alpha)
    n_parts = values.shape[-1] + 1
    if alpha == 0:
        return scipy.special.softmax(values @ helmert(n_parts), axis=-1)
    w = snap_to_zero(latent_shares(values, alpha))
    outside = w < 0 if alpha > 0 else w <= 0
    if outside.any():
        raise ValueError(
            f"{Labels().cells_have(outside, 'a point outside the simplex')}, so y has no inverse. "
            "Use censor(y) to move such points onto the simplex."
        )
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.where(w > 0, alpha * values @ helmert(n_parts), -1.0))
    return scipy.special.softmax(logs / alpha, axis=-1)


def _check_power(alpha: object) -> None:
    if not isinstance(alpha, Real) or not np.isfinite(float(alpha)):
        raise ValueError(f"alpha must be a finite number, not {alpha!r}.")


def as_coordinates(y: ArrayLike) -> np.ndarray:
    """A user's Helmert coordinates, checked."""
    values = as_floats(y, "y")
    check_table_size(values, values.shape[-1] + 1)
    check_finite(values, "y")
    return values


def to_coordinates(u: Any, alpha: Any, H: Any) -> Any:
    """``H (D u − 1) / α`` for arrays or tensors. It also maps a change in ``u`` to one in ``y``."""
    return u @ H.T * (H.shape[-1] / alpha)


def to_parts(change: Any, alpha: Any, H: Any) -> Any:
    """The change in latent shares that a change in Helmert coordinates makes."""
    return change @ H * (alpha / H.shape[-1])


def centre_parts(x: Any) -> Any:
    """Each row less its mean over the parts."""
    return x - x.sum(axis=-1, keepdims=True) / x.shape[-1]


def latent_shares(y: np.ndarray, alpha: float | np.ndarray) -> np.ndarray:
    """``w = (α Hᵀ y + 1) / D``, which sums to 1 and may have negative parts."""
    n_parts = y.shape[-1] + 1
    return to_parts(y, alpha, _helmert(n_parts)) + 1 / n_parts


def snap_to_zero(w: np.ndarray) -> np.ndarray:
    """Put latent shares that are within round-off of the boundary on it."""
    return np.where(np.abs(w) < _ROUND_OFF, 0.0, w)


def given_the_sum(variances: np.ndarray) -> np.ndarray:
    """The covariance of independent parts given their sum, in Helmert coordinates.

    It is free of the parts' order and, unlike ``H diag(ψ) Hᵀ``, keeps the variance of large parts
    out of small ones.
    """
    H = helmert(len(variances))
    cov = np.linalg.inv(H / variances @ H.T)
    return (cov + cov.T) / 2

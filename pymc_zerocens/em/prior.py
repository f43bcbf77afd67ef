"""The conjugate prior of EM, and the weak one that is scaled to the data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pymc_zerocens.matrices import Matrix
from pymc_zerocens.simplex import given_the_sum, helmert
from pymc_zerocens.tables.validation import as_floats, check_finite, check_positive_definite

# The weak prior on the coefficients is worth this share of one average row.
WEAK_ROWS = 0.01
# The weak prior on the covariance adds this share of one row's variance to each part's scatter.
WEAK_SCATTER = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class ConjugatePrior:
    r"""A normal–inverse-Wishart prior for `fit_em`, in Helmert coordinates.

    .. math::

        \Sigma \sim \mathcal{W}^{-1}(\text{scale}, \text{df}), \qquad
        B \mid \Sigma \sim \mathcal{MN}(\text{mean}, \text{precision}^{-1}, \Sigma)

    Parameters
    ----------
    scale
        A positive definite matrix of shape (d, d), where ``d = D - 1``.
    df
        Degrees of freedom, more than ``d - 1``.
    mean
        The prior mean of the coefficients ``B``, which broadcasts to (p, d). Without a design,
        ``p = 1`` and ``B`` is the mean.
    precision
        A positive number, or a positive definite matrix of shape (p, p). It is measured in rows:
        without a design, 1 makes ``mean`` count as much as one observation.
    """

    scale: ArrayLike
    df: float
    mean: ArrayLike = 0.0
    precision: ArrayLike = WEAK_ROWS


@dataclass(frozen=True)
class Penalty:
    """A prior as pseudo-data: what it adds to the scatter, the row count and ``XᵀX``."""

    scatter: np.ndarray
    count: float
    mean: np.ndarray
    precision: Matrix


def resolve_prior(prior: ConjugatePrior, p: int, d: int) -> Penalty:
    """Check a user's prior against the shapes of the problem."""
    scale = as_floats(prior.scale, "The prior's scale")
    precision = np.asarray(prior.precision, dtype=float)
    precision = precision * np.eye(p) if precision.ndim == 0 else precision
    mean = np.atleast_2d(np.asarray(prior.mean, dtype=float))
    fits = mean.ndim == 2 and mean.shape[0] in (1, p) and mean.shape[1] in (1, d)
    if scale.shape != (d, d) or precision.shape != (p, p) or not fits:
        raise ValueError(
            f"The prior's scale, precision and mean have shapes {scale.shape}, {precision.shape} "
            f"and {mean.shape}, but this fit needs {(d, d)}, {(p, p)} and {(p, d)}."
        )
    check_positive_definite(scale, "The prior's scale")
    check_positive_definite(precision, "The prior's precision")
    check_finite(mean, "The prior's mean")
    if not d - 1 < prior.df < np.inf:
        raise ValueError(f"The prior's df must be more than D − 2 = {d - 1}, not {prior.df}.")
    return Penalty(scale, prior.df + d + 1 + p, np.broadcast_to(mean, (p, d)), precision)


def part_variances(cov: np.ndarray) -> np.ndarray:
    """The diagonal of ``Hᵀ Σ H``, with a floor for parts that do not vary."""
    H = helmert(len(cov) + 1)
    variances = np.sum(cov @ H * H, axis=0)
    return np.maximum(variances, max(1e-10 * variances.max(), 1e-12))


def weak_scatter(cov: np.ndarray, zero_share: np.ndarray, residual_df: float) -> np.ndarray:
    """A small inverse-Wishart scale, from the residual covariance with zeros at face value.

    Each part gets its variance per non-zero row, times a weight in rows. The weight is tiny where
    the data fix the covariance, since real data have small eigenvalues. It rises to one row for a
    part that is nearly always zero, or when there are too few rows: there the prior has to keep
    the covariance from collapsing.
    """
    enough_rows = residual_df >= len(zero_share)
    weight = np.maximum(WEAK_SCATTER, zero_share**2) if enough_rows else 1.0
    return given_the_sum(weight * part_variances(cov) / np.maximum(1 - zero_share, 1e-6))

"""The objective and the M-step, for data under one power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from pymc_zerocens.em.expectation import EStep, Transformed
from pymc_zerocens.em.prior import (
    WEAK_ROWS,
    ConjugatePrior,
    Penalty,
    resolve_prior,
    weak_scatter,
)

# Beyond this ratio of standard deviations, a covariance is singular to working precision.
_SINGULAR = 1e7


class SingularError(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f'The maximum likelihood covariance is singular: {cause}. Use prior="weak".'
        )


@dataclass(frozen=True)
class Point:
    """Parameters, their objective, and where one EM step leads from them.

    ``gradient`` is for ``position``, which is ``coef`` and then ``chol``, flattened. ``spread`` is
    about the ratio of the largest standard deviation to the smallest.
    """

    coef: np.ndarray
    chol: np.ndarray
    spread: float
    loglik: float
    objective: float
    gradient: np.ndarray
    next_coef: np.ndarray
    next_cov: np.ndarray

    @cached_property
    def position(self) -> np.ndarray:
        return _pack(self.coef, self.chol)

    @cached_property
    def cov(self) -> np.ndarray:
        return self.chol @ self.chol.T


def _pack(for_coef: np.ndarray, for_chol: np.ndarray) -> np.ndarray:
    return np.concatenate((for_coef, for_chol)).ravel()


def solver(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Factorise a positive definite matrix, dense or sparse, for repeated solves."""
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        ).solve
    factor = scipy.linalg.cholesky(matrix, lower=True)
    return lambda b: scipy.linalg.lapack.dpotrs(factor, b, lower=True)[0]


class Problem:
    """The penalised likelihood that EM climbs.

    The last ``n_pooled`` columns of the design, which is then sparse, hold group effects. The weak
    prior gives them the residual covariance.
    """

    def __init__(
        self, data: Transformed, prior: ConjugatePrior | str | None, n_pooled: int = 0
    ) -> None:
        n, (p, d) = data.n_rows, data.cross.shape
        self._has_prior = prior is not None
        if prior is None:
            if n - p < d:
                raise SingularError(
                    f"{d + 1} parts and {p} coefficient{'s' * (p > 1)} for each need at least "
                    f"{d + p} rows, and there are {n}"
                )
            mean, precision = np.zeros((p, d)), np.zeros((p, p))
        elif isinstance(prior, ConjugatePrior):
            self.penalty = resolve_prior(prior, p, d)
            mean, precision = self.penalty.mean, self.penalty.precision
        else:
            mean, precision = _weak_coefficients(data, n_pooled)
        self.information = data.gram + precision
        self._solve = solver(self.information)
        coef = self._solve(data.cross + precision @ mean)
        self._e_step = EStep(data, coef)
        scatter = self._e_step.naive_scatter

        if prior is None:
            self.penalty = Penalty(np.zeros((d, d)), 0, mean, precision)
        elif not isinstance(prior, ConjugatePrior):
            common, pull = p - n_pooled, coef - mean
            cov = (scatter + pull.T @ (precision @ pull)) / max(n - common, 1)
            count = (d + 1) + d + 1 + common  # as for any conjugate prior, with df = d + 1
            self.penalty = Penalty(
                weak_scatter(cov, data.zero_share, n - common), count, mean, precision
            )
        self.weight = n + self.penalty.count
        self.start = coef, (scatter + self._prior_scatter(coef)) / self.weight
        self._half = np.tri(d) - 0.5 * np.eye(d)

    def _prior_scatter(self, coef: np.ndarray) -> np.ndarray:
        pull = coef - self.penalty.mean
        return self.penalty.scatter + pull.T @ (self.penalty.precision @ pull)

    def at(self, coef: np.ndarray, chol: np.ndarray) -> Point | None:
        """One E-step and one M-step, or None where ``chol`` is no usable factor."""
        if not chol.diagonal().min() > 1e-14:
            return None
        whiten = scipy.linalg.lapack.dtrtri(chol, lower=True)[0]
        spread = np.abs(chol).max() * np.abs(whiten).max()
        if not (self._has_prior or spread < _SINGULAR):
            return None
        loglik, cross, scatter = self._e_step(coef, chol, whiten)

        penalty, prior_scatter = self.penalty, self._prior_scatter(coef)
        log_prior = -penalty.count * np.log(chol.diagonal()).sum()
        log_prior -= 0.5 * np.vdot(whiten @ prior_scatter, whiten)
        cross = cross - penalty.precision @ (coef - penalty.mean)
        scatter = scatter + prior_scatter
        if not np.isfinite(loglik + scatter.sum()):
            return None
        step = self._solve(cross)
        excess = whiten @ scatter @ whiten.T - self.weight * np.eye(len(chol))
        gradient = _pack(cross @ whiten.T @ whiten, (self._half > 0) * (whiten.T @ excess))
        next_cov = (scatter - cross.T @ step) / self.weight
        return Point(
            coef, chol, spread, loglik, loglik + log_prior, gradient, coef + step, next_cov
        )

    def unpack(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two matrices in a position or a gradient."""
        rows = vector.reshape(-1, len(self._half))
        return rows[: -len(self._half)], rows[-len(self._half) :]

    def em_direction(self, point: Point, gradient: np.ndarray) -> np.ndarray:
        """A gradient times the inverse of the complete-data information."""
        L, (for_coef, for_chol) = point.chol, self.unpack(gradient)
        return _pack(
            self._solve(for_coef) @ point.cov, L @ (self._half * (L.T @ for_chol)) / self.weight
        )


def _weak_coefficients(data: Transformed, n_pooled: int) -> tuple[np.ndarray, Any]:
    """Zellner's g-prior about the mean composition, which no change of units disturbs."""
    common = slice(len(data.cross) - n_pooled)
    gram = data.gram[common, common]
    gram = gram.toarray() if scipy.sparse.issparse(gram) else gram
    mean = np.zeros_like(data.cross)
    mean[common] = np.outer(solver(gram)(data.column_sums[common]), data.mean)
    precision = WEAK_ROWS / data.n_rows * gram
    if n_pooled:
        precision = scipy.sparse.block_diag([precision, scipy.sparse.eye_array(n_pooled)], "csr")
    return mean, precision

"""The objective and the M-step, for data under one power."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.em.expectation import EStep, Transformed
from pymc_zerocens.em.iteration import STALLED, Point, Trail
from pymc_zerocens.em.prior import WEAK_ROWS, ConjugatePrior, Penalty, resolve_prior, weak_scatter
from pymc_zerocens.matrices import Matrix, dense, solver

# Beyond this ratio of standard deviations, a covariance is singular to working precision.
_SINGULAR = 1e7
_CAUSES = (
    "a part is constant or follows from the others, or is non-zero in too few rows, or is a trace "
    'that needs a smaller power, as alpha="auto" finds'
)
# The quadrature of open cells leaves the gradient this far from that of the value.
_STALLED_WITH_CELLS = 3e-3
_EPS = float(np.finfo(float).eps)


class SingularError(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f'The maximum likelihood covariance is singular: {cause}. Use prior="weak".'
        )


def _pack(for_coef: np.ndarray, for_chol: np.ndarray, for_extra: np.ndarray) -> np.ndarray:
    return np.concatenate((for_coef, for_chol, for_extra), axis=None)


class Problem:
    """The penalised likelihood that EM maximises.

    Pooled effects follow the common coefficients, and the weak prior gives them the residual
    covariance. A point's ``root`` is the Cholesky factor.
    """

    def __init__(self, data: Transformed, prior: ConjugatePrior | str | None) -> None:
        self.options, self.alpha, rows = data.options, data.options.link.alpha, data.rows
        n, (p, d), is_exact = rows.n_rows, data.cross.shape, rows.data.observed.recording is None
        self._has_prior, self._is_plain = prior is not None, data.is_plain and is_exact
        self._stall = STALLED if is_exact else _STALLED_WITH_CELLS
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
            mean, precision = _weak_coefficients(data)
        self._solve = solver(data.gram + precision)
        coef = self._solve(data.cross + precision @ mean)
        self._e_step = EStep(data, coef)
        scatter = self._e_step.naive_scatter

        if prior is None:
            self.penalty = Penalty(np.zeros((d, d)), 0, mean, precision)
        elif not isinstance(prior, ConjugatePrior):
            common, pull = p - len(rows.pulls), coef - mean
            cov = (scatter + pull.T @ (precision @ pull)) / max(n - common, 1)
            # As for any conjugate prior, with df = d + 1. Under Student tails, so many rows with so
            # little scatter would collapse the covariance, and a tiny nu would make up for it.
            has_tails = any(option.name == "nu" for option in self.options.each)
            count = 1 if has_tails else (d + 1) + d + 1 + common
            self.penalty = Penalty(
                weak_scatter(cov, rows.n_zeros / n, n - common), count, mean, precision
            )
        self.weight = n + self.penalty.count
        self._half, self._size = np.tri(d) - 0.5 * np.eye(d), (p + d) * d
        self._root = _factor((scatter + self._prior_scatter(coef)) / self.weight)
        self.origin = _pack(coef, self._root, self.options.start)

    def _prior_scatter(self, coef: np.ndarray) -> np.ndarray:
        pull = coef - self.penalty.mean
        return self.penalty.scatter + pull.T @ (self.penalty.precision @ pull)

    def first(self) -> Point:
        return _usable(self.at(self.origin))

    def at(self, position: np.ndarray) -> Point | None:
        """One E-step and one M-step, or None where ``chol`` is no usable factor."""
        coef, chol, x = self._unpack(position)
        if not chol.diagonal().min() > 1e-14:
            return None
        whiten = scipy.linalg.lapack.dtrtri(chol, lower=True)[0]
        # About the ratio of the largest standard deviation to the smallest.
        ratio = np.abs(chol).max() * np.abs(whiten).max()
        if not (self._has_prior or ratio < _SINGULAR):
            return None
        if (expected := self._e_step(coef, chol, whiten, x)) is None:
            return None
        loglik, cross, scatter, d_x = expected

        penalty, prior_scatter = self.penalty, self._prior_scatter(coef)
        log_prior, prior_slope = self.options.log_prior(x)
        log_prior -= penalty.count * np.log(chol.diagonal()).sum()
        log_prior -= 0.5 * np.vdot(whiten @ prior_scatter, whiten)
        cross = cross - penalty.precision @ (coef - penalty.mean)
        scatter = scatter + prior_scatter
        if not math.isfinite(loglik + scatter.sum()):
            return None
        step = self._solve(cross)
        excess = whiten @ scatter @ whiten.T - self.weight * np.eye(len(chol))
        for_chol = (self._half > 0) * (whiten.T @ excess)
        gradient = _pack(cross @ whiten.T @ whiten, for_chol, d_x + prior_slope)
        next_cov = (scatter - cross.T @ step) / self.weight
        return Point(
            position, loglik, loglik + log_prior, gradient, 50 * _EPS * ratio**2,
            coef, chol, x, (coef + step, next_cov), self._stall,
        )  # fmt: skip

    def _unpack(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pieces of a position or a gradient, or of a stack of them."""
        d = len(self._half)
        rows = vector[..., : self._size].reshape(*vector.shape[:-1], self._size // d, d)
        return rows[..., :-d, :], rows[..., -d:, :], vector[..., self._size :]

    def direction(self, point: Point, gradient: np.ndarray) -> np.ndarray:
        """A gradient times the inverse of the complete-data information."""
        L, (for_coef, for_chol, for_x) = point.root, self._unpack(gradient)
        return _pack(
            self._solve(for_coef) @ (L @ L.T),
            L @ (self._half * (L.T @ for_chol)) / self.weight,
            self.options.direction(point.extra, for_x),
        )

    def sure_step(self, point: Point) -> Point | None:
        """EM's own step. It can fail where options change the rows' weights, or cells are open."""
        next_coef, next_cov = point.m_step
        if self._is_plain:
            return _usable(self.at(_pack(next_coef, _factor(next_cov), point.extra)))
        x = point.extra + self.options.direction(point.extra, point.gradient[self._size :])
        root, failed = scipy.linalg.lapack.dpotrf(next_cov, lower=True)
        new = None if failed else self.at(_pack(next_coef, root, x))
        if new is None and np.linalg.cond(point.root) > 0.01 * _SINGULAR and not self._has_prior:
            raise SingularError(_CAUSES)
        return new if new and new.objective >= point.objective else None

    def carry(self, other: Self, last: Trail) -> Iterator[Trail]:
        """By two linear maps ``A`` of the coordinates.

        One takes the other's first mean and covariance to this one's, which suits rows with few
        zeros. The other keeps the latent shares, and so the chance of every pattern of zeros.
        """
        between_starts = np.tril(self._root @ np.linalg.inv(other._root))
        same_shares = np.eye(len(self._root)) * (other.alpha / self.alpha)
        for A, old, new in (between_starts, other.origin, self.origin), (same_shares, 0.0, 0.0):
            moves, changes = np.vstack([last.moves, last.position - old]), last.changes.copy()
            (coef, chol, _), (for_coef, for_chol, _) = self._unpack(moves), self._unpack(changes)
            inverse = np.linalg.inv(A)
            coef[:], chol[:] = coef @ A.T, A @ chol
            for_coef[:], for_chol[:] = for_coef @ inverse, np.tril(inverse.T @ for_chol)
            yield Trail(new + moves[-1], moves[:-1], changes)

    def covariance(self, point: Point) -> Full:
        return Full(np.array(point.root, order="C"))


def _factor(cov: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        raise SingularError(_CAUSES) from None


def _usable(point: Point | None) -> Point:
    if point is None:
        raise SingularError(_CAUSES)
    return point


def _weak_coefficients(data: Transformed) -> tuple[np.ndarray, Matrix]:
    """Zellner's g-prior about the mean composition, which no change of units disturbs."""
    pulls = data.rows.pulls
    common = slice(len(data.cross) - len(pulls))
    gram = dense(data.gram[common, common])
    mean = np.zeros_like(data.cross)
    mean[common] = np.outer(solver(gram)(data.column_sums[common]), data.mean)
    precision = WEAK_ROWS / data.n_rows * gram
    if len(pulls):
        precision = scipy.sparse.block_diag([precision, scipy.sparse.diags_array(pulls)], "csr")
    return mean, precision

"""The objective for a covariance of factors, under a prior that holds the rare parts.

A part's zeros fix its mean and its loadings only relative to its specific sd ``s``. So
the parameters are ``log s`` and those ratios, on which the prior is simple too.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.sparse
from scipy.special import ndtr, ndtri

from pymc_zerocens.censoring import normal
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.iteration import Point, Trail
from pymc_zerocens.em.options import Options
from pymc_zerocens.em.piece import Piece
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.matrices import Matrix, dense, solver
from pymc_zerocens.tables.blocks import Totals

# Prior standard deviations, in units of a part's s: of its mean about the first guess, and of its
# slopes over one standard deviation of the design. Pooled effects have 1, and so have the loadings
# between them.
_LEVEL_SD, _SLOPE_SD = 2.0, 0.75
# That of log s, about the mean of all parts'.
_LOG_SD = 1.0
_POWER_STEPS = 8


def _floor(piece: Piece, alpha: float) -> np.ndarray:
    """The least that a table shows of each cell, or its rough value if that is less."""
    threshold = np.broadcast_to(piece.points.threshold, piece.points.y.shape)
    return np.minimum(threshold * (threshold.shape[1] / alpha), piece.points.y + 1 / alpha)


def _sizes(piece: Piece, alpha: float) -> np.ndarray:
    """How far each part is above the least that shows, in the form's coordinates."""
    sizes = np.where(piece.points.is_zero, 0.0, piece.points.y + 1 / alpha - _floor(piece, alpha))
    sizes = np.maximum(sizes, 0.0)
    return sizes if piece.rho is None else sizes * piece.rho[:, None]


def _totals(piece: Piece, alpha: float) -> Totals:
    X, weights, sizes = piece.matrix, piece.weights, _sizes(piece, alpha)
    available = np.ones(sizes.shape) if piece.available is None else piece.available
    floor = _floor(piece, alpha) * available
    by_part = weights @ np.stack([available, ~piece.points.is_zero, sizes, sizes**2, floor])
    return piece.weighted(X).T @ X, X.T @ weights, by_part


def _correlation_times(
    piece: Piece, alpha: float, moments: tuple[np.ndarray, np.ndarray], basis: np.ndarray
) -> Totals:
    standard = (_sizes(piece, alpha) - moments[0]) / moments[1]
    if piece.available is not None:
        standard *= piece.available
    return (standard.T * piece.weights @ (standard @ basis),)


class FactorProblem:
    """A position has the rows of the coefficients, of the loadings and of ``log s``, then options.

    A point's ``root`` is the loadings, with ``s`` as a last column.
    """

    def __init__(self, table: RowBlocks, rule: Rule, options: Options, rank: int) -> None:
        self._pieces = table.blocks.map(Piece.of, rule, Factors, options, True)
        self.alpha = alpha = options.link.alpha
        self.weight, self.options, self._rank = float(table.n_rows), options, rank
        gram, column_sums, (rows, seen, first, second, floor) = self._pieces.sum(_totals, alpha)
        constant = self._set_prior(gram, column_sums, table.pulls)

        # Each part alone, as a normal of mean z · sd that is censored at zero.
        usual = np.maximum(first, 1e-6 * first.max()) / np.maximum(seen, 1e-6)
        rows = np.maximum(rows, 1.0)
        mean = np.maximum(first / rows, 1e-6 * usual)
        naive_sd = np.sqrt(np.maximum(second / rows - mean**2, 0) + usual**2 / rows / 4)
        z = ndtri((seen + 0.5) / (rows + 1))
        z = np.where(seen >= rows * (1 - 1e-9), np.maximum(z, mean / naive_sd), z)
        sd = usual / (z + normal.hazard(-z))

        loadings = self._first_loadings(alpha, (mean, naive_sd))
        total = np.sqrt(1 + np.sum(loadings**2, axis=1))
        # A mean above zero is seen directly, so it does not follow s.
        self._base = np.outer(constant, np.maximum(z, 0) * sd + floor / rows)
        self._centre = np.outer(constant, np.minimum(z, 0) * total)
        self.origin = self._pack(self._centre, loadings.T, np.log(sd / total), options.start)
        self._set_information(gram, z, rows, seen)

    def _set_prior(self, gram: Matrix, column_sums: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Return the coefficients whose predictor is nearest to 1."""
        p = len(column_sums) - len(pulls)
        common = dense(gram[:p, :p])
        shared = np.outer(column_sums[:p], column_sums[:p]) / self.weight**2
        precision = (common / self.weight - shared) / _SLOPE_SD**2 + shared / _LEVEL_SD**2
        if len(pulls):
            precision = scipy.sparse.block_diag([precision, scipy.sparse.diags_array(pulls)], "csr")
        self._precision = precision
        return np.append(solver(common)(column_sums[:p]), 0 * pulls)

    def _first_loadings(self, alpha: float, moments: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The leading directions of the parts' correlations, by subspace iteration."""
        image = np.random.default_rng(0).standard_normal((len(moments[0]), self._rank))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(image)[0]
            (image,) = self._pieces.sum(_correlation_times, alpha, moments, basis)
        lengths = np.sqrt(np.linalg.norm(image, axis=0) / self.weight)
        return np.pad(basis * lengths, [(0, 0), (0, self._rank - basis.shape[1])])

    def _set_information(
        self, gram: Matrix, z: np.ndarray, rows: np.ndarray, seen: np.ndarray
    ) -> None:
        """Parts that are about equally well seen share one factorisation."""
        informed = rows * (ndtr(z) + normal.density(z) * (normal.hazard(z) - z))
        grades = np.round(np.log2(informed / self.weight))
        self._solvers = [
            (grades == grade, solver(2.0**grade * gram + self._precision))
            for grade in np.unique(grades)
        ]
        self._steps = 1 / (informed + self._rank), 1 / (2 * seen + _LOG_SD**-2)

    @staticmethod
    def _pack(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate([a.ravel() for a in arrays])

    def _unpack(self, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        p, n_parts = self._base.shape
        end = (p + self._rank + 1) * n_parts
        rows = vector[:end].reshape(-1, n_parts)
        return rows[:p], rows[p:-1], rows[-1], vector[end:]

    def first(self) -> Point:
        if (point := self.at(self.origin)) is None:
            raise ValueError("The factors have no start for this table. Check that its parts vary.")
        return point

    def at(self, position: np.ndarray) -> Point | None:
        ratios, shared, log_sd, x = self._unpack(position)
        if not np.abs(log_sd).max() < 50:
            return None
        sd = np.exp(log_sd)
        coef, cov = self._base + ratios * sd, Factors(np.ascontiguousarray((shared * sd).T), sd)
        loglik, d_coef, d_x, d_loadings, d_sd = self._pieces.sum(Piece.log_likelihood, coef, cov, x)
        if not np.isfinite(loglik):
            return None
        d_ratios, d_shared = d_coef * sd, d_loadings.T * sd
        d_log_sd = d_sd * sd + np.sum(d_ratios * ratios, axis=0) + np.sum(d_shared * shared, axis=0)

        off, uneven = ratios - self._centre, log_sd - log_sd.mean()
        pulls = self._pack(self._precision @ off, self._rank * shared, uneven / _LOG_SD**2)
        log_prior, prior_slope = self.options.log_prior(x)
        objective = loglik + log_prior - 0.5 * pulls @ self._pack(off, shared, uneven)
        gradient = self._pack(self._pack(d_ratios, d_shared, d_log_sd) - pulls, d_x + prior_slope)
        return Point(position, loglik, objective, gradient, 0.0, coef, np.c_[cov.loadings, sd], x)

    def direction(self, point: Point, gradient: np.ndarray) -> np.ndarray:
        for_ratios, for_shared, for_log_sd, for_x = self._unpack(gradient)
        step = np.empty_like(for_ratios)
        for parts, solve in self._solvers:
            step[:, parts] = solve(for_ratios[:, parts])
        for_x = self.options.direction(point.extra, for_x)
        return self._pack(step, for_shared * self._steps[0], for_log_sd * self._steps[1], for_x)

    def sure_step(self, point: Point) -> None:
        return None

    def carry(self, other: Self, last: Trail) -> Iterator[Trail]:
        """The ratios and ``log s`` move with the first guess, and the loadings' ratios stay."""
        shift = self.origin - other.origin
        self._unpack(shift)[1][:] = 0
        yield last._replace(position=last.position + shift)
        if other.alpha == self.alpha:  # on other rows the first guess moves by chance
            yield last

    def covariance(self, point: Point) -> Factors:
        return Factors(point.root[:, :-1].copy(), point.root[:, -1].copy())

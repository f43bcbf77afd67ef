"""The E-step, which reads its sums from the likelihood's gradients.

Without options, the rows that have no zero are summed once, and never meet the kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.faces import face_values, has_size, sizes, unseen_scatter
from pymc_zerocens.em.options import Options
from pymc_zerocens.em.piece import Piece
from pymc_zerocens.em.rows import Block, RowBlocks
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.tables.blocks import Totals, add_up
from pymc_zerocens.tables.validation import row_sums


class _Sums(NamedTuple):
    """``XᵀX``, ``XᵀR`` and ``RᵀR`` of rows without zeros, for their residuals about ``origin``.

    An origin near the answer keeps the sums from cancelling. ``offset`` is that of their points.
    """

    n_rows: int
    offset: float
    gram: Matrix
    cross: np.ndarray
    scatter: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, X: Matrix, points: Points) -> "_Sums":
        gram, y = X.T @ X, points.y
        origin = np.zeros((X.shape[1], y.shape[1]))
        if isinstance(gram, np.ndarray):  # a sparse design is the pilot's, which needs few digits
            origin = np.linalg.lstsq(gram, X.T @ y)[0]
        residual = y - X.dot(origin)
        return cls(len(y), points.offset.sum(), gram, X.T @ residual, residual.T @ residual, origin)

    def about(self, coef: np.ndarray) -> "_Sums":
        shift = coef - self.origin
        cross = self.cross - self.gram @ shift
        scatter = self.scatter - shift.T @ cross - self.cross.T @ shift
        return _Sums(self.n_rows, self.offset, self.gram, cross, scatter, coef)


class _Split(NamedTuple):
    """A block's rows that are summed once; and the rest, also with their zeros at face value.

    ``totals`` has ``Xᵀ1`` and ``yᵀ1`` of the first.
    """

    summed: _Sums
    totals: tuple[np.ndarray, np.ndarray]
    rest: Piece
    faces: np.ndarray


def _split(block: Block, rule: Rule, options: Options, is_plain: bool, is_warm: bool) -> _Split:
    observed = block.observed
    once = (row_sums(observed.is_seen) == observed.shape[1]) & observed.is_exact & is_plain
    first, rest = (
        Piece.of(block.take(np.flatnonzero(rows)), rule, Full, options, is_warm)
        for rows in (once, ~once)
    )
    totals = first.matrix.T @ first.weights, first.weights @ first.points.y
    return _Split(_Sums.of(first.matrix, first.points), totals, rest, rest.points.y)


def _size_sums(split: _Split, alpha: float) -> Totals:
    return sizes(split.rest, alpha).sum(axis=0), has_size(split.rest).sum(axis=0)


def _with_faces(split: _Split, alpha: float, usual: np.ndarray, absent: bool) -> _Split:
    return split._replace(faces=face_values(split.rest, alpha, usual, absent))


def _totals(split: _Split) -> Totals:
    summed, totals, rest, faces = split
    X, weighted = rest.matrix, rest.weighted(rest.matrix)
    of_rest = weighted.T @ X, weighted.T @ faces, X.T @ rest.weights, rest.weights @ faces
    return add_up([(summed.gram, summed.cross + summed.gram @ summed.origin, *totals), of_rest])


def _about(split: _Split, coef: np.ndarray) -> Totals:
    summed, rest = split.summed.about(coef), split.rest
    naive = split.faces - rest.design @ coef
    return *summed[:-1], summed.scatter + rest.weighted(naive).T @ naive


def _expect(split: _Split, coef: np.ndarray, cov: Full, x: np.ndarray) -> Totals:
    return split.rest.log_likelihood(coef, cov, x)


class Transformed:
    """The rows under one power, with the sums that need no parameters.

    ``absent`` says that a start puts the zeros down to absence.
    """

    def __init__(
        self,
        rows: RowBlocks,
        rule: Rule,
        options: Options,
        is_warm: bool = False,
        absent: bool = False,
    ) -> None:
        self.rows, self.options, self.n_rows, alpha = rows, options, rows.n_rows, options.link.alpha
        self.is_plain = not (options.each or rows.data.availability or rows.is_weighted)
        self.splits = rows.blocks.map(_split, rule, options, self.is_plain, is_warm)
        self.unseen_scatter: np.ndarray | float = 0.0
        if not self.is_plain:
            sums, seen = self.splits.sum(_size_sums, alpha)
            usual = sums / np.maximum(seen, 1)
            self.splits = self.splits.map(_with_faces, alpha, usual, absent)
            self.unseen_scatter = unseen_scatter(1 - rows.n_available / rows.n_rows, usual)
        self.gram, self.cross, self.column_sums, total = self.splits.sum(_totals)
        self.mean = total / rows.n_rows


class EStep:
    """The E-step as a function of the parameters.

    ``naive_scatter`` is the residual scatter about ``origin``, with the zeros taken at face value.
    """

    def __init__(self, data: Transformed, origin: np.ndarray) -> None:
        *sums, naive = data.splits.sum(_about, origin)
        self._summed, self._lower = _Sums._make([*sums, origin]), np.tri(len(naive), dtype=bool)
        self._data, self.naive_scatter = data, naive + data.unseen_scatter

    def __call__(
        self, coef: np.ndarray, chol: np.ndarray, whiten: np.ndarray, x: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
        """The log-likelihood; the expected ``XᵀR`` and ``RᵀR`` for latent residuals ``R``; and the
        gradient for the options' parameters ``x``. It is None where those are not finite.

        Rows count by their weight over their squared scale, or the expectation of that.
        """
        (n, offset, _, cross, scatter, _), d, data = self._summed.about(coef), len(chol), self._data
        log_norm = np.log(chol.diagonal()).sum() + d * HALF_LOG_TWO_PI
        loglik = offset - n * log_norm - 0.5 * np.vdot(whiten @ scatter, whiten)
        if n == data.n_rows:
            return loglik, cross, scatter, np.zeros_like(x)
        more, d_coef, d_x, d_chol = data.splits.sum(_expect, coef, Full(chol), x)
        if not math.isfinite(more + np.concatenate((d_coef, d_x, d_chol), axis=None).sum()):
            return None
        # The log-likelihood's gradient is the expected one of the complete data.
        white = chol.T @ d_chol
        white = np.where(self._lower, white, white.T) + (data.n_rows - n) * np.eye(d)
        return loglik + more, cross + d_coef @ chol @ chol.T, scatter + chol @ white @ chol.T, d_x

"""The E-step, which reads its sums from the likelihood's gradients.

Without options, the rows that have no zero are summed once, and never meet the kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.accounts import Account
from pymc_zerocens.em.block import Block
from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.known import PLAIN, ModelOptions, RowData
from pymc_zerocens.em.options.extras import NO_EXTRAS, Extras, evaluate
from pymc_zerocens.em.options.faces import face_values, has_size, sizes, unseen_scatter
from pymc_zerocens.em.piece import Piece
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI
from pymc_zerocens.tables.blocks import Totals, add_up
from pymc_zerocens.tables.validation import row_sums


class _Split(NamedTuple):
    """A block's rows that are summed once, the others, and those with zeros at face value."""

    summed: Piece
    rest: Piece
    faces: np.ndarray


def _split(
    pair: tuple[Block, RowData], alpha: float, rule: Rule, plain: bool, warm: bool
) -> _Split:
    block, known = pair
    once = (
        (row_sums(block.observed.is_seen) == block.observed.shape[1])
        & block.observed.is_exact
        & plain
    )
    summed, rest = (
        Piece.of((block.take(rows), known.take(rows)), alpha, rule, Full, warm)
        for rows in (once, ~once)
    )
    return _Split(summed, rest, rest.points.y)


def _size_sums(split: _Split, alpha: float) -> Totals:
    return sizes(split.rest, alpha).sum(axis=0), has_size(split.rest).sum(axis=0)


def _with_faces(split: _Split, alpha: float, usual: np.ndarray, absent: bool) -> _Split:
    return split._replace(faces=face_values(split.rest, alpha, usual, absent))


def _totals(split: _Split) -> Totals:
    def of(piece: Piece, y: np.ndarray) -> Totals:
        X, weighted = piece.matrix(), piece.weighted(piece.matrix())
        return weighted.T @ X, weighted.T @ y, X.T @ piece.weights, piece.weights @ y

    return add_up([of(split.summed, split.summed.points.y), of(split.rest, split.faces)])


def _about(split: _Split, coef: np.ndarray) -> Totals:
    summed, rest, faces = split
    residual, naive = summed.points.y - summed.means(coef), faces - rest.means(coef)
    X, scatter, offset = summed.matrix(), residual.T @ residual, summed.points.offset.sum()
    naive_scatter = scatter + rest.weighted(naive).T @ naive
    return len(residual), offset, X.T @ X, X.T @ residual, scatter, naive_scatter


def _expect(split: _Split, coef: np.ndarray, cov: Full, extras: Extras, x: np.ndarray) -> Totals:
    return evaluate(split.rest, coef, cov, extras, x)


class Transformed:
    """The data under one power, with the sums that need no parameters."""

    def __init__(
        self, intake: Intake, alpha: float, rule: Rule, options: ModelOptions = PLAIN,
        extras: Extras = NO_EXTRAS, warm: bool = False, account: Account | None = None,
    ) -> None:  # fmt: skip
        self.alpha, self.extras, self.is_exact = alpha, extras, intake.is_exact
        self.is_plain = not options and intake.is_exact
        self.n_rows, self.zero_share = intake.n_rows, intake.zero_counts / intake.n_rows
        self.splits = options.known.beside(intake.blocks).map(
            _split, alpha, rule, not options, warm
        )
        self.unseen_scatter: np.ndarray | float = 0.0
        if options:
            sums, seen = self.splits.sum(_size_sums, alpha)
            usual = sums / np.maximum(seen, 1)
            self.splits = self.splits.map(_with_faces, alpha, usual, account == "absent")
            if options.known.available is not None:
                self.unseen_scatter = unseen_scatter(options.known.available, usual)
        self.gram, self.cross, self.column_sums, total = self.splits.sum(_totals)
        self.mean = total / intake.n_rows


class EStep:
    """The E-step as a function of the parameters.

    Sums are taken about ``origin``, coefficients near the answer, so that they do not cancel.
    ``naive_scatter`` is the residual scatter there, with the zeros taken at face value.
    """

    def __init__(self, data: Transformed, origin: np.ndarray) -> None:
        sums = data.splits.sum(_about, origin)
        self._n, self._offset, self._gram, self._cross, self._scatter, naive = sums
        self._lower = np.tri(origin.shape[1], dtype=bool)
        self._data, self._origin, self.naive_scatter = data, origin, naive + data.unseen_scatter

    def __call__(
        self, coef: np.ndarray, chol: np.ndarray, whiten: np.ndarray, x: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
        """The log-likelihood; the expected ``XᵀR`` and ``RᵀR`` for latent residuals ``R``; and the
        gradient for the options' parameters ``x``. It is None where those are not finite.

        Rows count by their weight over their squared scale, or the expectation of that.
        """
        shift, d, data = coef - self._origin, len(chol), self._data
        cross = self._cross - self._gram @ shift
        scatter = self._scatter - shift.T @ cross - self._cross.T @ shift
        log_norm = np.log(chol.diagonal()).sum() + d * HALF_LOG_TWO_PI
        loglik = self._offset - self._n * log_norm - 0.5 * np.vdot(whiten @ scatter, whiten)
        if self._n == data.n_rows:
            return loglik, cross, scatter, np.zeros_like(x)
        more, d_coef, d_x, d_chol = data.splits.sum(_expect, coef, Full(chol), data.extras, x)
        if not math.isfinite(more + np.concatenate((d_coef, d_x, d_chol), axis=None).sum()):
            return None
        # The log-likelihood's gradient is the expected one of the complete data.
        white = chol.T @ d_chol
        white = np.where(self._lower, white, white.T) + (data.n_rows - self._n) * np.eye(d)
        return loglik + more, cross + d_coef @ chol @ chol.T, scatter + chol @ white @ chol.T, d_x

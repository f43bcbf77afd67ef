"""The E-step. Rows without zeros are summed once; only the others meet the kernel again."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.density import Rows
from pymc_zerocens.em.blocks import Block
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.simplex import close
from pymc_zerocens.tables.validation import row_sums


class Expected(NamedTuple):
    """The log-likelihood, and the expected ``XᵀR`` and ``RᵀR`` for latent residuals ``R``.

    ``d_extra`` is the gradient for the options' unknowns.
    """

    loglik: float
    cross: np.ndarray
    scatter: np.ndarray
    d_extra: Any = 0.0


@dataclass(frozen=True)
class _Piece:
    rows: Rows
    design: Any

    def take(self, which: np.ndarray) -> "_Piece":
        return _Piece(self.rows.take(which), None if self.design is None else self.design[which])

    def matrix(self) -> Any:
        return np.ones((len(self.rows.y), 1)) if self.design is None else self.design

    def means(self, coef: np.ndarray) -> np.ndarray:
        return coef if self.design is None else self.design @ coef


def _transform(block: Block, alpha: float, rule: Rule) -> tuple[_Piece, _Piece]:
    whole = _Piece(Rows.of(close(block.amounts), alpha, rule), block.design)
    has_zero = row_sums(whole.rows.is_zero) > 0
    return whole.take(np.flatnonzero(~has_zero)), whole.take(np.flatnonzero(has_zero))


def _totals(pieces: tuple[_Piece, _Piece]) -> tuple[Any, ...]:
    X = [piece.matrix() for piece in pieces]
    y = [piece.rows.y for piece in pieces]
    return (
        X[0].T @ X[0] + X[1].T @ X[1],
        X[0].T @ y[0] + X[1].T @ y[1],
        X[0].T @ np.ones(len(y[0])) + X[1].T @ np.ones(len(y[1])),
        np.ones(len(y[0])) @ y[0] + np.ones(len(y[1])) @ y[1],
    )


def _about(pieces: tuple[_Piece, _Piece], coef: np.ndarray) -> tuple[Any, ...]:
    inside, boundary = (piece.rows.y - piece.means(coef) for piece in pieces)
    X, scatter = pieces[0].matrix(), inside.T @ inside
    offset = pieces[0].rows.offset.sum()
    return len(inside), offset, X.T @ X, X.T @ inside, scatter, scatter + boundary.T @ boundary


def _boundary(pieces: tuple[_Piece, _Piece]) -> _Piece:
    return pieces[1]


def _expect(piece: _Piece, coef: np.ndarray, chol: np.ndarray) -> Expected:
    loglik, residual, scatter = piece.rows.moments(piece.means(coef), chol)
    return Expected(
        loglik, residual if piece.design is None else piece.design.T @ residual, scatter
    )


class Transformed:
    """The data under one power, with the sums that need no parameters."""

    def __init__(self, sample: Sample, alpha: float, rule: Rule) -> None:
        self.pieces = sample.blocks.map(_transform, alpha, rule)
        self.n_rows, self.zero_share = sample.n_rows, sample.zero_counts / sample.n_rows
        self.gram, self.cross, self.column_sums, total = self.pieces.sum(_totals)
        self.mean = total / sample.n_rows

    def e_step(self, origin: np.ndarray) -> "EStep":
        return EStep(self, origin)


class EStep:
    """The E-step as a function of the parameters.

    Sums are taken about ``origin``, coefficients near the answer, so that they do not cancel.
    ``naive_scatter`` is the residual scatter there, with the zeros taken at face value.
    """

    def __init__(self, data: Transformed, origin: np.ndarray) -> None:
        self._origin = origin
        self._n, self._offset, self._gram, self._cross, self._scatter, self.naive_scatter = (
            data.pieces.sum(_about, origin)
        )
        self._boundary = data.pieces.map(_boundary) if self._n < data.n_rows else None

    def __call__(self, coef: np.ndarray, chol: np.ndarray, whiten: np.ndarray, extra: Any) -> Expected:
        shift = coef - self._origin
        cross = self._cross - self._gram @ shift
        scatter = self._scatter - shift.T @ cross - self._cross.T @ shift
        log_norm = np.log(np.diag(chol)).sum() + 0.5 * len(chol) * math.log(2 * math.pi)
        loglik = self._offset - self._n * log_norm - 0.5 * np.vdot(whiten @ scatter, whiten)
        if self._boundary is None:
            return Expected(loglik, cross, scatter)
        more = self._boundary.sum(_expect, coef, chol)
        return Expected(loglik + more[0], cross + more[1], scatter + more[2])

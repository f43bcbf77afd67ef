"""What generalised least squares says of one linear predictor's coefficients and pooled terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from pymc_zerocens.em.maximisation import solver
from pymc_zerocens.formula.layout import Design

# A level's effect follows at most this many rows of earlier terms.
_MOST_LINKS = 24


class Split(NamedTuple):
    """The coefficients are ``basis @ e``, for independent ``e`` of unit variance.

    ``shares`` says how much of that variance each pooled term causes. ``columns`` is the design of
    each ``e``, once the pooled terms have taken what they can.
    """

    basis: np.ndarray
    shares: np.ndarray
    columns: np.ndarray

    @property
    def rest(self) -> np.ndarray:
        return np.maximum(1 - self.shares.sum(axis=0), 1e-12)


class Links(NamedTuple):
    """What the rows of earlier terms add to each level, and the share of information left to it."""

    matrix: Any
    left: np.ndarray


@dataclass(frozen=True)
class LeastSquares:
    """``weights`` is each row's precision, and ``ridges`` each pooled term's prior precision."""

    design: Design
    weights: np.ndarray
    ridges: Sequence[float]

    @cached_property
    def _blocks(self) -> list[slice]:
        sizes = [self.design.matrix.shape[1], *(block.shape[1] for block in self.design.pooled)]
        return [slice(end - n, end) for n, end in zip(sizes, np.cumsum(sizes).tolist())][1:]

    @cached_property
    def _matrix(self) -> Any:
        return self.design.sparse() if self.design.pooled else self.design.matrix

    @cached_property
    def _gram(self) -> Any:
        return self._matrix.T @ (scipy.sparse.diags_array(self.weights) @ self._matrix)

    def split(self, prior_precision: np.ndarray) -> Split:
        p, terms = len(prior_precision), list(zip(self.ridges, self._blocks))
        ridges = [ridge * scipy.sparse.eye_array(b.stop - b.start) for ridge, b in terms]
        prior = scipy.sparse.block_diag([scipy.sparse.csr_array(prior_precision), *ridges])
        influence = solver(self._gram + prior)(np.eye(self._gram.shape[0], p))
        root = np.linalg.cholesky((influence[:p] + influence[:p].T) / 2)
        white = scipy.linalg.solve_triangular(root, influence.T, lower=True).T
        if terms:
            white = white @ np.linalg.eigh(sum(r * white[b].T @ white[b] for r, b in terms))[1]
        shares = np.reshape([ridge * np.sum(white[b] ** 2, axis=0) for ridge, b in terms], (-1, p))
        return Split(white[:p], shares, self._matrix @ white)

    def links(self) -> list[Links]:
        """Work back from the last term. What it can absorb is taken from the earlier terms."""
        gram, found = scipy.sparse.csr_array(self._gram), []
        full = gram.diagonal()
        for block, ridge in reversed(list(zip(self._blocks, self.ridges))):
            cross = gram[block, : block.start]
            own = np.maximum(gram.diagonal()[block], 1e-6 * full[block] + 1e-300)
            matrix = _largest(scipy.sparse.diags_array(1 / own) @ cross, np.sqrt(full))
            found.append(Links(matrix, own / np.maximum(full[block], 1e-300)))
            absorbed = cross.T @ scipy.sparse.diags_array(1 / (own + ridge)) @ cross
            gram = (gram[: block.start, : block.start] - absorbed).tocsr()
        return found[::-1]


def _largest(matrix: Any, units: np.ndarray) -> Any:
    """Each row's most important entries."""
    entries = matrix.tocoo()
    order = np.lexsort((-np.abs(entries.data) / (units[entries.col] + 1e-300), entries.row))
    row, column, value = entries.row[order], entries.col[order], entries.data[order]
    kept = np.arange(len(row)) - np.searchsorted(row, row) < _MOST_LINKS
    return scipy.sparse.csr_array((value[kept], (row[kept], column[kept])), matrix.shape)

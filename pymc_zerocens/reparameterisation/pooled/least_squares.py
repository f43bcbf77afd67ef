"""What penalised least squares says of one linear predictor, for a single response.

The model is ``y = X β + Σₖ Zₖ uₖ + noise``, with the precision ``weights`` for each row's noise and
``ridges[k] · patterns[k]`` for ``uₖ``. A pattern is the identity, unless the term is a path. With
``A = [X Z₁ Z₂ …]``, the posterior precision is ``Aᵀ diag(weights) A`` plus the priors' (Henderson's
mixed model equations). No ``y`` is needed. See "Coefficients" and "Group effects" in
docs/internals.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import block_diag, csr_array, diags_array

from pymc_zerocens.formula.design import Design
from pymc_zerocens.matrices import solver

# A level's effect follows at most this many rows of earlier variables. That bounds the cost of
# crossed terms, and holds all the columns of a smooth (12) beside a dozen common ones.
_MOST_OVERLAPS = 24


class Directions(NamedTuple):
    """``β = basis @ e``, where the p entries of ``e`` are independent with a variance of 1.

    Attributes
    ----------
    basis : (p, p)
    shares : (terms, p)
        How much of that variance comes from the prior of each pooled term.
    columns : (rows, p)
        The change in the predictor for a unit of each ``e``, once the effects have adjusted to it.
    effects
        For each term, the change in its levels that this takes: (levels, p).
    """

    basis: np.ndarray
    shares: np.ndarray
    columns: np.ndarray
    effects: list[np.ndarray]

    @property
    def rest(self) -> np.ndarray:
        """The share of the noise and of the coefficients' own prior."""
        return np.maximum(1 - self.shares.sum(axis=0), 1e-12)


class Overlap(NamedTuple):
    """How one term's levels overlap the earlier columns of ``A``.

    Attributes
    ----------
    matrix : (levels, earlier columns)
        The regression of each earlier column on the level's own: what it adds to the level's total.
    left : (levels,)
        The share of a level's information that later terms do not absorb.
    """

    matrix: csr_array
    left: np.ndarray


@dataclass(frozen=True)
class LeastSquares:
    design: Design
    weights: np.ndarray
    ridges: Sequence[float] | np.ndarray
    patterns: Sequence[csr_array]

    @cached_property
    def _blocks(self) -> list[slice]:
        """The columns of each ``Zₖ`` in ``A``."""
        sizes = [self.design.matrix.shape[1], *(block.shape[1] for block in self.design.pooled)]
        return [slice(end - n, end) for n, end in zip(sizes, np.cumsum(sizes).tolist())][1:]

    @cached_property
    def _A(self) -> np.ndarray | csr_array:
        return self.design.sparse() if self.design.pooled else self.design.matrix

    @cached_property
    def _gram(self) -> np.ndarray | csr_array:
        return self._A.T @ (diags_array(self.weights) @ self._A)

    def directions(self, prior_precision: np.ndarray) -> Directions:
        """For coefficients whose prior has this precision, of shape (p, p)."""
        ridges = [ridge * pattern for ridge, pattern in zip(self.ridges, self.patterns)]
        p, terms = len(prior_precision), list(zip(ridges, self._blocks))
        precision = self._gram + block_diag([csr_array(prior_precision), *ridges])
        # The posterior covariance of (β, u) with β. Whitening β turns it into that with e.
        with_coef = solver(precision)(np.eye(precision.shape[0], p))
        root = np.linalg.cholesky((with_coef[:p] + with_coef[:p].T) / 2)
        with_e = scipy.linalg.solve_triangular(root, with_coef.T, lower=True).T
        # Term k causes Cov(uₖ, e)ᵀ ridgeₖ Cov(uₖ, e) of the covariance of e. A rotation makes the
        # sum of these diagonal, so e stays independent when the terms' scales change together.
        if terms:
            with_e = (
                with_e @ np.linalg.eigh(sum(with_e[b].T @ (r @ with_e[b]) for r, b in terms))[1]
            )
        shares = [np.sum(with_e[block] * (ridge @ with_e[block]), axis=0) for ridge, block in terms]
        effects = [with_e[block] for block in self._blocks]
        return Directions(with_e[:p], np.reshape(shares, (-1, p)), self._A @ with_e, effects)

    def overlaps(self) -> list[Overlap]:
        """By block elimination from the last term back, with each term's own block as diagonal.

        That is exact for a group term, since no row is in two of its levels. What a path absorbs
        depends on its timescale, and is left to `Absorption`.
        """
        gram, found = csr_array(self._gram), []
        whole = gram.diagonal()
        for block, ridge, pattern in reversed(list(zip(self._blocks, self.ridges, self.patterns))):
            cross = gram[block, : block.start]
            remaining = np.maximum(gram.diagonal()[block], 1e-6 * whole[block] + 1e-300)
            matrix = _largest(diags_array(1 / remaining) @ cross, np.sqrt(whole))
            found.append(Overlap(matrix, remaining / np.maximum(whole[block], 1e-300)))
            # The Schur complement: what is left to the earlier columns once this term is free.
            absorbed = (
                cross.T @ diags_array((pattern.nnz == len(remaining)) / (remaining + ridge)) @ cross
            )
            gram = (gram[: block.start, : block.start] - absorbed).tocsr()
        return found[::-1]


def _largest(matrix: csr_array, units: np.ndarray) -> csr_array:
    """Each row's largest entries, measured in the ``units`` of their columns."""
    entries = matrix.tocoo()
    order = np.lexsort((-np.abs(entries.data) / (units[entries.col] + 1e-300), entries.row))
    row, column, value = entries.row[order], entries.col[order], entries.data[order]
    kept = np.arange(len(row)) - np.searchsorted(row, row) < _MOST_OVERLAPS
    return csr_array((value[kept], (row[kept], column[kept])), matrix.shape)

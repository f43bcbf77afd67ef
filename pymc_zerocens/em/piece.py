"""A block of rows as the kernels read it."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.forms import Fresh, Memory
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.block import Block
from pymc_zerocens.em.known import RowData
from pymc_zerocens.matrices import Matrix


class Warm(Fresh):
    """Memory that keeps the sites of expectation propagation from one call for the next."""

    _sites: np.ndarray | None = None

    def kept(self, shape: tuple[int, ...]) -> np.ndarray:  # type: ignore[override]
        if self._sites is None:
            self._sites = np.zeros(shape)
        return self._sites


@dataclass(frozen=True, eq=False)
class Piece:
    """A block under one power. A ``design`` of None is an intercept."""

    points: Points
    design: Matrix | None
    known: RowData
    weights: np.ndarray
    rho: np.ndarray | None
    memory: Memory

    @classmethod
    def of(
        cls, pair: tuple[Block, RowData], alpha: float, rule: Rule, form: type[Form], warm: bool
    ) -> "Piece":
        block, known = pair
        points = block.observed.points(alpha, rule, form)
        weights, memory = known.weights_of(len(block)), Warm() if warm else Fresh()
        return cls(points, block.design, known, weights, known.rho(alpha), memory)

    def matrix(self) -> Matrix:
        return np.ones((len(self.weights), 1)) if self.design is None else self.design

    def weighted(self, rows: Matrix) -> Matrix:
        return rows if self.known.weights is None else rows * self.weights[:, None]

    def means(self, coef: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(coef if self.design is None else self.design @ coef)

    def pull_means(self, slopes: np.ndarray) -> np.ndarray:
        """The gradient for the coefficients, from that for `means`."""
        return slopes if self.design is None else self.design.T @ slopes

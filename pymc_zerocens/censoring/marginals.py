"""What is known of each open cell, given its row: the marginals that the cells' kernel found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_zerocens.censoring.points import CellPoints
from pymc_zerocens.kernels.cells import layout


@dataclass(frozen=True)
class Marginals:
    """``records`` has a row of `kernels.cells.layout` for each cell that ``is_open`` marks."""

    is_open: np.ndarray
    records: np.ndarray

    @classmethod
    def of(cls, points: CellPoints, records: np.ndarray) -> "Marginals":
        """From the kernel's records of all cells."""
        cells = points.cells[:, : -layout.N_COLUMNS]
        is_open = (points.n_open > 0)[:, None] & (points.are_counts | (cells <= 0))
        return cls(is_open, records[:, :-1][is_open])

    def by_cell(self, values: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
        """A value for each open cell, as a table."""
        table = np.array(np.broadcast_to(otherwise, self.is_open.shape), float)
        table[self.is_open] = values
        return table

    @property
    def chance(self) -> np.ndarray:
        """That the part is present and positive."""
        return self.records[:, layout.OUT_CHANCE]

    @property
    def low(self) -> np.ndarray:
        return self.records[:, layout.OUT_LOW]

    @property
    def step(self) -> np.ndarray:
        """The width of a bin of the positive side."""
        return np.asarray((self.records[:, layout.OUT_HIGH] - self.low) / layout.N_GRID)

    @cached_property
    def masses(self) -> np.ndarray:
        """Those of the bins, given that the margin is positive."""
        grid = self.records[:, layout.OUT_GRID :]
        return np.asarray(grid / grid.sum(axis=1, keepdims=True))

    def mean_if_positive(self, power: float) -> np.ndarray:
        """That of the margin to this power or, for a power of 0, of its logarithm."""
        margins = self.low[:, None] + np.outer(self.step, np.arange(layout.N_GRID) + 0.5)
        logs = np.log(np.maximum(margins, 1e-300))
        values = np.exp(np.minimum(power * logs, 300)) if power else logs
        return np.einsum("ij,ij->i", self.masses, values)

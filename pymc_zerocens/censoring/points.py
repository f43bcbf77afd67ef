"""Rows as a density's kernel reads them."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from pymc_zerocens.censoring.density import data_terms
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.cells import layout
from pymc_zerocens.simplex import helmert, to_coordinates

RowIndex = np.ndarray | slice | list[int]


class HasCoordinates(Protocol):
    """A form of covariance, as far as points need one."""

    @staticmethod
    def coordinates(change: np.ndarray, alpha: float) -> np.ndarray: ...


@dataclass(frozen=True)
class Points:
    """Valid compositions, for one power, one rule and one form of covariance.

    ``y`` is in the form's coordinates. ``offset`` is the term of ``logp`` that has no parameter.
    """

    rule: Rule
    y: np.ndarray
    is_zero: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, alpha: float, rule: Rule, form: type[HasCoordinates] | None = None
    ) -> "Points":
        """Without a ``form``, they are in Helmert coordinates."""
        coordinates = form.coordinates if form else helmert_coordinates
        y, offset = data_terms(x, float(alpha), rule, coordinates, np)
        return Points(rule, np.ascontiguousarray(y), np.ascontiguousarray(x == 0), offset)

    @property
    def threshold(self) -> np.ndarray | float:
        """The latent share under which a cell shows zero."""
        return 0.0

    def take(self, which: RowIndex) -> Self:
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **{k: np.ascontiguousarray(x[which]) for k, x in arrays.items()})  # type: ignore[arg-type]


def helmert_coordinates(change: np.ndarray, alpha: float) -> np.ndarray:
    return to_coordinates(change, alpha, helmert(change.shape[-1]))  # type: ignore[no-any-return]


@dataclass(frozen=True)
class CellPoints(Points):
    """Rows of which some have open cells: counts, values under a limit, or blanks.

    ``cells`` is the input of `kernels.cells`. For those rows ``y`` is only a rough composition, and
    ``is_zero`` marks all cells that show nothing.
    """

    cells: np.ndarray
    thresholds: np.ndarray

    @property
    def threshold(self) -> np.ndarray:
        return self.thresholds

    def open_chunks(self, most_cells: int = 2**12) -> list[np.ndarray]:
        """The rows with open cells, a few at a time, since each cell's marginal is large."""
        rows, step = np.flatnonzero(self.n_open > 0), -(-most_cells // self.is_zero.shape[1])
        return [rows[first : first + step] for first in range(0, len(rows), step)]

    @property
    def are_counts(self) -> bool:
        return bool(self.cells[:, layout.TOTAL_COLUMN - layout.N_COLUMNS].any())

    @property
    def n_open(self) -> np.ndarray:
        """0 for an exact row, and negative for one with nothing seen."""
        return self.cells[:, layout.OPEN_COLUMN - layout.N_COLUMNS]

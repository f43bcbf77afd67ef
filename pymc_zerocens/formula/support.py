"""Where a curve has data: the range of each level that has its own, a cycle's arcs, a map's area.

All of it is derived from the fitted table, so a stored fit needs to hold none of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_zerocens.formula.expressions import Expression, as_numbers
from pymc_zerocens.formula.factors import Factor
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.ranges import BARE, curved_columns, is_cycle
from pymc_zerocens.messages import show

# Levels that cover the same ground still end at different rows. So a level's curve may pass its
# last row by this share of its range, which is about one step between the usual 12 knots.
_MARGIN = 0.1
# A gap of this share of a map's diameter parts it into areas. It is set by judgement.
_APART = 0.3

_By = tuple[Factor, ...]


@dataclass(frozen=True)
class Range:
    """The ``ends`` (cell, 2) of a column in each cell of the factors ``by``, which may be none."""

    column: str
    by: _By
    ends: np.ndarray

    @classmethod
    def learn(cls, column: str, by: _By, table: pd.DataFrame) -> "Range":
        found = table[column].groupby(_cells(by, table)).agg(["min", "max"])
        return cls(column, by, found.reindex(range(found.index.max() + 1)).to_numpy())

    def limits(self, table: pd.DataFrame) -> np.ndarray:
        """How low and how high each row may go: (2, row)."""
        low, high = self.ends.take(_cells(self.by, table), axis=0, mode="clip").T
        margin = _MARGIN * (high - low) * bool(self.by)
        return np.array([low - margin, high + margin])

    def outside(self, table: pd.DataFrame) -> np.ndarray:
        (low, high), x = self.limits(table), table[self.column].to_numpy()
        rounding = 1e-7 * (high - low)
        return np.asarray(~((low - rounding <= x) & (x <= high + rounding)))

    def describe(self, row: pd.DataFrame) -> str:
        low, high = self.ends.take(_cells(self.by, row)[0], axis=0, mode="clip")
        return f"outside its fitted range of {low:.6g} to {high:.6g}{_where(self.by, row)}"


@dataclass(frozen=True)
class Cycle:
    """``bare`` has a row (cell, start, length) for each arc of ``argument`` that has no data."""

    column: str
    by: _By
    argument: Expression
    period: float
    bare: np.ndarray

    @classmethod
    def learn(cls, column: str, by: _By, node: Expression, table: pd.DataFrame) -> "Cycle":
        period, bare = float(np.ptp(node.state["knots"])), []
        phases = pd.Series(as_numbers(node.args[0](table)) % period)
        for cell, values in phases.groupby(_cells(by, table)):
            x = np.unique(values)
            gaps = np.diff(x, append=x[0] + period)
            # Even steps round the cycle, such as three shifts a day, leave no arc bare.
            is_bare = (gaps > BARE * period) & ((gaps > 1.01 * gaps.min()) | (len(x) == 1))
            bare += [(cell, *arc) for arc in zip(x[is_bare], gaps[is_bare])]
        return cls(column, by, node.args[0], period, np.reshape(bare, (-1, 3)))

    def _in_arcs(self, table: pd.DataFrame) -> np.ndarray:
        (cell, start, length), rounding = self.bare.T, 1e-7 * self.period
        past = (as_numbers(self.argument(table))[:, None] - start) % self.period
        within = (rounding < past) & (past < length - rounding)
        return np.asarray(within & (_cells(self.by, table)[:, None] == cell))

    def outside(self, table: pd.DataFrame) -> np.ndarray:
        return np.asarray(self._in_arcs(table).any(axis=1))

    def describe(self, row: pd.DataFrame) -> str:
        _, start, length = self.bare[self._in_arcs(row)[0].argmax()]
        arc = f"from {start:.6g} to {(start + length) % self.period:.6g}"
        return f"outside its fitted range, in the cycle's bare arc {arc}{_where(self.by, row)}"


@dataclass(frozen=True)
class Region:
    """The surroundings of the ``fitted`` rows, in the plane of two ``coordinates``."""

    coordinates: Sequence[Expression]
    by: _By
    fitted: pd.DataFrame

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for axis in self.coordinates for name in axis.columns))

    @property
    def column(self) -> str:
        return self.columns[0]

    def _places(self, table: pd.DataFrame) -> np.ndarray:
        return np.column_stack([as_numbers(axis(table)) for axis in self.coordinates])

    def outside(self, table: pd.DataFrame) -> np.ndarray:
        """Beyond the margin of the nearest area's width, and the usual gap between places."""
        from scipy.spatial import KDTree

        fitted, places = self._places(self.fitted), self._places(table)
        known, cells = _cells(self.by, self.fitted), _cells(self.by, table)
        margins, far = _MARGIN * _widths(fitted), cells >= 0
        for cell in np.unique(known):
            distinct, first = np.unique(fitted[known == cell], axis=0, return_index=True)
            tree = KDTree(distinct)
            gap = np.median(tree.query(distinct, min(tree.n, 2))[0].T[-1])
            distance, nearest = tree.query(places[cells == cell])
            reach = np.maximum(margins[known == cell][first], gap)
            far[cells == cell] = distance > reach.take(nearest, mode="clip")
        return far

    def describe(self, row: pd.DataFrame) -> str:
        others = "".join(f"and {show(name)} " for name in self.columns[1:])
        return f"{others}far from every fitted place{_where(self.by, row)}"


def _widths(places: np.ndarray) -> np.ndarray:
    """The width of each place's area. A stray place, or a far group of them, is an area apart."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial.distance import cdist

    away = places - places.mean(axis=0)
    widths = np.full(len(places), width := 2 * np.linalg.norm(away, axis=1).max())
    if not np.ptp(places, axis=0).any():
        return widths
    # Rounding to a twentieth of the width leaves a few hundred places to link.
    coarse, where = np.unique((20 * away / width).round() @ [1, 1j], return_inverse=True)
    coarse = np.column_stack([coarse.real, coarse.imag])
    distances = cdist(coarse, coarse)
    n_areas, area = connected_components(distances < _APART * distances.max(), directed=False)
    for k in range(n_areas) if n_areas > 1 else ():
        widths[area[where] == k] = _widths(places[area[where] == k])
    return widths


def supports(layout: Layout, table: pd.DataFrame) -> Iterator[Range | Cycle | Region]:
    """All that limits a formula's curves, the ranges over all rows first."""
    for column, ends in layout.ranges.items():
        yield Range(column, (), np.array([ends]))
    for expressions, by in _terms(layout):
        if by:
            curved = curved_columns(expressions, table)
            yield from (Range.learn(column, by, table) for column in curved)
        for node in (node for outer in expressions for node in outer.walk() if is_cycle(node)):
            yield Cycle.learn(node.columns[0], by, node, table)
        yield from (Region(x.args, by, table) for x in expressions if x.op == "thin_plates")


def _terms(layout: Layout) -> Iterator[tuple[list[Expression], _By]]:
    """Each term's numbers, and the factors whose levels have their own coefficients for them."""
    for smooth in layout.smooths:
        yield [smooth.basis], (smooth.by,) if smooth.by else ()
    for design in layout.common, *(grouping.varying for grouping in layout.groupings):
        for term in dict.fromkeys(tuple(f for f, _ in column.picks) for column in design.columns):
            factors = [design.factors[f] for f in term]
            by = tuple(f for f in factors if f.levels and f.coding != "truth")
            yield [f.expression for f in factors if not f.levels], by


def _cells(by: _By, table: pd.DataFrame) -> np.ndarray:
    cells = np.zeros(len(table), int)
    for factor in by:
        cells = cells * factor.width + factor.codes(table)
    return cells


def _where(by: _By, row: pd.DataFrame) -> str:
    levels = [f"{f.name} is {show((f.levels or [])[f.codes(row)[0]])}" for f in by]
    return f" where {' and '.join(levels)}" if by else ""

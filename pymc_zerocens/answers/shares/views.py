"""The ways of looking at residuals. Each gathers rows into cells, and may link near cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from pymc_zerocens.answers.shares.columns import CheckedColumn, coordinate_pairs
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.support import Region
from pymc_zerocens.messages import listing, show

# A predictor is cut into so many bins, for slow bends and for quick ones, of at least so many rows.
_BINS, _FEWEST_IN_BIN = (10, 40), 8
# Times up to so many apart are linked, by the powers of this persistence. That is about the score
# test for a path that has it.
_LAGS, _PERSISTENCE = 5, 0.7
# With more rows at each step of a path, its pattern is as clear as any.
_THIN = 4
_NEAREST, _FEWEST_PLACES, _FEWEST_TIMES = 12, 20, 4
# Pairs of so many predictors are tried as planes, and so many columns as the units of a panel.
_MOST_PAIRED, _MOST_UNITS = 4, 3

ViewKind = Literal["along", "by group", "between times", "between places"]


@dataclass(frozen=True, eq=False)
class View:
    """``cells`` has each row's cell, from 0 on. Those of a path are centred within their ``units``.

    Without ``links`` (cell, cell), it is each cell's mean that is looked at. With them it is the
    products of linked cells.
    """

    kind: ViewKind
    columns: tuple[CheckedColumn, ...]
    cells: np.ndarray
    links: csr_array | None = None
    units: np.ndarray | None = None
    alternates: bool = False

    @cached_property
    def members(self) -> csr_array:
        return indicators(self.cells)

    @property
    def n_cells(self) -> int:
        return int(self.members.shape[0])

    @property
    def is_faint(self) -> bool:
        """Whether it looks for a path with a positive persistence, and few rows at each step."""
        is_thin = len(self.cells) <= _THIN * self.n_cells
        return self.kind == "between times" and is_thin and not self.alternates

    @property
    def names(self) -> str:
        return ", ".join(str(column.name) for column in self.columns)

    def __str__(self) -> str:
        first, *rest = (column.name for column in self.columns)
        if self.kind == "between times":
            return (
                f"between neighbouring times of {show(first)}"
                + f" within {listing(rest)}" * bool(rest)
            )
        if self.kind == "between places":
            return f"between near places in {listing([first, *rest])}"
        return f"{'along' if self.kind == 'along' else 'by'} {show(first)}"


def indicators(cells: np.ndarray) -> csr_array:
    """The matrix (cell, row) that sums each cell's rows."""
    return csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))))


def views_of(data: Data, columns: list[CheckedColumn]) -> list[View]:
    groups = [x for x in columns if not x.is_amount and x.n_levels <= len(x.codes) / 2]
    views = [view for column in columns if column.is_amount for view in _along(column)]
    views += [View("by group", (column,), column.codes) for column in groups]
    # Columns that cut the rows alike are looked at once.
    alike = {pd.factorize(view.cells)[0].tobytes(): view for view in reversed(views)}
    views = [view for view in views if view in alike.values() and view.n_cells > 1]
    return [*views, *_in_time(data, columns, groups), *_in_space(data, columns)]


def _along(column: CheckedColumn) -> Iterator[View]:
    assert column.numbers is not None
    for n_bins in _BINS:
        n_bins = max(min(n_bins, len(column.codes) // _FEWEST_IN_BIN), 2)
        edges = np.quantile(column.numbers, np.arange(1, n_bins) / n_bins)
        bins = column.numbers if column.n_levels <= n_bins else edges.searchsorted(column.numbers)
        yield View("along", (column,), np.unique(bins, return_inverse=True)[1])


def _in_time(
    data: Data, columns: list[CheckedColumn], groups: list[CheckedColumn]
) -> Iterator[View]:
    """Times by name or type; failing those, whole numbers that no unit has twice."""
    times = [
        x for x in columns if x.is_time and x.numbers is not None and x.n_levels >= _FEWEST_TIMES
    ]
    pairs: list[tuple[CheckedColumn, CheckedColumn | None]] = [(time, None) for time in times]
    for time in times:
        panels = [
            x for x in groups if not x.is_time and _n_cells(time, x) >= _FEWEST_TIMES * x.n_levels
        ]
        pairs += [(time, x) for x in sorted(panels, key=lambda x: -x.n_levels)[:_MOST_UNITS]]
    if not times:
        pairs += [
            (time, unit)
            for time, unit in permutations(columns, 2)
            if unit in groups and time.numbers is not None and not (time.numbers % 1).any()
            if _FEWEST_TIMES * max(unit.n_levels, 1) <= len(time.codes) == _n_cells(time, unit)
            if _FEWEST_TIMES <= time.n_levels <= len(time.codes) / 2
        ]
    has_path = any(layout.paths for layout in data.layouts)
    for time, unit in pairs:
        assert time.numbers is not None
        units = np.zeros(len(time.codes), int) if unit is None else unit.codes
        keys, cells = np.unique(units + 1j * time.numbers, return_inverse=True)
        lags = range(1, min(_LAGS + 1, len(keys)))
        # A fitted path leaves residuals that alternate, so that is a fault only without one.
        for sign in (1,) if has_path else (1, -1):
            bands = [(keys.real[k:] == keys.real[:-k]) * (sign * _PERSISTENCE) ** k for k in lags]
            links = csr_array(diags_array(bands, offsets=list(lags)))
            shown = (time,) if unit is None else (time, unit)
            yield View("between times", shown, cells, links + links.T, units, sign < 0)


def _n_cells(one: CheckedColumn, other: CheckedColumn) -> int:
    return len(np.unique(one.codes * other.n_levels + other.codes))


def _in_space(data: Data, columns: list[CheckedColumn]) -> Iterator[View]:
    """The planes of maps, of columns that are named as coordinates, and of pairs of predictors."""
    from scipy.spatial import KDTree

    amounts = {x.name: x for x in columns if x.is_amount and x.n_levels >= _FEWEST_TIMES}
    predictors = [
        name for name, x in amounts.items() if x.n_levels >= _FEWEST_PLACES and not x.is_time
    ]
    maps = [tuple(x.columns) for x in data.supports if isinstance(x, Region)]
    pairs = [*combinations(predictors[:_MOST_PAIRED], 2), *coordinate_pairs(list(amounts)), *maps]
    for pair in {frozenset(pair): pair for pair in pairs}.values():
        if len(pair) != 2 or not set(pair) <= set(amounts):
            continue
        plane = np.column_stack([amounts[name].numbers for name in pair])  # type: ignore[misc]
        places, cells = np.unique(plane / plane.std(axis=0), axis=0, return_inverse=True)
        if len(places) >= _FEWEST_PLACES:
            k = min(_NEAREST, len(places) // 5)
            nearest = KDTree(places).query(places, k + 1)[1][:, 1:].ravel()
            links = csr_array(
                (np.ones(len(nearest)), (np.arange(len(places)).repeat(k), nearest)),
                (len(places),) * 2,
            )
            yield View(
                "between places", tuple(amounts[x] for x in pair), cells.ravel(), links + links.T
            )

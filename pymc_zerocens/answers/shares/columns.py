"""The columns along which shares are checked, each as labels and, where it has them, numbers."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import PerRow, Table
from pymc_zerocens.design.data import Data
from pymc_zerocens.tables.blocks import is_dask
from pymc_zerocens.tables.predictors import as_labels, is_labels
from pymc_zerocens.tables.reading import as_frame, is_table
from pymc_zerocens.tables.times import Clock

_TIME = re.compile(
    r"(.*[_ .])?(t|time|date|datetime|timestamp|year|yr|quarter|month|week|day|hour|period|wave"
    r"|round|visit|step)([_ .].*)?",
    re.IGNORECASE,
)
_AXES = {"lon": "lat", "long": "lat", "lng": "lat", "longitude": "latitude", "x": "y"}
_AXES |= {"east": "north", "easting": "northing", "xcoord": "ycoord"}
_WORD = re.compile(r"[^\W_]+")
# Of a table with more columns, those of the formulas and those of text come first.
_MOST_COLUMNS = 30
# Times and groups with more levels are not remembered, as labelling them would slow a long fit.
_MOST_LEVELS = 20_000


@dataclass(frozen=True, eq=False)
class CheckedColumn:
    """``codes`` number the ``labels`` of some rows. ``numbers`` are their amounts or their times.

    A column of whole numbers that no formula reads as amounts may be either, so it has both.
    """

    name: Hashable
    codes: np.ndarray
    labels: pd.Index
    numbers: np.ndarray | None
    is_amount: bool
    is_time: bool

    @property
    def n_levels(self) -> int:
        return len(self.labels)


def coordinate_pairs(names: list[Hashable]) -> list[tuple[Hashable, Hashable]]:
    """The names that differ as lon and lat do, in one word."""
    words = {name: [word.lower() for word in _WORD.findall(str(name))] for name in names}
    named = {tuple(spelt): name for name, spelt in words.items()}
    partners = {name: tuple(_AXES.get(word, word) for word in words[name]) for name in names}
    return [(x, named[y]) for x, y in partners.items() if y in named and y != tuple(words[x])]


def clues(df: Table, data: Data) -> pd.DataFrame | None:
    """The fitted rows' other columns that look like places, times or groups of a few rows.

    They can identify people, so a fit remembers them but does not store them.
    """
    if is_dask(df):
        return None
    frame = as_frame(df)
    frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    places = {name for pair in coordinate_pairs(list(frame)) for name in pair}
    rows = slice(None) if data.source_rows is None else data.source_rows
    kept = {}
    for name in frame.columns.difference([*data.parts, *data.table], sort=False):
        with suppress(TypeError, ValueError, NotImplementedError):  # such as cells that are lists
            column = frame[name].iloc[rows]
            is_time = bool(_TIME.fullmatch(str(name))) or column.dtype.kind in "Mm"
            if name in places or is_time or column.dtype.kind != "f":
                n_levels = 0 if name in places else column.nunique()
                if n_levels <= min(_MOST_LEVELS, len(column) / (1 if is_time else 2)):
                    kept[name] = column.array.copy()
    return pd.DataFrame(kept, data.table.index)


def read_columns(
    data: Data, remembered: pd.DataFrame | None, by: PerRow | Table, rows: np.ndarray
) -> list[CheckedColumn]:
    """Those of ``by``, of the formulas, and then any others that the fit has, at these rows."""
    given = [] if by is None else [x for _, x in as_frame(by).items()] if is_table(by) else [by]
    found = {x.name: x for x in (data.levels(each, None) for each in given)}
    asked, others = set(found), [data.table, *([] if remembered is None else [remembered])]
    found = {name: x for table in others for name, x in table.items()} | found
    paths = {path.column for layout in data.layouts for path in layout.paths}
    places = {name for pair in coordinate_pairs(list(found)) for name in pair}
    columns = [
        _read(x.iloc[rows], name in data.columns, name in paths, name in places, data)
        for name, x in found.items()
    ]
    columns = [column for column in columns if column.n_levels > 1]
    first = asked | set(data.columns) | places
    columns.sort(key=lambda x: (x.name not in first, x.numbers is not None and not x.is_time))
    return columns[: max(_MOST_COLUMNS, len(first))]


def _read(
    values: pd.Series, is_used: bool, is_path: bool, is_place: bool, data: Data
) -> CheckedColumn:
    name, is_time = values.name, is_path or bool(_TIME.fullmatch(str(values.name)))
    if values.dtype.kind == "f" and np.isfinite(values).all():
        labels, codes = np.unique(values, return_inverse=True)
        is_amount = name not in data.levelled
        return CheckedColumn(name, codes, pd.Index(labels), values.to_numpy(), is_amount, is_time)
    labelled = as_labels(values)
    codes, labels = labelled.cat.codes.to_numpy(int), labelled.cat.categories
    if (codes < 0).any():  # blanks form a level, and leave the rest without an order
        return CheckedColumn(
            name,
            codes % (len(labels) + 1),
            labels.insert(len(labels), "(blank)"),
            None,
            False,
            False,
        )
    numbers, is_amount = pd.to_numeric(labels, errors="coerce").to_numpy(float)[codes], False
    if np.isfinite(numbers).all():
        is_amount = not is_used and (is_place or is_time or bool((numbers % 1).any()))
        return CheckedColumn(name, codes, labels, numbers, is_amount, is_time)
    with suppress(ValueError):
        clock = Clock.learn(values if is_labels(values) else labelled)
        if is_time or clock.kind in ("date", "duration"):
            return CheckedColumn(name, codes, labels, clock(labelled), False, True)
    return CheckedColumn(name, codes, labels, None, False, False)

"""The knots, centres and scales of a sample's formulas, as all the rows would give them.

On a long table, a sample's own would move some coefficients by many posterior sds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.design.sample import formulas_of
from pymc_zerocens.formula.bases import EVALUATORS
from pymc_zerocens.formula.expressions import Expression
from pymc_zerocens.formula.factors import Factor
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.tables.blocks import Blocks

# Quantiles of so many rows are within 0.00001 of any longer table's, and take a second to learn.
_STAND_IN_ROWS = 2**18


class _Known(NamedTuple):
    """The sample's values of a column, in one level of its smooth's ``by`` if it has one."""

    name: str
    by: Factor | None
    level: int
    values: np.ndarray


def with_constants_of(sample: Data, whole: Blocks) -> Data:
    """Those of ``scale()`` and ``center()`` are exact. The others come from `stand_in`."""
    assert sample.multiplicity is not None
    if not (_bases(sample) or any(layout.groupings for layout in sample.layouts)):
        return sample
    table = stand_in(sample, sample.multiplicity, whole)
    layout, *others = (Layout.learn(formula, table) for formula in formulas_of(sample))
    hurdle = sample.hurdle and replace(sample.hurdle, layouts=tuple(others))
    learned = replace(sample, layout=layout, hurdle=hurdle)
    # The layouts are new, and nothing has used them yet, so their numbers can still be set.
    for node in _bases(learned):
        if node.op == "polynomials" and np.any(node.state["norms"] != 1):
            node.state["norms"] *= np.sqrt(sample.multiplicity.sum() / len(table))
    if nodes := [node for node in _bases(learned) if node.op == "shifted"]:
        moments = np.divide(whole.sum(_moments, nodes), sample.multiplicity.sum())
        for node, (mean, square) in zip(nodes, moments):
            node.state["centre"] += float(mean * node.state["scale"])
            if node.state["scale"] != 1:
                node.state["scale"] *= float(np.sqrt(square - mean**2))
    for grouping in (grouping for layout in learned.layouts for grouping in layout.groupings):
        means = np.average(grouping.varying(sample.table), 0, sample.multiplicity)
        grouping.centre[:] = means * (grouping.centre != 0)
    return learned


def has_curves(data: Data) -> bool:
    """Whether a term's columns change with its constants by more than a shift and a scale."""
    return any(node.op != "shifted" for node in _bases(data))


def _bases(data: Data) -> list[Expression]:
    found = [smooth.basis for layout in data.layouts for smooth in layout.smooths]
    for layout in data.layouts:
        for columns in layout.common, *(grouping.varying for grouping in layout.groupings):
            found += [factor.expression for factor in columns.factors]
    return [node for outer in found for node in outer.walk() if node.op in EVALUATORS]


def _moments(rows: Data, nodes: list[Expression]) -> tuple[np.ndarray, ...]:
    """The sum and the sum of squares of each. A basis's columns share one centre and one scale."""
    values = (node(rows.table) for node in nodes)
    return tuple(len(x) * np.array([x.mean(), np.mean(x**2)]) for x in values)


def stand_in(sample: Data, counts: np.ndarray, whole: Blocks) -> pd.DataFrame:
    """The sample's rows, each repeated for those that it stands for.

    A column alone under a spline or a polynomial keeps its order, and takes the whole table's
    quantiles. These are exact at each value in the sample, and straight between.
    """
    share = min(_STAND_IN_ROWS / counts.sum(), 1)
    repeats = np.maximum(np.diff(np.round(counts.cumsum() * share), prepend=0), 1).astype(int)
    table = sample.table[sample.columns].iloc[np.repeat(range(len(counts)), repeats)].copy()
    curves = [set(node.columns) for node in _bases(sample) if node.op != "shifted"]
    curved = {x for columns in curves if len(columns) == 1 for x in columns}
    factors = {
        x: s.by for layout in sample.layouts for s in layout.smooths for x in s.basis.columns
    }
    known = [
        _Known(name, factors.get(name), level, np.unique(values))
        for name in sorted(curved - set(sample.levelled), key=str)
        if sample.is_numeric[name]
        for level, values in table[name].groupby(_codes(factors.get(name), table))
    ]
    for column, ranks in zip(known, whole.sum(_ranks, known) if known else ()):
        rows = _codes(column.by, table) == column.level
        at = np.linspace(0, ranks[-1, 1] - 1, rows.sum()).round()
        x = np.interp(at, (ranks[:-1] - [0, 1]).ravel(), column.values.repeat(2))
        x = x if np.any(column.values % 1) else x.round()
        table.loc[rows, column.name] = x[table[column.name].to_numpy()[rows].argsort().argsort()]
    return table


def _codes(by: Factor | None, table: pd.DataFrame) -> np.ndarray:
    return by.codes(table) if by else np.zeros(len(table), int)


def _ranks(rows: Data, known: list[_Known]) -> tuple[np.ndarray, ...]:
    """How many rows lie below each known value and how many up to it; and then below infinity."""
    found = []
    for name, by, level, values in known:
        x = np.sort(rows.table[name][_codes(by, rows.table) == level])
        found.append(
            np.c_[x.searchsorted(at := np.r_[values, np.inf]), x.searchsorted(at, "right")]
        )
    return tuple(found)

"""A formula with all that it learned from the fitted table, which it applies to any table."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pymc_zerocens.formula.columns import Columns
from pymc_zerocens.formula.design import Design, PooledTerm
from pymc_zerocens.formula.groups import Grouping
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.formula.paths import Path
from pymc_zerocens.formula.ranges import fitted_ranges
from pymc_zerocens.formula.smooths import Smooth


@dataclass(frozen=True)
class Layout:
    """Plain data, which no later reading of ``text`` can change.

    ``columns`` are those of the table that it reads, and ``levelled`` those that some term takes
    as levels, whatever their type. ``ranges`` has the fitted range of each column under a spline,
    a smooth or a polynomial.
    """

    text: str
    common: Columns
    groupings: tuple[Grouping, ...]
    smooths: tuple[Smooth, ...]
    columns: list[str]
    levelled: list[str]
    ranges: dict[str, tuple[float, float]]
    paths: tuple[Path, ...] = ()
    only_in_paths: tuple[str, ...] = ()

    @classmethod
    def learn(cls, formula: str | Formula, table: pd.DataFrame) -> "Layout":
        formula = formula if isinstance(formula, Formula) else parse(formula)
        smooths = tuple(Smooth.learn(node, table) for node in formula.smooths)
        common = Columns.learn(formula.common, table)
        groupings = [
            Grouping.learn(by, Columns.learn(terms, table), table).correlate(
                formula.correlated[by], terms
            )
            for by, terms in formula.groups.items()
        ]
        groupings.sort(key=lambda grouping: len(grouping.levels[0]))
        paths = [Path.learn(node, table) for node in formula.paths]
        designs = [common, *(grouping.varying for grouping in groupings)]
        ranges = fitted_ranges(designs, (smooth.basis for smooth in smooths), table)
        return cls(
            formula.text, common, tuple(groupings), smooths, formula.columns, formula.levelled,
            ranges, paths=tuple(sorted(paths, key=lambda path: len(path.levels))),
            only_in_paths=tuple(sorted({*formula.columns} - {*formula.values, *formula.levelled})),
        )  # fmt: skip

    @cached_property
    def names(self) -> list[str]:
        return self.common.names

    @cached_property
    def terms(self) -> list[str]:
        """The term of each common column."""
        return [column.term for column in self.common.columns]

    @cached_property
    def pooled_terms(self) -> list[PooledTerm]:
        return [term for pooled in (*self._pooled, *self.paths) for term in pooled.terms]

    @property
    def _pooled(self) -> list[Grouping | Smooth]:
        return [*self.groupings, *self.smooths]

    def columns_of(self, term: str) -> list[str]:
        """The table's columns behind a common term or a smooth's curve. Another name has none."""
        places = {f for c in self.common.columns if c.term == term for f, _ in c.picks}
        found = [self.common.factors[f].expression for f in sorted(places)]
        found += [smooth.basis for smooth in self.smooths if smooth.name == term]
        return list(dict.fromkeys(name for expression in found for name in expression.columns))

    def __call__(self, table: pd.DataFrame, grouped_by: pd.DataFrame | None = None) -> Design:
        """``grouped_by`` gives the rows' groups and times, where ``table`` has other predictors."""
        grouped_by = table if grouped_by is None else grouped_by
        matrix = self.common(table)
        blocks = [block for pooled in self._pooled for block in pooled(table, grouped_by)]
        paths = {path.name: path(grouped_by) for path in self.paths}
        blocks += [block for block, _ in paths.values()]
        return Design(matrix, tuple(blocks), {name: new for name, (_, new) in paths.items()})

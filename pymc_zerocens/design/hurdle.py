"""The predictors of whether each part is present."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.formula.design import Design, PooledTerm, Times
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.messages import nearest, show


def read_formulas(hurdle: object, parts: list[Hashable]) -> dict[str, list[Hashable] | None]:
    """A user's ``hurdle=``, as the parts under each formula. None stands for all with a zero."""
    if hurdle is None or hurdle is False:
        return {}
    if hurdle is True or isinstance(hurdle, str):
        return {"1" if hurdle is True else hurdle: None}
    if not isinstance(hurdle, Mapping) or not all(isinstance(f, str) for f in hurdle.values()):
        raise TypeError(
            'hurdle must be a formula such as "1" or "age + (1 | region)", or a dict with one for '
            f"each part that has a hurdle, not {hurdle!r}."
        )
    for part in hurdle:
        if part not in parts:
            raise ValueError(f"hurdle names {show(part)}, which is no part. {nearest(part, parts)}")
    return {text: [part for part in parts if hurdle.get(part) == text] for text in hurdle.values()}


@dataclass(frozen=True)
class Hurdle:
    """Formulas, each for the parts at its ``positions``. Equal terms of several share a column."""

    layouts: tuple[Layout, ...]
    positions: tuple[tuple[int, ...], ...]

    @classmethod
    def learn(
        cls,
        formulas: dict[str, list[Hashable] | None],
        table: pd.DataFrame,
        parts: list[Hashable],
        has_zero: np.ndarray,
    ) -> "Hurdle":
        """``has_zero`` marks the parts with a zero that no rule explains."""
        if None in formulas.values() and not has_zero.any():
            raise ValueError(
                "The table has no zero for a hurdle to explain, apart from any that follow the "
                "rules in available=. Leave hurdle= out."
            )
        positions = [
            np.flatnonzero(has_zero).tolist() if named is None else map(parts.index, named)
            for named in formulas.values()
        ]
        layouts = tuple(Layout.learn(text, table) for text in formulas)
        hurdle = cls(layouts, tuple(map(tuple, positions)))
        hurdle._check_shared_terms(table)
        return hurdle

    @cached_property
    def parts(self) -> list[int]:
        """The positions of the parts that have a hurdle."""
        return sorted(j for positions in self.positions for j in positions)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for layout in self.layouts for name in layout.names))

    @cached_property
    def terms(self) -> list[str]:
        """The term of each column."""
        term = {n: t for layout in self.layouts for n, t in zip(layout.names, layout.terms)}
        return [term[name] for name in self.names]

    @cached_property
    def pooled_terms(self) -> list[PooledTerm]:
        return list({t.name: t for layout in self.layouts for t in layout.pooled_terms}.values())

    def free(self, names: list[str]) -> np.ndarray:
        """For each of these columns or pooled terms, which of `parts` have it in their formula."""
        found = np.zeros((len(names), len(self.parts)), bool)
        for layout, positions in zip(self.layouts, self.positions):
            its = {*layout.names, *(term.name for term in layout.pooled_terms)}
            found[[name in its for name in names]] |= np.isin(self.parts, positions)
        return found

    @property
    def text(self) -> str:
        return "; ".join(layout.text for layout in self.layouts)

    def __call__(self, table: pd.DataFrame, grouped_by: pd.DataFrame | None = None) -> Design:
        columns: dict[str, np.ndarray] = {}
        blocks: dict[str, csr_array] = {}
        new_times: dict[str, Times] = {}
        for layout in self.layouts:
            design = layout(table, grouped_by)
            new_times |= design.new_times
            columns |= dict(zip(layout.names, design.matrix.T))
            blocks |= {term.name: block for term, block in zip(layout.pooled_terms, design.pooled)}
        return Design(np.column_stack(list(columns.values())), tuple(blocks.values()), new_times)

    def _check_shared_terms(self, table: pd.DataFrame) -> None:
        seen: dict[str, np.ndarray | csr_array] = {}
        kinds = {term.name: term.kind for term in self.pooled_terms}
        for layout in self.layouts:
            if odd := [term.name for term in layout.pooled_terms if term.kind != kinds[term.name]]:
                raise ValueError(f"hurdle= has {show(odd[0])} with and without corr(). Choose one.")
            design, names = layout(table), [term.name for term in layout.pooled_terms]
            for name, values in zip([*layout.names, *names], [*design.matrix.T, *design.pooled]):
                first = seen.setdefault(name, values)
                if first.shape != values.shape or abs(first - values).max() > 0:
                    raise ValueError(
                        f"The term {show(name)} is coded differently in two formulas of hurdle=. "
                        "Write it in the same way in both, with or without an intercept."
                    )

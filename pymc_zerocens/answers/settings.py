"""The fitted rows, with one predictor at each of some settings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import Design
from pymc_zerocens.model.specification import Specification

# One value for all fitted rows, or an array with one for each.
Value = ArrayLike
# The designs of all rows are built once if they have at most so many numbers, which is 130 MB.
_MOST_KEPT = 2**24
# So many rows show whether a predictor changes anything but the groups.
_PROBED = 1024


@dataclass(frozen=True)
class MovedRows:
    """Rows keep their groups, but for a term that ``name`` indexes by itself: that is its effect.

    Such a term is a grouping by ``name`` alone, or a path with ``name`` as its time or its unit.
    """

    spec: Specification
    name: str
    values: Sequence[Value]

    def __len__(self) -> int:
        return len(self.values)

    def table(self, rows: np.ndarray, values: Sequence[Value]) -> pd.DataFrame:
        """These rows at each of the values, one version under another."""
        data = self.spec.data
        table = data.table[data.columns].iloc[np.tile(rows, len(values))].copy()
        versions = (np.asarray(x)[rows] if np.ndim(x) else x for x in values)
        table[self.name] = pd.concat(pd.Series(x, range(len(rows))) for x in versions).array
        return data.read_new(table)

    def designs(self, rows: np.ndarray) -> Designs:
        """Those of `table`, at all the values."""
        if self._whole is None:
            return self._build(rows)
        return self._whole.take(
            (self.spec.data.n_rows * np.arange(len(self))[:, None] + rows).ravel()
        )

    @cached_property
    def _whole(self) -> Designs | None:
        data = self.spec.data
        size = data.n_rows * len(self) * data.designs.take([0]).keys().size
        return self._build(np.arange(data.n_rows)) if size <= _MOST_KEPT else None

    def _kept(self, rows: np.ndarray) -> tuple[pd.DataFrame, Designs]:
        data, table = self.spec.data, self.table(rows, self.values)
        return table, data.designs_of(table, data.table.iloc[np.tile(rows, len(self))])

    def _build(self, rows: np.ndarray) -> Designs:
        table, kept = self._kept(rows)
        if not self._following:
            return kept
        moved, changed = self.spec.data.designs_of(table), dict[str, Design]()
        for role, predictor in self.spec.predictors.items():
            old, new = predictor.design(kept), predictor.design(moved)
            sources = {x.name: new if x.name in self._following else old for x in predictor.pooled}
            changed[role] = replace(
                old,
                pooled=tuple(design.pooled[k] for k, design in enumerate(sources.values())),
                new_times={name: sources[name].new_times[name] for name in old.new_times},
            )
        return replace(kept, **changed)  # type: ignore[arg-type]

    @cached_property
    def _following(self) -> set[Hashable]:
        """The names of the pooled terms whose levels follow the settings."""
        data, terms = self.spec.data, [term.pooled for term in self.spec.terms]
        paths = (path for layout in data.layouts for path in layout.paths)
        found: set[Hashable] = {path.name for path in paths if path.column == self.name}
        found |= {term.name for term in terms if self.name in (term.factor.strip("`"), term.by)}
        if found or self.name not in data.levelled:
            return found
        kept = self._kept(np.arange(0, data.n_rows, -(-data.n_rows // _PROBED)))[1]
        # Where it only forms groups together with other columns, that is all that it can change.
        changes_nothing = not np.ptp(kept.keys().reshape(len(self), -1), axis=0).any()
        return {term.name for term in terms if changes_nothing}

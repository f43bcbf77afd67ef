"""Group terms: the levels of a grouping, and the columns whose effects vary over them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.formula.columns import Column, Columns
from pymc_zerocens.formula.design import PooledTerm, sparse_block
from pymc_zerocens.formula.parsing import WrittenTerm
from pymc_zerocens.tables.predictors import as_labels
from pymc_zerocens.tables.spellings import respell
from pymc_zerocens.tables.validation import check_independent


@dataclass(frozen=True)
class Grouping:
    """``levels`` has, for each column in ``by``, its label in each group.

    ``correlated`` names the ``varying`` columns whose effects are correlated over the parts.
    """

    by: tuple[str, ...]
    levels: tuple[list[str], ...]
    varying: Columns
    centre: np.ndarray
    correlated: tuple[str, ...] = ()

    @classmethod
    def learn(cls, by: tuple[str, ...], varying: Columns, table: pd.DataFrame) -> "Grouping":
        labels = pd.DataFrame({name: as_labels(table[name]).array for name in by})
        groups, factor = labels.drop_duplicates().sort_values(list(by)), ":".join(by)
        if len(groups) == 1:
            raise ValueError(f"{factor} has a single level, so it forms no groups. Leave it out.")
        if len(groups) == len(table):
            raise ValueError(
                f"Every row has its own level of {factor}, so it looks like an ID. Its effects "
                "cannot be told from the residual. Leave it out."
            )
        values = varying(table)
        check_independent(values.T @ values, varying.names, f"group term for {factor}")
        # With slopes about the mean, the groups' intercepts do not depend on where x has its zero.
        is_slope = np.array([bool(column.picks) for column in varying.columns])
        centre = values.mean(axis=0) * is_slope * (not is_slope.all())
        return cls(by, tuple(groups[name].tolist() for name in by), varying, centre)

    def correlate(self, chosen: list[WrittenTerm], every: list[WrittenTerm]) -> "Grouping":
        """Mark the columns of the ``chosen`` terms. Each is of the shortest term that holds it."""

        def term_of(column: Column) -> WrittenTerm:
            names = {self.varying.factors[f].name.strip("`") for f, _ in column.picks}
            return min((term for term in every if names <= set(map(str, term))), key=len)

        marked = (c.name for c in self.varying.columns if chosen and term_of(c) in chosen)
        return replace(self, correlated=tuple(marked))

    @property
    def terms(self) -> list[PooledTerm]:
        factor, levels = ":".join(self.by), [":".join(level) for level in zip(*self.levels)]
        if len(set(levels)) < len(levels):
            levels = [repr(level) for level in zip(*self.levels)]
        return [
            PooledTerm(
                f"{column.name if column.picks else 1}|{factor}",
                factor,
                levels,
                "correlated" if column.name in self.correlated else "group",
            )
            for column in self.varying.columns
        ]

    def codes(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's group. Groups that were not seen follow the known ones."""
        known = pd.MultiIndex.from_arrays(
            [pd.Index(levels, dtype=object) for levels in self.levels]
        )
        keys = pd.MultiIndex.from_arrays(
            [
                respell(as_labels(table[name]), levels).astype(object)
                for name, levels in zip(self.by, known.levels)
            ]
        )
        codes = known.get_indexer(keys)
        if (codes < 0).any():
            codes[codes < 0] = len(known) + pd.factorize(keys[codes < 0], sort=True)[0]
        return np.asarray(codes)

    def __call__(self, table: pd.DataFrame, grouped_by: pd.DataFrame) -> list[csr_array]:
        """A block for each term."""
        values, codes = self.varying(table) - self.centre, self.codes(grouped_by)
        return [sparse_block(column[:, None], codes, len(self.levels[0])) for column in values.T]

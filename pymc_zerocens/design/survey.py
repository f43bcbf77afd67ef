"""The clusters and the strata in which a survey drew its rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse

from pymc_zerocens.aliases import PerRow
from pymc_zerocens.messages import count, listing, warn
from pymc_zerocens.tables.predictors import as_labels
from pymc_zerocens.tables.reading import blank_cells, refuse_blanks
from pymc_zerocens.tables.weights import row_values

# With fewer degrees of freedom, a 90% interval is over 20% wider than a normal's.
_FEWEST_DF = 5


@dataclass(frozen=True)
class Survey:
    """The number of each row's cluster and of its stratum, from 0 on. What was not given is None.

    No cluster's number occurs in two strata. ``empty`` counts, for each stratum, the units that
    were drawn and have no fitted row. They stay in the design, with totals of zero.
    """

    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None
    empty: np.ndarray | None = None

    @classmethod
    def read(cls, frame: pd.DataFrame, kept: np.ndarray, **given: PerRow) -> "Survey | None":
        """``given`` has the arguments ``strata`` and ``clusters``, for all rows of the table."""
        cells = {k: row_values(x, frame, k).array for k, x in given.items() if x is not None}
        if not cells:
            return None
        table = pd.DataFrame(cells, frame.index)
        refuse_blanks(table[kept], "Fill it in, or drop the row.")
        is_placed = ~blank_cells(table).any(axis=1)
        table = pd.DataFrame({name: as_labels(x).array for name, x in table[is_placed].items()})
        keys, rows = (
            {"strata": ["strata"], "clusters": list(table)},
            np.flatnonzero(kept[is_placed]),
        )
        drawn = cls(**{k: table.groupby(keys[k], observed=True).ngroup().to_numpy() for k in cells})
        survey = drawn.take(rows)
        if len(survey.stratum_of) < 2:
            raise ValueError(
                "All rows are in one cluster, and a variance needs two. Check clusters=."
            )
        if (lonely := survey.sizes == 1).any():
            names = table["strata"].iloc[rows].cat.remove_unused_categories().cat.categories
            warn(
                f"{count(lonely.sum(), 'stratum has', 'strata have')} only one "
                f"{'cluster' if 'clusters' in cells else 'row'} "
                f"({listing(names[lonely])}), which is compared with the "
                "mean of the whole sample. That errs towards wide intervals. To avoid it, merge "
                "each such stratum with a similar one."
            )
        if survey.df < _FEWEST_DF:
            warn(
                f"The clusters less the strata leave {count(survey.df, 'degree')} of freedom, so "
                "intervals are wide, and their widths uncertain. Check that clusters= names the "
                "units that were drawn first, or merge strata."
            )
        return survey

    def take(self, rows: np.ndarray) -> "Survey":
        """A subpopulation, in the design of all. A stratum without a row adds no variance."""
        columns = self.clusters, self.strata
        some = Survey(*(x if x is None else np.unique_inverse(x[rows])[1] for x in columns))
        strata = [0] if self.strata is None else np.unique(self.strata[rows])
        return replace(some, empty=self.sizes[strata] - some.sizes)

    @property
    def units(self) -> np.ndarray:
        """The number of what was drawn independently: each row's cluster, or else the row."""
        if self.clusters is not None:
            return self.clusters
        assert self.strata is not None
        return np.arange(len(self.strata))

    @property
    def stratum_of(self) -> np.ndarray:
        """That of each unit."""
        first = np.unique(self.units, return_index=True)[1]
        return np.zeros(len(first), int) if self.strata is None else self.strata[first]

    @property
    def sizes(self) -> np.ndarray:
        """The units that were drawn in each stratum."""
        return np.bincount(self.stratum_of) + (0 if self.empty is None else self.empty)

    @property
    def df(self) -> int:
        """The units with rows, less the mean of each stratum that has no others.

        Strata of one unit count as one stratum between them.
        """
        sizes, filled = self.sizes, np.bincount(self.stratum_of)
        n_means = np.sum((sizes == filled) & (sizes > 1)) + np.any(sizes == 1)
        return max(int(filled.sum() - max(n_means, 1)), 1)

    def deviations(self, totals: np.ndarray) -> np.ndarray:
        """``√(nₕ / (nₕ − 1)) (t_hc − t̄ₕ)``, for the ``nₕ`` units c of each stratum h.

        ``totals`` has a row for each unit with rows. The result has one more for all the empty
        units of a stratum. For a stratum of one unit, the mean and the count are those of all.
        """
        stratum, sizes = self.stratum_of, self.sizes[:, None]
        members = scipy.sparse.csr_array((np.ones(len(stratum)), (stratum, range(len(stratum)))))
        n = np.where(sizes > 1, sizes, sizes.sum())
        means = np.where(sizes > 1, members @ totals, totals.sum(axis=0)) / n
        factors, n_empty = np.sqrt(n / np.maximum(n - 1, 1)), self.sizes - np.bincount(stratum)
        of_empty = (-means * factors * np.sqrt(n_empty)[:, None])[n_empty > 0]
        return np.vstack([(totals - means[stratum]) * factors[stratum], of_empty])

    def variance(self, totals: np.ndarray) -> np.ndarray:
        """That of the sum of ``totals``, where units are drawn with replacement."""
        away = self.deviations(totals)
        return np.asarray(away.T @ away)

    def __str__(self) -> str:
        names = (self.clusters, "cluster", "clusters"), (self.strata, "stratum", "strata")
        return " and ".join(count(x.max() + 1, *nouns) for x, *nouns in names if x is not None)

"""Design matrices and group indices, for the fitted rows and for new ones."""

import contextlib
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from formulae.environment import Environment
from formulae.terms import Model

from pymc_zerocens.formula.parsing import FUNCTIONS, Formula, parse
from pymc_zerocens.messages import listing, nearest, rows_have, show
from pymc_zerocens.tables.predictors import as_labels, is_labels
from pymc_zerocens.tables.validation import check_independent

INTERCEPT = "Intercept"
_MOST_LEVELS = 1000


@dataclass(frozen=True)
class PooledTerm:
    """One vector over the parts for each level of ``factor``, such as ``1|region``."""

    name: str
    factor: str
    levels: list[str]
    smooth: bool = False


@dataclass(frozen=True)
class Design:
    """Rows as the model sees them.

    ``pooled`` has a sparse block for each pooled term, with a column for each of its levels.
    Columns past the known levels stand for groups that were not seen.
    """

    matrix: np.ndarray
    pooled: tuple[Any, ...] = ()

    def take(self, which: Any) -> "Design":
        return Design(self.matrix[which], tuple(block[which] for block in self.pooled))

    def sparse(self) -> Any:
        """The common columns, and then a column for each level of each pooled term."""
        return scipy.sparse.hstack([scipy.sparse.csr_array(self.matrix), *self.pooled], "csr")

    def keys(self) -> np.ndarray:
        """A dense matrix whose rows are equal where those of the design are."""
        columns = [self.matrix]
        for block in self.pooled:  # every row of a block stores equally many entries
            shape = len(self.matrix), block.nnz // max(len(self.matrix), 1)
            columns += [block.indices.reshape(shape), block.data.reshape(shape)]
        return np.hstack(columns)

    def distinct(self) -> tuple["Design", np.ndarray]:
        """The different rows, and where each original row is among them."""
        first, where = distinct_rows(self.keys())
        return self.take(first), where

    @property
    def codes(self) -> np.ndarray:
        return self.keys()[:, self.matrix.shape[1] :: 2].astype(int)

    @property
    def weights(self) -> np.ndarray:
        return self.keys()[:, self.matrix.shape[1] + 1 :: 2]


def distinct_rows(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each different row, and where each row is among those."""
    table = pd.DataFrame(keys)
    where = table.groupby(list(table), sort=False).ngroup().to_numpy()
    return np.unique(where, return_index=True)[1], where


class _Columns:
    """The columns that a list of terms makes. Scalings, knots and levels come from ``table``."""

    def __init__(self, terms: list[Any], table: pd.DataFrame) -> None:
        model, functions = Model(*terms), Environment([FUNCTIONS])
        with _explained():
            model.set_types(table, functions)
        self._factors = [
            part
            for term in terms
            for part in getattr(term, "components", ())
            if part.kind == "categoric"
        ]
        for part in self._factors:
            _check_factor(part.name, _factor_values(part, table))
        with _explained():
            model.eval(table, functions)
        self._terms = sorted(model.common_terms, key=lambda term: term.kind != "intercept")
        self.names = [name for term in self._terms for name in term.labels]
        self.terms = [term.name for term in self._terms for _ in term.labels]

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        for part in self._factors:
            values = _factor_values(part, table)
            unseen = ~values.isin(part.levels).to_numpy()
            if unseen.any():
                levels = values[unseen].unique().tolist()
                what = f"a level of {part.name} that was not in the fitted data"
                raise ValueError(
                    f"{rows_have(unseen, table.index, what)}: {listing(levels)}. "
                    f"{nearest(levels[0], part.levels)} Only a group term takes new levels."
                )
        with _explained():
            matrix = np.column_stack([term.eval_new_data(table) for term in self._terms])
            matrix = matrix.astype(float, copy=False)
        _check_values(matrix, self.terms, table.index)
        return matrix


def _factor_values(component: Any, table: pd.DataFrame) -> pd.Series:
    if not hasattr(component, "call"):
        return table[component.name]
    with _explained():
        values = component.call.eval(table, component.env)
    return pd.Series(np.asarray(values if isinstance(values, pd.Series) else values.data))


def _check_factor(name: str, values: pd.Series) -> None:
    n_levels = values.nunique()
    if n_levels == 1:
        raise ValueError(f"{name} has the single level {show(values.iloc[0])}. Leave it out.")
    if n_levels == len(values) or n_levels > min(max(20, len(values) / 2), _MOST_LEVELS):
        raise ValueError(
            f"{name} has {n_levels:,} levels in {len(values):,} rows, so it looks like an ID. "
            "Leave it out or, if its levels repeat, pool them with a term such as (1 | column)."
        )


def _check_values(matrix: np.ndarray, terms: list[str], labels: pd.Index) -> None:
    bad = ~(np.abs(matrix) < 1e150)
    if bad.any():
        names = ", ".join(dict.fromkeys(np.array(terms)[bad.any(axis=0)]))
        raise ValueError(
            f"{rows_have(bad.any(axis=1), labels, f'no finite value of {names}')}. A logarithm "
            "needs positive values, and scale() a column that varies. Change the term or the rows."
        )


@contextlib.contextmanager
def _explained() -> Any:
    """Turn formulae's failures, some of which it also prints, into one kind of error."""
    try:
        with np.errstate(all="ignore"), contextlib.redirect_stdout(io.StringIO()):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"The formula cannot be evaluated: {str(error).rstrip('.')}. Check each function's "
            "arguments, and that the columns it is given hold numbers."
        ) from None


class _Grouping:
    """A grouping of the rows, with the columns whose effects vary over it."""

    def __init__(self, by: tuple[str, ...], terms: list[Any], table: pd.DataFrame) -> None:
        self._by, self._columns, factor = by, _Columns(terms, table), ":".join(by)
        labels = pd.DataFrame({name: as_labels(table[name]).array for name in by})
        self._levels = pd.MultiIndex.from_frame(labels.drop_duplicates().sort_values(list(by)))
        if len(self._levels) == 1:
            raise ValueError(f"{factor} has a single level, so it forms no groups. Leave it out.")
        if len(self._levels) == len(table):
            raise ValueError(
                f"Every row has its own level of {factor}, so it looks like an ID. Its effects "
                "cannot be told from the residual. Leave it out."
            )
        names, values = self._columns.names, self._columns(table)
        check_independent(values.T @ values, names, f"group term for {factor}")
        # With slopes about the mean, the groups' intercepts do not depend on where x has its zero.
        self._centre = values.mean(axis=0) * (names[0] == INTERCEPT)
        self._centre[0] = 0
        levels = [":".join(level) for level in self._levels]
        if len(set(levels)) < len(levels):
            levels = [repr(level) for level in self._levels]
        self.terms = [
            PooledTerm(f"{'1' if name == INTERCEPT else name}|{factor}", factor, levels)
            for name in names
        ]

    def __call__(self, table: pd.DataFrame, own_groups: pd.DataFrame) -> list[Any]:
        keys = pd.MultiIndex.from_arrays(
            [as_labels(own_groups[name]).astype(object) for name in self._by]
        )
        codes = self._levels.get_indexer(keys)
        if (codes < 0).any():
            codes[codes < 0] = len(self._levels) + pd.factorize(keys[codes < 0], sort=True)[0]
        starts, shape = (
            np.arange(len(codes) + 1),
            (len(codes), max(codes.max() + 1, len(self._levels))),
        )
        return [
            scipy.sparse.csr_array((values.copy(), codes, starts), shape)
            for values in (self._columns(table) - self._centre).T
        ]


class Layout:
    """A formula with all that it learned from the fitted table, which it applies to any table."""

    def __init__(self, formula: Formula, table: pd.DataFrame) -> None:
        self.formula, self.text = formula, formula.text
        self.columns, self.levelled = formula.columns, formula.levelled
        self.ranges: dict[str, tuple[float, float]] = {}
        self._common = _Columns(formula.common, table)
        self.names, self.terms = self._common.names, self._common.terms
        groupings = [_Grouping(by, terms, table) for by, terms in formula.groups.items()]
        self._groupings = sorted(groupings, key=lambda grouping: len(grouping.terms[0].levels))
        self.pooled_terms = [term for grouping in self._groupings for term in grouping.terms]
        self.is_numeric = {name: not is_labels(table[name]) for name in formula.columns}
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"Two columns of the design share a name: {listing(self.names, 12)}.")

    @classmethod
    def learn(cls, text: str, table: pd.DataFrame) -> "Layout":
        return cls(parse(text), table)

    def outside(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each column in ``ranges``, the rows that lie beyond it."""
        return {name: ~table[name].between(*ends).to_numpy() for name, ends in self.ranges.items()}

    def __call__(self, table: pd.DataFrame, own_groups: pd.DataFrame | None = None) -> Design:
        own_groups = table if own_groups is None else own_groups
        blocks = (block for grouping in self._groupings for block in grouping(table, own_groups))
        return Design(self._common(table), tuple(blocks))

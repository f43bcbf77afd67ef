"""Zeros that follow a known rule: in which rows each part can occur."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.availability import check_available, typical_shares
from pymc_zerocens.messages import listing, nearest, rows_have, show
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.predictors import is_labels
from pymc_zerocens.tables.reading import parse_numbers
from pymc_zerocens.tables.validation import Labels, refuse_rows

_TRUTHS = {"true": 1, "false": 0}
_SWITCH = ["False", "True"]
_SWITCH_TYPE = pd.CategoricalDtype(pd.Index(_SWITCH, dtype=object), ordered=True)


def read_rules(available: object, parts: list[Hashable]) -> dict[Hashable, Hashable]:
    """A user's ``available=``, as the column that switches each part. It may be the part's own."""
    if available is None:
        return {}
    if isinstance(available, str | pd.DataFrame) or not isinstance(available, Iterable):
        raise TypeError(
            'available must be a dict such as {"SNP": "scottish"}, or a list of parts whose zeros '
            f"are all by rule, not {type(available).__name__}."
        )
    rules = dict(available) if isinstance(available, Mapping) else {p: p for p in available}
    known = set(parts)
    for part, column in rules.items():
        if part not in known:
            raise ValueError(
                f"available names {show(part)}, which is no part. {nearest(part, parts)}"
            )
        if np.ndim(column) or isinstance(column, bool):
            raise TypeError(
                f"available needs the name of a column for {show(part)}. Add the rule to the "
                "table as a column that is true where the part can occur."
            )
    return rules


def is_on(column: pd.Series) -> np.ndarray:
    """Where a column without blanks is true or non-zero."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float) != 0
    if is_labels(column) and list(column.cat.categories) == _SWITCH:
        return np.asarray(column.array.codes == 1)
    codes, cells = pd.factorize(column)
    plain = pd.Series(
        [_TRUTHS.get(str(cell).strip().lower(), cell) for cell in cells], dtype=object
    )
    values, is_text = parse_numbers(plain)
    if is_text.any():
        what = f"text in column {show(column.name)}"
        raise ValueError(
            f"{rows_have(is_text[codes], column.index, what)}, such as "
            f"{listing(plain[is_text].tolist(), 3)}. A column in available= must be true or "
            "non-zero where the part can occur, and false or 0 elsewhere."
        )
    return values[codes] != 0


def read_switch(column: pd.Series) -> pd.Series:
    """A column that only switches parts, as the labels False and True."""
    labels = pd.Categorical.from_codes(is_on(column).astype("int8"), dtype=_SWITCH_TYPE)
    return pd.Series(labels, index=column.index, name=column.name)


@dataclass(frozen=True)
class Availability:
    """``rules`` gives the column that switches a part. Parts without one can always occur.

    ``typical`` is each part's mean share in the fitted rows where it is available. Without it,
    as in `fit_em`, no row is rescaled to its available parts.
    """

    parts: pd.Index
    rules: dict[Hashable, Hashable]
    typical: np.ndarray | None

    @classmethod
    def learn(
        cls,
        parts: pd.Index,
        rules: dict[Hashable, Hashable],
        observed: Observation,
        table: pd.DataFrame,
    ) -> "Availability":
        """Data that break the rules are refused."""
        available = cls(parts, rules, np.ones(len(parts)))(table)
        check_available(observed.is_seen, available, Labels(table.index, parts))
        return cls(parts, rules, typical_shares(observed.rough_shares, available))

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys(self.rules.values()))

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        available = np.ones((len(table), len(self.parts)), bool)
        for part, column in self.rules.items():
            available[:, self.parts.get_loc(part)] = is_on(table[column])
        empty = ~available.any(axis=1)
        refuse_rows(empty, table.index, "no available part", "Switch at least one on.")
        return available

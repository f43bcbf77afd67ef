"""The columns that a list of terms makes, coded so that none repeats what others span."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.formula.expressions import check_finite
from pymc_zerocens.formula.factors import INTERCEPT, Factor
from pymc_zerocens.formula.syntax import Syntax
from pymc_zerocens.messages import listing

_MOST_COLUMNS = 10_000

# Some of a term's factors, each with whether it has all of its columns.
_Piece = dict[int, bool]


class Column(NamedTuple):
    """The product of some factors' columns. ``picks`` has the place of each factor and column."""

    name: str
    term: str
    picks: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Columns:
    factors: tuple[Factor, ...]
    columns: tuple[Column, ...]

    @classmethod
    def learn(cls, terms: list[tuple[Syntax, ...]], table: pd.DataFrame) -> "Columns":
        """The intercept comes first, and the other terms in their written order."""
        nodes = list(dict.fromkeys(node for term in terms for node in term))
        factors = tuple(Factor.learn(node, table) for node in nodes)
        placed = [tuple(map(nodes.index, term)) for term in sorted(terms, key=bool)]
        if sum(math.prod(factors[f].width for f in term) for term in placed) > 10 * _MOST_COLUMNS:
            raise _too_many_columns()
        pieces = _code(placed, {f for f, factor in enumerate(factors) if factor.levels})
        found = [c for term in placed for piece in pieces[term] for c in _columns(piece, factors)]
        if len(found) > _MOST_COLUMNS:
            raise _too_many_columns()
        if twice := [name for name, n in Counter(x.name for x in found).items() if n > 1]:
            raise ValueError(
                f"Two columns of the design share the name {listing(twice)}. "
                "Rename a column or a level of the table."
            )
        return cls(factors, tuple(found))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        values = [factor(table) for factor in self.factors]
        matrix = np.ones((len(table), len(self.columns)))
        with np.errstate(all="ignore"):
            for j, column in enumerate(self.columns):
                for factor, place in column.picks:
                    matrix[:, j] *= values[factor][:, place]
        check_finite(matrix, [column.term for column in self.columns], table.index)
        return matrix


def _too_many_columns() -> ValueError:
    return ValueError(
        f"The formula makes more than {_MOST_COLUMNS:,} columns. Cross fewer factors, or pool "
        "their cells with a term such as (1 | f:h)."
    )


def _columns(piece: _Piece, factors: tuple[Factor, ...]) -> Iterator[Column]:
    term = ":".join(factors[f].name for f in piece) or INTERCEPT
    for chosen in product(*(factors[f].columns(full) for f, full in piece.items())):
        picks = tuple((f, place) for f, (place, _) in zip(piece, chosen))
        yield Column(":".join(name for _, name in chosen) or INTERCEPT, term, picks)


def _code(terms: list[tuple[int, ...]], levelled: set[int]) -> dict[tuple[int, ...], list[_Piece]]:
    """For each term, the pieces that span what it adds to the terms before it and inside it.

    The cells of some factors span the contrasts of each subset of them. A term takes the subsets
    that are still free, each times its numbers.
    """
    pieces: dict[tuple[int, ...], list[_Piece]] = {}
    taken: set[frozenset[int]] = set()
    sets = {term: frozenset(term) for term in terms}
    for outer in terms:
        margins = [term for term in terms if sets[term] <= sets[outer] and term not in pieces]
        for term in sorted(margins, key=len):
            coded = [f for f in term if f in levelled]
            numbers = [f for f in term if f not in levelled]
            subsets = [some for size in range(len(coded) + 1) for some in combinations(coded, size)]
            free = [some for some in subsets if frozenset([*some, *numbers]) not in taken]
            taken |= {frozenset([*some, *numbers]) for some in free}
            *lower, whole = _merged([dict.fromkeys(some, False) for some in free])
            pieces[term] = [piece | dict.fromkeys(numbers, False) for piece in lower]
            pieces[term].append({f: whole.get(f, False) for f in term})
    return pieces


def _merged(pieces: list[_Piece]) -> list[_Piece]:
    """A piece, and that piece times a factor's contrasts, are that piece times all its levels."""
    while True:
        pairs = (
            (short, long)
            for short, long in combinations(pieces, 2)
            if len(long) == len(short) + 1 and short.items() <= long.items()
        )
        for short, long in pairs:
            (extra,) = long.keys() - short.keys()
            if not long[extra]:
                long[extra] = True
                pieces = [piece for piece in pieces if piece is not short]
                break
        else:
            return pieces

"""R's algebra of terms, which formulaic works out. It sees only stand-ins for the factors."""

import math
import operator
import re
from collections.abc import Callable
from functools import cache, reduce
from itertools import combinations
from typing import TYPE_CHECKING, TypeAlias

from pymc_zerocens.formula.syntax import Unreadable

if TYPE_CHECKING:
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import OrderedSet, Term

_TermSet: TypeAlias = "OrderedSet[Term]"
_Crossing = Callable[[_TermSet, _TermSet], _TermSet]

NOTHING = "(none - none)"
_MOST_TERMS = 5000


def expand(text: str) -> list[tuple[str, ...]]:
    """The factors of each term in a text such as ``(v0 + v1) * v2``, in their written order."""
    plain = re.sub(rf"(- )?{re.escape(NOTHING)}", "", text)
    if not re.search("[-*:/%]", plain):  # a plain sum spares the import
        return [(name,) for name in dict.fromkeys(re.findall(r"\w+", plain))]
    from formulaic.errors import FormulaicError

    try:
        terms = _parser().get_terms(text).root
    except (FormulaicError, TypeError):
        raise Unreadable("an operator lacks a term, or a bracket its partner") from None
    return [tuple(factor.expr for factor in term.factors) for term in terms]


@cache
def _parser() -> "DefaultFormulaParser":
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator

    class Operators(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Operator]:
            usual = {sign.symbol: sign for sign in super().operators if sign.arity == 2}

            def binary(symbol: str, precedence: int, to_terms: _Crossing) -> Operator:
                return Operator(
                    symbol, arity=2, precedence=precedence, associativity="left", to_terms=to_terms
                )

            return [
                *(sign for sign in super().operators if sign.symbol in ("+", "-", "/")),
                binary("*", usual["/"].precedence, _limited(usual["*"].to_terms)),
                binary("in", usual["/"].precedence + 1, _limited(_within)),
                binary(":", usual[":"].precedence, _limited(usual[":"].to_terms)),
                binary("**", usual["**"].precedence, _power),
            ]

    return DefaultFormulaParser(operator_resolver=Operators(), include_intercept=False)


def _check_size(n_terms: int) -> None:
    if n_terms > _MOST_TERMS:
        raise ValueError(f"The formula has more than {_MOST_TERMS:,} terms. Cross fewer of them.")


def _limited(product: _Crossing) -> _Crossing:
    def checked(left: _TermSet, right: _TermSet) -> _TermSet:
        _check_size(len(left) * len(right))
        return product(left, right)

    return checked


def _within(inner: _TermSet, outer: _TermSet) -> _TermSet:
    return type(inner)(reduce(operator.mul, outer, term) for term in inner)


def _power(terms: _TermSet, power: _TermSet) -> _TermSet:
    """All crossings up to an order, the lower orders first."""
    orders = range(1, min(int(next(iter(power)).factors[0].expr), len(terms)) + 1)
    _check_size(sum(math.comb(len(terms), order) for order in orders))
    crossed = (some for order in orders for some in combinations(terms, order))
    return type(terms)(reduce(operator.mul, some) for some in crossed)

"""Parsing a formula, and keeping it to a fixed set of safe functions."""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulae import model_description
from formulae.parser import Parser
from formulae.scanner import Scanner
from formulae.terms import Call, Intercept, NegatedIntercept
from formulae.terms.call_resolver import LazyCall, LazyOperator, LazyValue, LazyVariable

from pymc_zerocens.messages import nearest
from pymc_zerocens.tables.predictors import as_labels, label

_MATHEMATICS = "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"
_BASES = "bs", "cr", "cc", "poly"
_FACTORS = "C", "S", "T"
_CODINGS = "Treatment", "Sum"
_LARGEST_BASIS = 200

FUNCTIONS = {name: getattr(np, name) for name in _MATHEMATICS} | {
    "c": lambda *numbers: np.array(numbers, dtype=float),
    "_labels": as_labels,
}
_ALLOWED = *_MATHEMATICS, "c", "I", "center", "scale", "standardize", *_BASES, *_FACTORS, *_CODINGS


@dataclass(frozen=True)
class Formula:
    """The terms of a formula, as formulae's objects.

    ``groups`` maps the columns that define a grouping to the terms that vary over it. ``values``
    are the columns that a term may read as numbers, and ``factors`` those inside ``C()``.
    """

    text: str
    common: list[Any]
    groups: dict[tuple[str, ...], list[Any]]
    values: list[str]
    factors: list[str]

    @property
    def levelled(self) -> list[str]:
        """The columns whose values some term takes as levels, whatever their type."""
        return [*self.factors, *(name for names in self.groups for name in names)]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.values, *self.levelled]))


def parse(text: str) -> Formula:
    """Read a formula's right-hand side, without evaluating any of it."""
    description = _describe(text)
    # formulae shares one object between terms, which then overwrite each other's coding.
    common = [deepcopy(term) for term in description.common_terms]
    groups: dict[tuple[str, ...], list[Any]] = {}
    for term in description.group_terms:
        names = tuple(_grouping_column(part) for part in term.factor.components)
        groups.setdefault(names, []).append(deepcopy(term.expr))
    terms = [*common, *(term for varying in groups.values() for term in varying)]
    if not common or any(isinstance(term, NegatedIntercept) for term in terms):
        raise ValueError(
            f'The formula {text!r} needs an intercept or a predictor, as in "1" or "0 + x".'
        )
    uses = [use for term in terms for use in _term_uses(term)]
    values, factors = (
        list(dict.fromkeys(name for name, is_factor in uses if is_factor == wanted))
        for wanted in (False, True)
    )
    return Formula(text, common, groups, values, factors)


def _describe(text: str) -> Any:
    if not isinstance(text, str):
        raise TypeError(f'formula must be text such as "x + (1 | g)", not {type(text).__name__}.')
    unquoted = re.sub(r"`[^`]*`|['\"][^'\"]*['\"]", "x", text)
    if "`" in unquoted:  # formulae would look for its partner for ever
        raise ValueError(f"The formula {text!r} has a back-tick that is never closed.")
    if "~" in unquoted.lstrip().removeprefix("~"):
        raise ValueError(
            f"The formula {text!r} has a left-hand side. Name the columns of the composition in "
            "parts=, and give only what follows the ~."
        )
    if re.search(r"\*\*\s*\d{3}", unquoted):
        raise ValueError(f"The formula {text!r} has a power of 100 or more. Use a smaller one.")
    try:
        right_side = text.strip().removeprefix("~")
        parser = Parser(Scanner(right_side).scan())
        parser.parse()
        if not parser.at_end():  # formulae would drop the rest without a word
            raise ValueError(f"{parser.peek().lexeme!r} is out of place")
        return model_description(right_side)
    except Exception as error:  # formulae raises many kinds, with no common base
        raise ValueError(
            f"The formula {text!r} cannot be read: {str(error).rstrip('.')}. Put a name with "
            "spaces or signs in back-ticks, as in `net income`."
        ) from None


def _grouping_column(component: Any) -> str:
    if not isinstance(component, Call):
        return component.name
    call = component.call
    if call.callee == "C" and len(call.args) == 1 and isinstance(call.args[0], LazyVariable):
        return call.args[0].name
    raise ValueError(f"Groups must be columns, not {component.name}. Add it to the table first.")


def _term_uses(term: Any) -> Iterator[tuple[str, bool]]:
    for component in () if isinstance(term, Intercept) else term.components:
        if isinstance(component, Call):
            yield from _uses(component.call)
        elif component.reference is not None:
            raise ValueError(f"To choose a reference level, write T({component.name}, ref=...).")
        else:
            yield component.name, False


def _uses(node: Any) -> Iterator[tuple[str, bool]]:
    """Check an expression and make it ready. Yield its columns, and whether each is a factor."""
    if isinstance(node, LazyVariable):
        yield node.name, False
    elif isinstance(node, LazyOperator):
        for operand in node.args:
            if isinstance(operand, LazyValue) and node.symbol in ("*", "**"):
                if not isinstance(operand.value, int | float):
                    raise ValueError(f"{node} in the formula needs numbers.")
                operand.value = float(operand.value)  # whole numbers can grow without a limit
            yield from _uses(operand)
    elif isinstance(node, LazyCall):
        if node.callee not in _ALLOWED:
            hint = nearest(node.callee.rpartition(".")[2], _ALLOWED)
            raise ValueError(
                f"Formulas cannot call {node.callee}(). {hint} For anything else, add a column."
            )
        arguments = [*node.args, *node.kwargs.values()]
        if node.callee in _BASES:
            _check_basis(node)
        if node.callee in _FACTORS + _CODINGS:
            yield from _factor_uses(node, arguments)
        else:
            for argument in arguments:
                yield from _uses(argument)


def _factor_uses(call: Any, arguments: list[Any]) -> Iterator[tuple[str, bool]]:
    """Turn a factor's data and its reference level into labels, so that 2, 2.0 and "2" agree."""
    for position, argument in enumerate(arguments):
        if isinstance(argument, LazyValue):
            argument.value = None if argument.value is None else label(argument.value)
        elif not isinstance(argument, LazyVariable):
            yield from _uses(argument)
        elif position == 0 or argument.name not in _CODINGS:
            yield argument.name, True
    if call.callee in _FACTORS and call.args:
        call.args[0] = LazyCall("_labels", [call.args[0]], {})


def _check_basis(call: Any) -> None:
    sizes = [
        call.kwargs.get("df"),
        call.kwargs.get("degree"),
        *call.args[1 + (call.callee == "cc") :],
    ]
    for size in sizes:
        constant = size is None or isinstance(size, LazyCall | LazyValue)
        value = getattr(size, "value", 0)
        if not constant or (isinstance(value, int) and value > _LARGEST_BASIS):
            raise ValueError(
                f"{call} needs a df or degree that is a number up to {_LARGEST_BASIS}."
            )

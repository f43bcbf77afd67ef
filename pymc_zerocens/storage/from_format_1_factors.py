"""The factors of a format-1 formula, with the arithmetic of the release that wrote such files."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.formula.expressions import MATHEMATICS
from pymc_zerocens.formula.factors import Factor
from pymc_zerocens.formula.parsing import uses
from pymc_zerocens.formula.syntax import BINDING, COMPARISONS, Reader, Syntax, call, tokenise
from pymc_zerocens.tables.predictors import is_labels

# A sign bound more tightly than a power, and powers were taken from the left.
_BINDING = {**BINDING, "prefix +": (0, 17), "prefix -": (0, 17), "**": (15, 16)}
_ONE = Syntax("value", "1", value=1)


class Known(NamedTuple):
    """A factor of the formula, under the name that it had, and what it was taken to mean."""

    factor: Factor
    meaning: Syntax


def known_factors(text: str, table: pd.DataFrame) -> Iterator[Known]:
    reader, nodes = Reader(tokenise(text), _BINDING), []
    while reader.peek().kind != "end":
        if reader.at_factor():
            nodes.append(reader.factor())
        else:
            reader.take()
    for node in dict.fromkeys(map(_without_brackets, nodes)):
        # A term that was taken away again has left no columns in the table, and groups no factor.
        if all(name in table for name, _ in list(uses(node))):
            meaning, is_truth = _as_it_was(node, table)
            numbers = Syntax("operator", "*", (meaning, _ONE)) if is_truth else meaning
            with contextlib.suppress(ValueError):
                yield Known(replace(Factor.learn(numbers, table), name=str(node)), meaning)


def _without_brackets(node: Syntax) -> Syntax:
    """Labels had none, though the arithmetic kept to them."""
    if node.kind == "brackets":
        return _without_brackets(node.args[0])
    return node._replace(args=tuple(map(_without_brackets, node.args)))


def _as_it_was(node: Syntax, table: pd.DataFrame) -> tuple[Syntax, bool]:
    """Today's syntax for NumPy's arithmetic on truths, and whether the result is a truth."""
    if not node.args:
        return node, False
    args, truths = zip(*(_as_it_was(arg, table) for arg in node.args))
    if node.kind == "call" and node.name in MATHEMATICS:
        if truths[0] and node.name != "abs":
            return _in_half_precision(node.name, args[0]), False
        args, truths = args[:1], truths[:1]  # NumPy took a second as the place for the result
    if node.kind != "operator":
        return node._replace(args=args), node.name in ("I", "abs") and all(truths)
    if node.name in ("==", "!=") and {_is_text(arg, table) for arg in args} == {True, False}:
        return Syntax("value", str(node.name == "!="), value=node.name == "!="), True
    logical = {("+", 2): "|", ("*", 2): "&", ("-", 1): "!", ("+", 1): "+"}
    sign = logical.get((node.name, len(args))) if all(truths) else None
    args = tuple(Syntax("brackets", "", (a,)) if a.kind == "operator" else a for a in args)
    return Syntax("operator", sign or node.name, args), bool(sign) or node.name in COMPARISONS


def _in_half_precision(function: str, truth: Syntax) -> Syntax:
    """NumPy gives a function of truths only three or four digits."""
    with np.errstate(all="ignore"):
        off, on = getattr(np, function)(np.array([False, True])).tolist()
    start, step = (Syntax("value", str(x), value=x) for x in (off, on - off))
    change = Syntax("operator", "*", (step, Syntax("brackets", "", (truth,))))
    return call("I", Syntax("operator", "+", (start, change)))


def _is_text(node: Syntax, table: pd.DataFrame) -> bool:
    return is_labels(table[node.name]) if node.kind == "column" else isinstance(node.value, str)

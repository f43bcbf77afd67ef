"""The columns whose fitted range matters: those under a spline, a smooth or a polynomial."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pymc_zerocens.formula.columns import Columns
from pymc_zerocens.formula.expressions import Expression, as_numbers
from pymc_zerocens.formula.syntax import COMPARISONS
from pymc_zerocens.tables.predictors import is_labels

# A cycle has no outside, unless the data leave more than this share of it bare.
_BARE = 0.26


def fitted_ranges(
    designs: Iterable[Columns], smooths: Iterable[Expression], table: pd.DataFrame
) -> dict[str, tuple[float, float]]:
    expressions, names = list(smooths), []
    for design in designs:
        expressions += [factor.expression for factor in design.factors]
        for term in {tuple(f for f, _ in column.picks) for column in design.columns}:
            numbers = [design.factors[f].expression for f in term if not design.factors[f].levels]
            names += _repeated(numbers)
    names += [name for outer in expressions for node in outer.walk() for name in _bent(node, table)]
    return {
        name: (float(table[name].min()), float(table[name].max()))
        for name in table
        if name in names and not is_labels(table[name])
    }


def _bent(node: Expression, table: pd.DataFrame) -> list[str]:
    if node.op == "*":
        return _repeated(node.args)
    if node.op == "**":
        base, power = node.args
        return base.columns if power.columns or np.all(as_numbers(power(table)) > 1) else []
    if node.op == "cubic_splines" and node.state["cyclic"]:
        x = np.unique(as_numbers(node.args[0](table)))
        period = np.ptp(node.state["knots"])
        is_bare = period - np.ptp(x) > max(_BARE * period, 1.01 * np.diff(x).max(initial=0))
        return node.columns if is_bare else []
    is_curve = node.op == "polynomials" and len(node.state["norms"]) > 1
    return node.columns if is_curve or node.op in ("b_splines", "cubic_splines") else []


def _repeated(multiplied: Iterable[Expression]) -> list[str]:
    """The columns that multiply themselves, as in ``x * x`` or ``x:log(x)``."""
    counts = Counter(name for node in multiplied for name in set(_as_numbers(node)))
    return [name for name, count in counts.items() if count > 1]


def _as_numbers(node: Expression) -> Iterator[str]:
    if node.op == "column":
        yield node.state["name"]
    elif node.op not in COMPARISONS:
        for arg in node.args:
            yield from _as_numbers(arg)

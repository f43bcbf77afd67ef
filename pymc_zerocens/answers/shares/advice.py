"""From a pattern in the residuals to the term that would take it up."""

from contextlib import suppress
from itertools import product

import pandas as pd

from pymc_zerocens.answers.shares.statistics import Finding
from pymc_zerocens.answers.shares.views import View
from pymc_zerocens.formula.columns import Columns
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.messages import as_code, in_formula
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.tables.validation import check_independent

# Fewer values carry no smooth, and fewer levels no learned spread of their effects.
_FEWEST_SMOOTHED, _FEWEST_POOLED = 6, 5
# Columns whose sds differ by more are not taken to be in the same unit.
_MOST_UNEQUAL = 3


def advise(spec: Specification, fault: Finding, table: pd.DataFrame) -> str:
    """``table`` has the formulas' columns at the rows that were checked."""
    data, view = spec.data, fault.view
    if fault.quantity == "spread":
        what = f"The spread of the shares varies {view} in a way that the model misses."
        if not (formula := _extended(data.spread.text if data.spread else "1", view, table)):
            return f"{what} The spread has it already, so try another power, or latent classes."
        rule = ', with censoring="facet"' * spec.rule.radial
        return f"{what} Try spread={as_code(formula)}{rule}."
    what = f"The mean shares vary {view} in a way that the model misses."
    if view.links is not None:
        what = f"Residuals {'alternate' if view.alternates else 'are alike'} {view}."
    if not (formula := _extended(data.layout.text, view, table)):
        more = "a larger k= in its smooth, " * (view.kind in ("along", "between places"))
        return f"{what} The formula has it already, so try {more}an interaction, or latent classes."
    path = f"; or, to forecast, a path: ar({in_formula(view.columns[0].name)})"
    is_trend = view.kind == "along" and view.columns[0].is_time and not data.layout.paths
    return f"{what} Try the formula {as_code(formula)}{path * is_trend}."


def _terms(view: View) -> list[str]:
    """What would take the pattern up, the best first."""
    (first, *rest), column = (in_formula(x.name) for x in view.columns), view.columns[0]
    if view.kind == "between times":
        return [f"ar({first}, by={rest[0]})" if rest else f"ar({first})"]
    if view.kind == "between places":
        sds = [x.numbers.std() for x in view.columns if x.numbers is not None]
        is_one_unit = max(sds) < _MOST_UNEQUAL * min(sds)
        return [f"s({first}, {rest[0]})" if is_one_unit else f"s(scale({first}), scale({rest[0]}))"]
    if view.kind == "along" and column.n_levels >= _FEWEST_SMOOTHED:
        return [f"s({first})"]
    return [f"C({first})"] * (column.n_levels < _FEWEST_POOLED) + [f"(1 | {first})"]


def _extended(text: str, view: View, table: pd.DataFrame) -> str | None:
    """The formula with a term for this view, less any that it makes needless. It may have one."""
    formula, names = parse(text, quiet=True), {column.name for column in view.columns}
    terms = _terms(view)
    if any(_has(formula, term) for term in terms):
        return None
    for column in view.columns:
        values = (
            column.numbers
            if column.is_amount
            else pd.Categorical.from_codes(column.codes, column.labels)
        )
        table = table.assign(**{str(column.name): values})
    # A slope in scale(x) would be collinear with the line that s(x) brings, or with C(x).
    alone = [x for (x, *others) in filter(None, formula.common) if not others]
    needless = "".join(f" - {x.code}" for x in alone if _columns(x.code) <= names)
    for term, dropped in product(terms, ("", needless)):
        candidate = term if text.strip("~ ") == "1" else f"{text}{dropped} + {term}"
        with suppress(ValueError):
            common = Columns.learn(parse(candidate, quiet=True).common, table)
            check_independent(common(table).T @ common(table), common.names, "formula")
            return candidate
    return f"{text} + {terms[-1]}"


def _columns(code: str) -> set[str]:
    return set(parse(code, quiet=True).columns)


def _has(formula: Formula, term: str) -> bool:
    """Whether it has a smooth or a path of the same columns, or else the very term."""
    new = parse(term, quiet=True)
    if new.smooths or new.paths:
        nodes = formula.smooths if new.smooths else formula.paths
        return any(set(new.columns) <= _columns(node.code) for node in nodes)
    if new.groups:
        return all(() in formula.groups.get(by, []) for by in new.groups)
    return f"+{term}+" in f"+{formula.text.lstrip('~')}+".replace(" ", "")

"""From a formula's text to its terms, without evaluating any of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pymc_zerocens.formula.algebra import NOTHING, expand
from pymc_zerocens.formula.expressions import CODINGS, FACTORS, FUNCTIONS
from pymc_zerocens.formula.smooths import unpenalised_terms
from pymc_zerocens.formula.syntax import Reader, Syntax, Token, Unreadable, bind, tokenise
from pymc_zerocens.messages import nearest, warn

# The factors that a term multiplies. The intercept has none.
WrittenTerm = tuple[Syntax, ...]
_CROSSINGS = "*", ":", "/", "%in%", "**", "^"
_WHOLE_TERMS = "s", "ar", "corr"
_DEEPEST, _TOO_DEEP = 100, "The formula is nested too deeply. Add a column for some of it."


@dataclass(frozen=True)
class Formula:
    """``groups`` maps the columns that define a grouping to the terms that vary over it.

    ``common`` includes the unpenalised part of each of the ``smooths``. ``values`` are the columns
    that a term may read as numbers, and ``levelled`` those that some term takes as levels.
    ``correlated`` has the varying terms of each grouping that stand in ``corr()``, and ``paths``
    the calls of ``ar()``.
    """

    text: str
    common: list[WrittenTerm]
    groups: dict[tuple[str, ...], list[WrittenTerm]]
    smooths: list[Syntax]
    values: list[str]
    levelled: list[str]
    correlated: dict[tuple[str, ...], list[WrittenTerm]]
    paths: list[Syntax]

    @property
    def columns(self) -> list[str]:
        placing = (name for node in self.paths for name in path_columns(node))
        return list(dict.fromkeys([*self.values, *self.levelled, *placing]))


class _Varying(NamedTuple):
    """One term of a bracket such as ``(1 + x | g)``."""

    term: WrittenTerm
    by: tuple[str, ...]
    call: str

    def __str__(self) -> str:
        return f"{self.call}({':'.join(map(str, self.term)) or 1} | {':'.join(self.by)})"


def parse(text: str, quiet: bool = False) -> Formula:
    """Read a formula's right-hand side. Unless ``quiet``, a likely slip gets a warning."""
    if not isinstance(text, str):
        raise TypeError(f'formula must be text such as "x + (1 | g)", not {type(text).__name__}.')
    try:
        tokens = tokenise(text.strip().removeprefix("~"))
        if Token("sign", "~") in tokens:
            raise ValueError(
                f"The formula {text!r} has a left-hand side. Name the columns of the composition "
                "in parts=, and give only what follows the ~."
            )
        return _sorted_out(text, _Terms(quiet).read(Reader(tokens), ""))
    except Unreadable as error:
        raise ValueError(
            f"The formula {text!r} cannot be read: {error}. Put a name with spaces or signs in "
            "back-ticks, as in `net income`, and arithmetic in I(), as in I(2 * x)."
        ) from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


class _Terms:
    """Reads terms, by giving the algebra a stand-in for each factor and each group's term."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._items: list[Syntax | _Varying] = []
        self._stand_ins: dict[object, str] = {}

    def read(self, reader: Reader, end: str) -> list[tuple]:
        """The terms up to the sign ``end``, with the intercept first if there is one."""
        words: list[str] = []
        intercept, signs = True, [True]  # whether each open bracket is added or taken away
        while reader.peek().text != end or len(signs) > 1:
            after_term = bool(words) and words[-1][-1] not in "(+-*:/%"
            is_added = signs[-1] != (words[-1:] == ["-"])
            kind, text = reader.peek()
            if after_term and text in ("**", "^"):
                words.append(self._power(reader, words[-1]))
            elif text in ("+", "-") or (after_term and text in _CROSSINGS):
                _add_operator(words, reader.take().text)
            elif after_term:
                words.append(reader.take(")" if len(signs) > 1 else end).text)
                signs.pop()
            elif kind == "number" and float(text) in (0, 1):
                if reader.peek(1).text in _CROSSINGS or set(words[-1:]) & set(_CROSSINGS):
                    raise Unreadable(f"{text} cannot be crossed with a term")
                intercept = is_added == bool(float(reader.take().text))
                words.append(NOTHING)
            elif (text == "(" and _holds_bar(reader)) or text + reader.peek(1).text == "corr(":
                words.append(f"({' + '.join(map(self._stand_in, self._group(reader)))})")
            elif text == "(":
                words.append(reader.take().text)
                signs.append(is_added)
            elif reader.at_factor():
                words.append(self._stand_in(_shallow(reader.factor())))
            else:
                raise Unreadable(f"{reader.take().text!r} is out of place")
        if not words or words[-1][-1] in "+-*:/%":
            raise Unreadable("a term is missing")
        found = expand(" ".join(words))
        return [()] * intercept + [tuple(self._items[int(v[1:])] for v in term) for term in found]

    def _stand_in(self, item: Syntax | _Varying) -> str:
        key = item if isinstance(item, Syntax) else (frozenset(item.term), frozenset(item.by))
        if key not in self._stand_ins:
            self._stand_ins[key] = f"v{len(self._items)}"
            self._items.append(item)
        first = self._items[int(self._stand_ins[key][1:])]
        if isinstance(first, _Varying) and isinstance(item, _Varying) and first.call != item.call:
            raise ValueError(
                f"The formula has both {first} and {item}. Keep one. A slope without its "
                "intercept is written (0 + x | g)."
            )
        return self._stand_ins[key]

    def _power(self, reader: Reader, base: str) -> str:
        sign, power = reader.take().text, reader.take().text
        if not (power.isascii() and power.isdigit() and 0 < int(power[:9]) < 100):
            raise Unreadable(f"terms are crossed to a whole power from 1 to 99, not {power}")
        name = self._items[int(base[1:])] if base.startswith("v") else None
        if isinstance(name, Syntax) and not self._quiet:
            warn(
                f"In a formula, {name} {sign} {power} crosses {name} with itself, which is {name}. "
                f"For its power, write I({name.code} {sign} {power})."
            )
        return f"** {power}"

    def _group(self, reader: Reader) -> list[_Varying]:
        call = reader.take().text if reader.peek().text == "corr" else ""
        if not _holds_bar(reader):
            raise ValueError("corr() takes a group term, as in corr(1 | g) or corr(1 + x | g).")
        reader.take("(")
        terms, _ = self.read(reader, "|"), reader.take("|")
        if reader.peek().text == "|":  # lme4's sign for independent effects, which all are here
            reader.take()
        groupings = [by for by in self.read(reader, ")") if by]
        reader.take(")")
        if not terms or not groupings:
            raise ValueError("A group term needs an effect and a column of groups, as in (1 | g).")
        for item in (item for term in terms + groupings for item in term):
            if _stands_alone(item):
                raise ValueError(f"{item} cannot stand inside a group term.")
        return [
            _Varying(term, tuple(map(_grouping, by)), call) for term in terms for by in groupings
        ]


def _shallow(factor: Syntax) -> Syntax:
    level = [factor]
    for _ in range(_DEEPEST):
        if not (level := [arg for node in level for arg in node.args]):
            return factor
    raise ValueError(_TOO_DEEP)


def _add_operator(words: list[str], sign: str) -> None:
    if words[-1:] in (["+"], ["-"]):
        words[-1] = "+" if words[-1] == sign else "-"
    elif words and words[-1] in _CROSSINGS:
        raise Unreadable(f"{sign!r} is out of place")
    else:
        words.append(sign)


def _holds_bar(reader: Reader) -> bool:
    """Whether the bracket that opens here is a group term."""
    depth = ahead = 1
    while depth and (text := reader.peek(ahead).text):
        if depth == 1 and text == "|":
            return True
        depth, ahead = depth + (text in ("(", "{")) - (text in (")", "}")), ahead + 1
    return False


def _grouping(factor: Syntax) -> str:
    if factor[:2] == ("call", "C") and len(factor.args) == 1:
        factor = factor.args[0]
    if factor.kind != "column":
        raise ValueError(f"Groups must be columns, not {factor}. Add it to the table first.")
    return factor.name


def _stands_alone(item: Syntax | _Varying) -> bool:
    return isinstance(item, _Varying) or (item.kind == "call" and item.name in _WHOLE_TERMS)


def path_columns(node: Syntax) -> list[str]:
    """That of the times in a call of ``ar()``, and that of the units if it has any."""
    given = bind(node, ("time", "by"))
    if given["time"].kind != "column":
        raise ValueError(f"{node} needs a column of times. Add {given['time']} to the table first.")
    return [given["time"].name, *([_grouping(given["by"])] if "by" in given else [])]


def _sorted_out(text: str, terms: list[tuple]) -> Formula:
    common: dict[frozenset, WrittenTerm] = {}
    groups: dict[tuple[str, ...], list[WrittenTerm]] = {}
    correlated: dict[tuple[str, ...], list[WrittenTerm]] = {}
    paths: dict[tuple[str, ...], Syntax] = {}
    smooths, written = [], {frozenset(term): term for term in terms}
    for term in terms:
        special = [item for item in term if _stands_alone(item)]
        if special and len(term) > 1:
            raise ValueError(
                f"{special[0]} cannot be crossed with another term. Write (x | g) for a slope in "
                "each group, s(x, by=f) for a curve in each level, or ar(t, by=g) for a path."
            )
        if not special:
            common.setdefault(frozenset(term), term)
        elif isinstance(term[0], _Varying):
            by = next((by for by in groups if set(by) == set(term[0].by)), term[0].by)
            groups.setdefault(by, []).append(term[0].term)
            correlated.setdefault(by, []).extend([term[0].term] * bool(term[0].call))
        elif term[0].name == "ar":
            paths.setdefault(tuple(path_columns(term[0])), term[0])
        else:
            smooths.append(term[0])
            for line in unpenalised_terms(term[0]):
                common.setdefault(frozenset(line), written.get(frozenset(line), line))
    if not common:
        raise ValueError(
            f'The formula {text!r} needs an intercept or a predictor, as in "1" or "0 + x".'
        )
    every = [*common.values(), *(term for varying in groups.values() for term in varying)]
    factors = [
        *(factor for term in every for factor in term),
        *(a for s in smooths for a in s.args),
    ]
    found = [use for factor in factors for use in uses(factor)]
    found += [(name, True) for by in groups for name in by]
    values, levelled = (
        list(dict.fromkeys(name for name, is_level in found if is_level == wanted))
        for wanted in (False, True)
    )
    return Formula(
        text,
        list(common.values()),
        groups,
        smooths,
        values,
        levelled,
        correlated,
        [*paths.values()],
    )


def uses(node: Syntax, as_levels: bool = False) -> Iterator[tuple[str, bool]]:
    """Check an expression's calls. Yield its columns, and whether each is taken as levels."""
    if node.kind == "column":
        yield node.name, as_levels
    elif node.kind == "call" and node.name not in FUNCTIONS:
        if node.name in _WHOLE_TERMS:
            raise ValueError(f"{node} must be a term of its own, outside any function.")
        hint = nearest(node.name.rpartition(".")[2], [*FUNCTIONS, *_WHOLE_TERMS])
        raise ValueError(
            f"Formulas cannot call {node.name}(). {hint} For anything else, add a column."
        )
    is_factor = node.kind == "call" and node.name in FACTORS
    for position, arg in enumerate(node.args):
        arg = arg.args[0] if is_factor and arg.kind == "keyword" else arg
        if not (is_factor and position and arg.kind == "column" and arg.name in CODINGS):
            yield from uses(arg, is_factor)

"""A formula's tokens, and the syntax tree of each factor. Nothing here is ever run as Python."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pymc_zerocens.messages import in_formula

_LETTER = r"[^\s!-@\[-^`{-~]"  # anything but a space, a digit or one of ASCII's signs other than _
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>(?:{_LETTER}|\.(?={_LETTER}))(?:{_LETTER}|[0-9.])*)
    |(?P<quoted>`[^`]*`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|[=!<>]=|%in%|%%|\S)""",
    re.VERBOSE,
)
_CONSTANTS = {"True": True, "False": False, "None": None, "TRUE": True, "FALSE": False}
Constant = bool | float | str | None
COMPARISONS = "==", "!=", "<", "<=", ">", ">="

# How tightly each operator holds what is on its left and on its right, as in R. A prefix has
# nothing on its left.
Binding = Mapping[str, tuple[int, int]]
BINDING: Binding = {
    "|": (1, 2), "&": (3, 4), "prefix !": (0, 5), **dict.fromkeys(COMPARISONS, (6, 7)),
    "+": (8, 9), "-": (8, 9), "*": (10, 11), "/": (10, 11), "%%": (12, 13),
    "prefix +": (0, 14), "prefix -": (0, 14), "**": (15, 15), "^": (15, 15),
}  # fmt: skip


class Token(NamedTuple):
    kind: str
    text: str


class Syntax(NamedTuple):
    """``kind`` is "column", "value", "call", "operator", "brackets" or "keyword"."""

    kind: str
    name: str
    args: tuple["Syntax", ...] = ()
    value: Constant = None

    def __str__(self) -> str:
        """As it was written, with even spacing and without back-ticks."""
        args = [str(arg) for arg in self.args]
        if self.kind == "operator":
            return f"{self.name}{args[0]}" if len(args) == 1 else f" {self.name} ".join(args)
        if self.kind == "keyword":
            return f"{self.name}={args[0]}"
        return self.name if self.kind in ("column", "value") else f"{self.name}({', '.join(args)})"

    @property
    def code(self) -> str:
        """With the back-ticks that a formula needs."""
        return str(self._quoted())

    def _quoted(self) -> "Syntax":
        name = in_formula(self.name) if self.kind == "column" else self.name
        return self._replace(name=name, args=tuple(arg._quoted() for arg in self.args))

    def walk(self) -> Iterator["Syntax"]:
        yield self
        for arg in self.args:
            yield from arg.walk()


class Unreadable(ValueError):
    """The cause alone. `parse` adds the formula and the remedy."""


def tokenise(text: str) -> list[Token]:
    tokens = [Token(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(text)]
    for sign, name in ("`", "back-tick"), ("'", "quotation mark"), ('"', "quotation mark"):
        if Token("sign", sign) in tokens:
            raise Unreadable(f"it has a {name} that is never closed")
    return tokens


class Reader:
    """A place in a list of tokens, from which factors are read."""

    def __init__(self, tokens: list[Token], binding: Binding = BINDING) -> None:
        self._tokens, self._binding, self._at = tokens, binding, 0

    def peek(self, ahead: int = 0) -> Token:
        at = self._at + ahead
        return self._tokens[at] if at < len(self._tokens) else Token("end", "")

    def take(self, expected: str | None = None) -> Token:
        token = self.peek()
        if token.kind == "end":
            raise Unreadable(f"it ends where {repr(expected) if expected else 'more'} is needed")
        if expected not in (None, token.text):
            raise Unreadable(f"{token.text!r} is out of place")
        self._at += 1
        return token

    def at_factor(self) -> bool:
        return self.peek().kind in ("name", "quoted") or self.peek().text == "{"

    def factor(self) -> Syntax:
        """A column, a constant, a call, or an expression in brackets."""
        kind, text = self.take()
        if text in ("(", "{"):
            inner = self._expression()
            self.take(")" if text == "(" else "}")
            return Syntax("brackets", "", (inner,)) if text == "(" else call("I", inner)
        if kind == "number":
            value = int(text) if text.isdigit() and len(text) < 19 else float(text)
            return Syntax("value", text if "e" in text.lower() else str(value), value=value)
        if kind == "text" or text in _CONSTANTS:
            return Syntax("value", text, value=_CONSTANTS.get(text, text[1:-1]))
        if kind == "sign":
            raise Unreadable(f"{text!r} is out of place")
        if kind == "name" and self.peek().text == "(":
            return call(text, *self._arguments())
        if self.peek().text == "[":
            raise ValueError(f"To choose a reference level, write T({text}, ref=...).")
        return Syntax("column", text.strip("`"))

    def _arguments(self) -> list[Syntax]:
        self.take("(")
        found: list[Syntax] = []
        while self.peek().text != ")":
            if found:
                self.take("," if self.peek().kind != "end" else ")")
            if self.peek().kind == "name" and self.peek(1).text == "=":
                name, _ = self.take().text, self.take()
                found.append(Syntax("keyword", name, (self._expression(),)))
            else:
                found.append(self._expression())
        self.take(")")
        return sorted(found, key=lambda arg: arg.kind == "keyword")

    def _expression(self, least: int = 1) -> Syntax:
        if prefix := self._binding.get(f"prefix {self.peek().text}"):
            left = Syntax("operator", self.take().text, (self._expression(prefix[1]),))
        else:
            left = self.factor()
        while (binding := self._binding.get(self.peek().text)) and binding[0] >= least:
            left = Syntax("operator", self.take().text, (left, self._expression(binding[1])))
        return left


def call(name: str, *args: Syntax) -> Syntax:
    return Syntax("call", name, args)


def bind(node: Syntax, names: tuple[str, ...], n_needed: int = 1) -> dict[str, Syntax]:
    """A call's arguments by name. One that is given as None is left out."""
    found: dict[str, Syntax] = {}
    takes = f"{node.name}() takes {', '.join(names)}"
    for position, arg in enumerate(node.args):
        if arg.kind != "keyword" and position >= len(names):
            raise ValueError(f"{node} has too many arguments: {takes}.")
        name, value = (arg.name, arg.args[0]) if arg.kind == "keyword" else (names[position], arg)
        if name not in names or name in found:
            raise ValueError(f"{node} cannot have {name}={' twice' * (name in found)}: {takes}.")
        found[name] = value
    found = {name: arg for name, arg in found.items() if arg != Syntax("value", "None")}
    if lacking := [name for name in names[:n_needed] if name not in found]:
        raise ValueError(f"{node} lacks its argument {lacking[0]}.")
    return found

"""Pieces of error messages and warnings, so that they all name things in one way."""

import difflib
import textwrap
import threading
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from sys import _getframe

import numpy as np
import pandas as pd

_SHOWN = 6
# ``warnings.catch_warnings`` is not thread-safe: overlapping uses can leave a filter on for good.
WARNING_FILTERS = threading.RLock()


def show(value: object) -> str:
    """A label or a cell as the user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    return repr(str(value)) if isinstance(value, str) else str(value)


def in_formula(column: object) -> str:
    """A column's name as a formula takes it."""
    name = str(column)
    plain = name.isidentifier() and name not in ("True", "False", "None", "TRUE", "FALSE")
    return name if plain else f"`{name}`"


def as_code(text: str) -> str:
    """Text as a Python literal, in double quotes where that needs no escape."""
    return f'"{text}"' if '"' not in text and repr(text)[1:-1] == text else repr(text)


def listing(values: Sequence[object] | np.ndarray | pd.Index, most: int = _SHOWN) -> str:
    """``'a', 'b', 'c' and 4 more``."""
    text = ", ".join(show(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def count(n: int, singular: str, plural: str | None = None) -> str:
    """``1 row`` or ``3 rows``."""
    return f"{n:,} {singular if n == 1 else plural or singular + 's'}"


def rows_have(bad: np.ndarray, labels: pd.Index | None, what: str) -> str:
    """``3 rows have <what> (labels 12, 40, 77)``, or their positions if ``labels`` is None."""
    if labels is not None:
        noun, names = "label", labels[bad]
    elif bad.ndim > 1:
        noun, names = "position", [tuple(index) for index in np.argwhere(bad).tolist()]
    else:
        noun, names = "position", np.flatnonzero(bad)
    subject = count(len(names), "row has", "rows have")
    return f"{subject} {what} ({noun}{'s' * (len(names) > 1)} {listing(names)})"


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = {str(k).strip().casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), names, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {show(names[close[0]])}?"
    return f"Choose from {listing(list(names.values()), 12)}."


def paragraph(text: str, bullet: str = "") -> str:
    """Text that is wrapped for a terminal."""
    return textwrap.fill(
        text, 100, initial_indent=bullet, subsequent_indent=" " * len(bullet),
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into this package."""
    package, level = str(Path(__file__).parent), 1
    frame = _getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)

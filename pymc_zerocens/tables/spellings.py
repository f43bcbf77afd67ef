"""Known levels in another spelling: 3 for "03", a date as text, or a float32's digits."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd

from pymc_zerocens.messages import listing, show, warn

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_DATE = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})([ T].*)?")
_TRUTHS = {"true": "1", "false": "0"}


def respell(labels: pd.Series, known: Sequence[str], quiet: bool = False) -> pd.Series:
    """Give labels the spelling of the known level that has their value.

    Unless ``quiet``, the user is warned of those that stay new but may be meant as known ones.
    """
    names, known_set = labels.cat.categories.tolist(), set(known)
    unseen = [name for name in names if name not in known_set]
    if not unseen:
        return labels
    same: dict[str, list[str]] = {}
    for key in _value, _single_precision:
        same = _matches(unseen, known, key) | same
    # Where the fit tells equal values apart, as in sections 1.1 and 1.10, the spelling matters.
    found = {name: levels[0] for name, levels in same.items() if len(levels) == 1}
    if not quiet:
        _warn_of_near_misses(labels.name, [n for n in unseen if n not in found], known, same)
    codes, levels = pd.factorize(pd.Index([found.get(name, name) for name in names], dtype=object))
    values = pd.Categorical.from_codes(np.append(codes, -1)[labels.cat.codes], levels, ordered=True)
    return pd.Series(values, index=labels.index, name=labels.name)


def _matches(
    names: list[str], known: Iterable[str], key: Callable[[str], Hashable]
) -> dict[str, list[str]]:
    levels = defaultdict(list)
    for level in known:
        levels[key(level)].append(level)
    levels.pop(None, None)
    return {name: levels[key(name)] for name in names if key(name) in levels}


def _value(name: str) -> Decimal | datetime | None:
    """The number or the moment that a label spells beyond doubt."""
    text = _TRUTHS.get(name.strip().lower(), name.strip())
    if _NUMBER.fullmatch(text):
        return Decimal(text)
    if date := _DATE.fullmatch(text):
        try:
            moment = datetime.fromisoformat(f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}{date[4] or ''}")
            return moment.astimezone(UTC) if moment.tzinfo else moment
        except (ValueError, OverflowError):
            return None
    return None


def _single_precision(name: str) -> Decimal | None:
    """A fraction without the digits that only a float32 or a sum's rounding has put there."""
    value = _value(name)
    if not isinstance(value, Decimal) or not abs(value) < 1e38 or value == int(value):
        return None
    single = np.float32(float(value))
    return Decimal(str(single) if float(single) == float(value) else f"{float(value):.14g}")


def _outline(name: str) -> tuple[str, ...]:
    """The letters and numbers, without case, accents, signs, spaces or leading zeros."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).casefold()
    sign = "-" * bool(re.match(r"\s*[-−]\s*\d", plain))
    plain = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^b(['\"])(.*)\1$", r"\2", plain))
    pieces = re.findall(r"\d+|\D+", re.sub(r"(?<=\d)\.0$", "", plain))
    words = (re.sub(r"[\s!-/:-@\[-`{-~\u00ad\u200b-\u2027\u2212\ufeff]", "", p) for p in pieces)
    return sign, *filter(None, words)


def _kind(name: str) -> str:
    value = _value(name)
    if isinstance(value, datetime):
        return "dates with a time zone" if value.tzinfo else "dates"
    return "text" if value is None else "numbers"


def _warn_of_near_misses(
    column: Hashable, new: list[str], known: Sequence[str], same: dict[str, list[str]]
) -> None:
    near = _matches(new, known, _outline) | {name: same[name] for name in new if name in same}
    for name, levels in _matches(new, known, _rounded_id).items():
        if rounded := [
            level for level in levels if _rounded_id(name) in map(_value, (name, level))
        ]:
            near.setdefault(name, rounded)
    if near:
        pairs = [f"{show(name)} and {show(levels[0])}" for name, levels in list(near.items())[:4]]
        warn(
            f"Column {show(column)} has new levels that differ only in spelling from fitted ones: "
            f"{'; '.join(pairs)}{'; and more' * (len(near) > 4)}. They are kept apart. If they "
            "mean the same, spell them as in the fit."
        )
    # A word such as "new" is the usual name for a new group, whatever the others look like.
    kinds = {_kind(level) for level in known}
    odd = [n for n in new if n not in near and _kind(n) not in kinds and re.search(r"\d", n)]
    if odd and (kinds != {"text"} or any(re.search(r"\d", level) for level in known)):
        warn(
            f"Column {show(column)} has levels such as {listing(odd, 3)}, which are not written "
            f"like the fitted {listing(list(known), 3)}. They are taken as new. If they are known "
            "ones, spell them as in the fit."
        )


def _rounded_id(name: str) -> Decimal | None:
    """What a float32 makes of a whole number that is too long for it."""
    value = _value(name)
    if isinstance(value, Decimal) and 2**24 < abs(value) < 1e38:
        return Decimal(float(np.float32(float(value))))
    return None

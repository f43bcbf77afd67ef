"""The one reader of times, for ``ar()`` and ``forward=``.

It reads a column's labels, so a date means the same as text and as a date. What labels lose, a
fiscal year or the order of categories, is noted in the table's ``attrs`` by `note_time_types`.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from pymc_zerocens.messages import listing, rows_have, show
from pymc_zerocens.tables.predictors import as_labels, label, natural_order, ordered_categories

_Value = TypeVar("_Value")

_YEAR_LAST = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ](\d{4})(\b.*)")
_QUARTER = re.compile(r"(?=.*(?<!\d)(\d{4})(?!\d))(?=.*Q([1-4])(?!\d))[-\d Q]{6,7}", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*?)((?:(?<![^\W_])[-+])?\d+(?:\.\d+)?)(\D*)")
# Names that may count backwards, such as "t-2" and "3 years ago".
_BACKWARDS = re.compile(r"^[a-z]-\d|\b(ago|before|prior|lag|bce?|bp)\b", re.IGNORECASE)
# A year run together with a quarter, a month, a week, or a month and a day.
_YEAR, _MONTH = r"(1[89]|20)\d\d", r"(0[1-9]|1[0-2])"
_RUN_TOGETHER = [
    rf"{_YEAR}[1-4]",
    rf"{_YEAR}(0[1-9]|[1-4]\d|5[0-3])",
    rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])(\d\d){{0,3}}",
    rf"{_YEAR}\.({_MONTH}|1)",
]


@dataclass(frozen=True)
class Clock:
    """How the labels of one column turn into numbers. Dates and durations count in days.

    Attributes
    ----------
    kind
        "number", "date", "duration", "span of years" as in 2011/12, "numbered name" or "category".
    names
        The categories in order, or the text before and after a name's number.
    is_zoned, is_day_first
        Whether dates have a time zone, and whether 03/04/2020 is in April. None leaves it open.
    year_end
        The last month of the year of periods. None takes every quarter as the calendar's.
    """

    kind: str
    names: tuple[str, ...] = ()
    is_zoned: bool | None = None
    is_day_first: bool | None = None
    year_end: str | None = None

    @classmethod
    def learn(cls, column: pd.Series) -> "Clock":
        """The first kind that reads every label and keeps to any order that the user has set."""
        texts, noted = _texts(as_labels(column)), column.attrs.get(column.name, {})
        order = tuple(noted.get("order", ()))
        if not order and texts != sorted(texts, key=natural_order):
            order = tuple(texts)
        is_text = not noted and any(map(_QUARTER.fullmatch, texts))
        clocks = [
            cls("number", year_end=noted.get("year_end")),
            cls("span of years"),
            cls("date", year_end=None if is_text else noted.get("year_end", "DEC")),
            cls("duration"),
        ]
        if (name := _NUMBERED.fullmatch(texts[0])) and not any(map(_BACKWARDS.search, texts)):
            clocks.append(cls("numbered name", (name[1], name[3])))
        for clock in clocks:
            try:
                clock = clock._settled(texts, column.name) if clock.kind == "date" else clock
            except ValueError:
                if order:
                    continue
                raise
            times = clock._read(texts)
            if np.isfinite(times).all() and not (order and (np.diff(times) <= 0).any()):
                return clock
        if order:
            return cls("category", order)
        unread = ~np.isfinite(max((c._read(texts) for c in clocks), key=lambda x: sum(x < np.inf)))
        raise ValueError(
            f"The order in time of {show(column.name)} is unclear: it has "
            f"{listing(np.array(texts)[unread].tolist(), 3)}, which is no date with a year of four "
            "digits, no number and no duration, or not written like the rest. Convert the column "
            "with pd.to_datetime and its format=, or make it an ordered categorical."
        )

    def __call__(self, column: pd.Series) -> np.ndarray:
        """The time of each row."""
        labels, clock = as_labels(column), self
        if self.year_end and (end := column.attrs.get(column.name, {}).get("year_end")):
            clock = replace(self, year_end=end)
        if self.kind == "date":
            clock = clock._settled(_texts(labels), column.name)
        times = np.append(clock._read(_texts(labels)), np.nan)[labels.cat.codes]
        if (bad := ~np.isfinite(times)).any():
            what = f"a time in {show(column.name)} that is no {self.kind}"
            known = f", which are {listing(list(self.names))}" * (self.kind == "category")
            raise ValueError(
                f"{rows_have(bad, column.index, what)}, such as {listing(labels[bad].unique(), 3)}."
                f" New rows need the same kind of time as the fitted ones{known}."
            )
        return times

    def _settled(self, texts: list[str], name: object) -> "Clock":
        """With the zone and the place of the day that these dates show, unless they leave doubt."""
        clock, dates = self, [date for text in texts if (date := _YEAR_LAST.fullmatch(text))]
        first, second = (np.array([int(date[k]) for date in dates]) for k in (1, 2))
        if self.is_day_first is None and (first != second).any():
            if (first.max() > 12) == (second.max() > 12):
                raise ValueError(
                    f"The order in time of {show(name)} is unclear, as the day or the month may "
                    f"come first in {listing([date[0] for date in dates], 3)}. Convert the column "
                    'with pd.to_datetime and its format=, such as "%d/%m/%Y".'
                )
            clock = replace(self, is_day_first=bool(first.max() > 12))
        moments = filter(None, (_attempt(clock._moment, text) for text in texts))
        zoned = {moment.tz is not None for moment in moments} | {self.is_zoned} - {None}
        if len(zoned) > 1:
            raise ValueError(
                f"Some times in {show(name)}, fitted or new, have a time zone and others have none,"
                " so their order in time is unclear. Give all a zone, with .dt.tz_localize."
            )
        return replace(clock, is_zoned=next(iter(zoned), None))

    def _read(self, texts: list[str]) -> np.ndarray:
        """NaN stands for a label of another kind."""
        readers: dict[str, Callable[[str], float]] = {
            "number": self._number,
            "span of years": _first_year,
            "date": self._days,
            "duration": _duration,
            "numbered name": self._number_in_name,
            "category": self.names.index,
        }
        return np.array([*map(partial(_attempt, readers[self.kind]), texts)], float)

    def _number(self, text: str) -> float:
        """Among years that were periods, a date is its year and the share of that which is past."""
        with suppress(ValueError):
            return float(text)
        if not self.year_end or _QUARTER.fullmatch(text):
            raise ValueError(text)
        year = pd.Period(self._moment(text).tz_localize(None), f"Y-{self.year_end}")
        start, end = (x.asfreq("D", "start").ordinal for x in (year, year + 1))
        return year.year + (self._days(text) - start) / (end - start)

    def _days(self, text: str) -> float:
        since = self._moment(text).to_datetime64() - np.datetime64(0, "s")
        return float(since / np.timedelta64(1, "D"))

    def _moment(self, text: str) -> pd.Timestamp:
        """A period counts from its start."""
        if quarter := _QUARTER.fullmatch(text):
            period = pd.Period(f"{quarter[1]}Q{quarter[2]}", f"Q-{self.year_end or 'DEC'}")
            return pd.Timestamp(np.datetime64(period.asfreq("D", "start").ordinal, "D"))
        if re.fullmatch(r"\d{4}-W\d\d", text):
            return pd.to_datetime(f"{text}-1", format="%G-W%V-%u")
        if date := _YEAR_LAST.fullmatch(text):
            month, day = date.group(2, 1) if self.is_day_first else date.group(1, 2)
            text = f"{date[3]}-{month}-{day}{date[4]}"
        text = re.sub(r"^(?=\d{3}-\d\d)", "0", re.sub(r"(?<=-\d\d)/\d{3,4}-.*", "", text))
        moment = pd.Timestamp(text)
        # pandas would guess a century, or take a lacking year or day from today's date.
        if f"{moment.year:04}" not in text or re.fullmatch(r"[\d.]+", text):
            raise ValueError(text)
        return moment

    def _number_in_name(self, text: str) -> float:
        name = _NUMBERED.fullmatch(text)
        if not name or (name[1], name[3]) != self.names:
            raise ValueError(text)
        return float(name[2])


def _attempt(read: Callable[[str], _Value], text: str) -> _Value | None:
    try:
        return read(text)
    except (ValueError, OverflowError):
        return None


def _texts(labels: pd.Series) -> list[str]:
    return [text.strip() for text in labels.cat.categories]


def _first_year(text: str) -> float:
    span = re.fullmatch(r"(\d{4})[-/–](\d\d|\d{4})", text)
    if not span or not str(int(span[1]) + 1).endswith(span[2]):
        raise ValueError(text)
    return float(span[1])


def _duration(text: str) -> float:
    """pandas would take digits without a unit for nanoseconds."""
    if not re.match(r"[-+]?[\d.]+ ?[a-z:]", text, re.IGNORECASE):
        raise ValueError(text)
    return float(pd.Timedelta(re.sub(r"^(\d+:\d\d)$", r"\1:00", text)) / pd.Timedelta(days=1))


def check_spacing(column: pd.Series) -> None:
    """Refuse numbers whose gaps may not be their differences, as from 202112 to 202201."""
    texts = _texts(as_labels(column))
    if any(all(re.fullmatch(pattern, text) for text in texts) for pattern in _RUN_TOGETHER):
        raise ValueError(
            f"The times in {show(column.name)}, such as {texts[-1]}, look like a year run together "
            "with its quarter, month, week or day, which would leave a long gap at each new year. "
            'Make them dates, as with pd.to_datetime(..., format="%Y%m"). If they are plain '
            "numbers, subtract the first from them."
        )


def ranks_in_time(column: pd.Series) -> np.ndarray:
    """Each row's place among the different times, from 0."""
    labels = as_labels(column)
    texts = _texts(labels)
    # Names such as "2020 wave 2" have an order, though no spacing.
    is_alike = len({re.sub(r"\d+", "0", text) for text in texts}) == 1
    if is_alike and re.fullmatch(r"\d{4}\W*[^\W\d]\D*\d+", texts[0]):
        return labels.cat.codes.to_numpy(int)
    return np.unique(Clock.learn(column)(column), return_inverse=True)[1]


def time_type(column: pd.Series) -> dict[str, str | list[str]]:
    """What the column's labels do not show: the end of its periods' year, or its set order."""
    if (categories := ordered_categories(column)) is not None:
        found = {"order": [label(value).strip() for value in categories]}
        return time_type(pd.Series(categories.to_numpy())) | found
    first = column.iloc[0] if len(column) else None
    if isinstance(first, pd.Period) and (end := re.fullmatch(r"[QY]-(\w+)", first.freqstr)):
        return {"year_end": end[1]}
    return {}


def note_time_types(table: pd.DataFrame, source: pd.DataFrame) -> pd.DataFrame:
    """The table that was read from ``source``, with each column's `time_type` in its ``attrs``."""
    table.attrs = {name: found for name in table if (found := time_type(source[name]))}
    return table

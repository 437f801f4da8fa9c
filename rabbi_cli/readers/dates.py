"""Dates and times as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.readers.numbers import MISSING
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.times import DAY, Times

_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(\d{1,2})(?=:|\s*[ap]\.?m)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})")
_DAY_MONTH = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([a-z]{3,9})[-/. ]+(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)")
_SHORT = re.compile(r"\d\d-\d\d-\d\d(?!\d)")


class Dates:
    """A column's distinct texts, each parsed with the day first and with the month first.

    Times are seconds since 1970 in the local time that the text shows. `offsets` holds their UTC
    offsets, or NaN where the text gives none.
    """

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name, self._column = sheet, name, sheet.column(name)
        readings = np.array([_parse_both_orders(text.lower()) for text in self._column.texts])
        self._day_first, self._month_first, offsets = readings.reshape(-1, 3).T
        self.offsets: Floats = offsets[self._column.codes]
        #: [texts] whether each text is neither a date nor a marker for a missing value.
        self.unreadable = np.isnan(self._day_first) & np.isnan(self._month_first)
        self.unreadable &= [text.lower() not in MISSING for text in self._column.texts]

    def orders(self) -> dict[bool, int]:
        """Map day first (True) and month first (False) to a text that only that order fits."""
        day, month = ~np.isnan(self._day_first), ~np.isnan(self._month_first)
        only = {True: day & ~month, False: month & ~day}
        # 14-11-18 may also start with its year, so it proves nothing.
        if only[True].any():
            only[True] &= [not _SHORT.match(text) for text in self._column.texts]
        return {order: int(texts.argmax()) for order, texts in only.items() if texts.any()}

    def values(self, day_first: bool | None) -> Floats:
        """Return each row's time, or NaN where there is no date."""
        if (self._day_first == self._month_first).all():
            return self._day_first[self._column.codes]
        orders = self.orders()
        if day_first is None and orders:
            day_first = min(orders, key=orders.__getitem__)
        if day_first is not None and (not day_first) in orders:
            first = "day" if day_first else "month"
            cause = f"isn't a date with the {first} first, the order used for the other dates"
            raise self._sheet.text_error(self._name, orders[not day_first], cause)
        ambiguous = np.nan_to_num(self._day_first, nan=0.5) != np.nan_to_num(
            self._month_first, nan=0.5
        )
        if day_first is None and ambiguous.any():
            cause = "is ambiguous: import with --day-first or --month-first"
            raise self._sheet.text_error(self._name, int(ambiguous.argmax()), cause)
        return (self._day_first if day_first else self._month_first)[self._column.codes]


def shared_order(columns: Iterable[Dates]) -> bool | None:
    """Return whether the day comes first, or None unless the columns show exactly one order."""
    orders = {order for column in columns for order in column.orders()}
    return orders.pop() if len(orders) == 1 else None


def is_iso(text: str) -> bool:
    """Return whether a date starts like 2024-05-06, so that it sorts chronologically as text."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text))


def iso_time(text: str) -> Times:
    """Parse one unambiguous time, such as 2024-05-06 14:00. Any other text gives NaN."""
    day_first, month_first, offset = _parse_both_orders(text.strip().lower())
    return Times(np.array([day_first if day_first == month_first else np.nan]), np.array([offset]))


def time_of_day(text: str) -> float:
    """Return the seconds since midnight of a time such as 9:10 PM.

    The result is NaN if the text isn't a time of day, or has a UTC offset.
    """
    seconds, _, offset = _parse_both_orders(f"1970-01-01 {text.lower()}")
    return seconds if np.isnan(offset) else np.nan


def _parse_both_orders(text: str) -> tuple[float, float, float]:
    seconds, offset = 0.0, np.nan
    if time := _TIME.search(text):
        hour, minute = int(time[1]), int(time[2] or 0)
        second = float((time[3] or "0").replace(",", "."))
        half, utc, sign, hours, minutes = time.groups()[3:]
        if hour > (12 if half else 24) or minute > 59 or second >= 61:
            return np.nan, np.nan, np.nan
        hour = hour % 12 + 12 * (half == "p") if half else hour
        seconds, text = 3600 * hour + 60 * minute + second, text[: time.start()]
        if utc or sign:
            offset = (3600 * int(hours or 0) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)
    day_first, month_first = _midnights(text)
    return day_first + seconds, month_first + seconds, offset


@lru_cache(maxsize=2**16)
def _midnights(text: str) -> tuple[float, float]:
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) <= 2:
            return (_midnight(c, b, a), _midnight(c, a, b)) if len(c) in (2, 4) else (np.nan,) * 2
        moment = _midnight(a, b, c) if len(a) == 4 else np.nan
    elif re.fullmatch(r"(19|20)\d{6}", text):
        moment = _midnight(text[:4], text[4:6], text[6:])
    elif match := _DAY_MONTH.fullmatch(text):
        moment = _midnight(match[3], _month(match[2]), match[1])
    elif match := _MONTH_DAY.fullmatch(text):
        moment = _midnight(match[3], _month(match[1]), match[2])
    else:
        moment = np.nan
    return moment, moment


def _month(word: str) -> int:
    return next((n for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(word)), 0)


def _midnight(year: str, month: str | int, day: str) -> float:
    """Return a date's seconds since 1970. A year below 100 is taken to be in 1970 to 2069."""
    full = int(year) + (0 if int(year) > 99 else 2000 if int(year) < 70 else 1900)
    try:
        return (date(full, int(month), int(day)).toordinal() - _EPOCH) * DAY
    except ValueError:
        return np.nan

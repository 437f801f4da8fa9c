"""The times that a single text may mean, such as `03/04/16 2:30 PM`."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.readers.month_names import in_english, is_weekday, month_number
from rabbi_cli.readers.times import DAY, EPOCH, Times

_TIME = re.compile(
    r"(?:t|,?\s+(?:(?:at|um|à)\s+)?)(\d{1,2})(?=:|\s*[ap]\.?m)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")
#: What is left of a plain date's time when the time of day is appended from another column.
_MIDNIGHT = re.compile(r"[ t]00:00(:00(\.0+)?)?$")
_FIRST_WORD = re.compile(r"([^\W\d][^\s.,]+)\.?,?\s+(.*)")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"(19\d\d|20\d\d|9999|000[01])(\d\d)(\d\d)")
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er|º)?"
_MONTH, _YEAR = r"(?P<month>[a-z]{3})", r"(?P<year>\d{4}|\d\d)"
_GAP = r"(?:\.? de |[-/., ]*)"
_NAMED = (
    re.compile(f"{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}"),
    re.compile(f"{_MONTH}[-/. ]+{_DAY}[-/., ]+{_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}\.?"),
)
#: Midnight on 1 January of the year 1, which databases write for "no date".
_YEAR_1 = (date.min - EPOCH.date()).days * DAY
#: The other ways in which programs write "no date". A spreadsheet's date 0 has only its time.
_NO_DATE = ("infinity", "-infinity", "00:00:00")
_YEAR_2099 = (date(2099, 1, 1) - EPOCH.date()).days * DAY
#: What users of other programs write in a format, and what `strptime` calls it.
_SYNONYMS = {"%-": "%", "%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%B": "%b"}
_NAN = math.nan


class Readings(NamedTuple):
    """A text's local time in each order of its parts, in seconds since 1970, or else NaN."""

    day_first: float = _NAN
    month_first: float = _NAN
    year_first: float = _NAN  #: with a year of four digits
    short_year_first: float = _NAN  #: with a year of two digits
    offset: float = _NAN  #: the UTC offset, if the text has one


def readings_of(text: str) -> Readings:
    """Read a date with an optional time. A month's name must be its English abbreviation."""
    # The most common form needs no search.
    if _PLAIN_ISO.fullmatch(text):
        with suppress(ValueError):
            return Readings(year_first=(datetime.fromisoformat(text) - EPOCH).total_seconds())
    date_text, seconds, offset = _split_time(text)
    day_first, month_first, year_first, short_year_first, _ = _midnights(date_text.lower())
    return Readings(
        day_first + seconds,
        month_first + seconds,
        year_first + seconds,
        short_year_first + seconds,
        offset,
    )


def formatted_readings(text: str, format: str) -> Readings:
    """Read a date in a format for `strptime`, which takes the place of day and month first.

    The format may leave out the time, or have one that the text lacks. A text that doesn't match
    it is still read if it leaves no doubt, as 2024-05-06 does.
    """
    usual = readings_of(text)
    clock, offset = _in_format(text, format)
    if math.isnan(clock):
        return Readings() if math.isnan(usual.year_first) else usual._replace(short_year_first=_NAN)
    year_first = clock if clock == usual.year_first else _NAN
    return Readings(clock, clock, year_first, _NAN, offset)


def fits_format(text: str, format: str) -> bool:
    return not math.isnan(_in_format(text, format)[0])


def format_fault(format: str) -> str | None:
    """Return why `strptime` can't read dates in this format, or None if it can."""
    if "%p" in format and "%H" in format:
        return "with %p, the hour is %I and not %H"
    example, usual = datetime(2024, 11, 23, 16, 30, tzinfo=UTC), _without_synonyms(format)
    try:
        is_whole = datetime.strptime(example.strftime(usual), usual).date() == example.date()
    except (ValueError, re.error):
        is_whole = False
    if is_whole:
        return None
    return f"expected a year, a month and a day as for strptime, such as %y-%m-%d, not {format!r}"


def iso_time(text: str) -> Times:
    """Parse one unambiguous time, such as 2024-05-06 14:00. Any other text gives NaN."""
    readings = readings_of(in_english([text.strip()])[0])
    return Times(np.array([readings.year_first]), np.array([readings.offset]))


def is_iso(text: str) -> bool:
    """Return whether a date starts like 2024-05-06, so that it sorts chronologically as text."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text))


def is_placeholder(clock: Any) -> Any:
    """Return whether times are such as 1900-01-01, 1970-01-01 or 9999-12-31, which mean none."""
    return (clock < DAY) | (clock >= _YEAR_2099)


def time_of_day(text: str) -> float:
    """Return the seconds since midnight of a time such as 9:10 PM.

    The result is NaN if the text isn't a time of day, or has a UTC offset.
    """
    rest, seconds, offset = _split_time(f" {text}")
    return seconds if not rest and math.isnan(offset) else _NAN


def _split_time(text: str) -> tuple[str, float, float]:
    """Return the text before a time of day, the time's seconds since midnight, and its offset."""
    time = _TIME.search(text)
    if time is None:
        return text, 0.0, _NAN
    hour, minute = int(time[1]), int(time[2] or 0)
    second = float((time[3] or "0").replace(",", "."))
    half, utc, sign, offset_hours, offset_minutes = time.groups()[3:]
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        return text, _NAN, _NAN
    if half:
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    offset = _NAN
    if utc or sign:
        offset = 3600 * int(offset_hours or 0) + 60 * int(offset_minutes or 0)
    if sign == "-":
        offset = -offset
    return text[: time.start()], 3600 * hour + 60 * minute + second, offset


@lru_cache(maxsize=2**16)
def _midnights(text: str) -> Readings:
    if text in _NO_DATE:
        return _in_any_order(_YEAR_1)
    text = _MIDNIGHT.sub("", text)
    numeric = _NUMERIC.fullmatch(text)
    if numeric:
        return _numeric_midnights(numeric[1], numeric[3], numeric[4])
    compact = _COMPACT.fullmatch(text)
    if compact:
        return _numeric_midnights(*compact.groups())
    for pattern in _NAMED:
        named = pattern.fullmatch(text)
        if named:
            return _named_midnights(named["day"], month_number(named["month"]), named["year"])
    words = _FIRST_WORD.fullmatch(text)
    if words and re.search(r"\d", words[2]) and is_weekday(words[1]):
        return _midnights(words[2])
    return Readings()


def _named_midnights(day: str, month: int, year: str) -> Readings:
    readings = _in_any_order(_midnight(year, month, int(day)))
    if len(day) == len(year):
        return readings._replace(short_year_first=_midnight(day, month, int(year)))
    return readings


def _numeric_midnights(first: str, second: str, third: str) -> Readings:
    a, b, c = int(first), int(second), int(third)
    if _is_zero_date(a, b, c):
        return _in_any_order(_YEAR_1)
    if len(first) == 4:
        midnight = _midnight(first, b, c)
        # A program writes its placeholder in one way, whatever the order of the other dates.
        return (
            _in_any_order(midnight) if is_placeholder(midnight) else Readings(year_first=midnight)
        )
    if len(first) == 3:
        return Readings()
    is_turn_of_year = sorted([a, b]) in ([1, 1], [12, 30], [12, 31])
    if is_turn_of_year and len(third) == 4:
        midnight = _midnight(third, min(a, b), max(a, b))
        if is_placeholder(midnight):
            return _in_any_order(midnight)
    has_year_last = len(third) in (2, 4)
    has_year_first = len(first) == 2 and len(third) <= 2
    return Readings(
        day_first=_midnight(third, b, a) if has_year_last else _NAN,
        month_first=_midnight(third, a, b) if has_year_last else _NAN,
        short_year_first=_midnight(first, b, c) if has_year_first else _NAN,
    )


def _is_zero_date(*parts: int) -> bool:
    """Return whether a date is MySQL's 0000-00-00 or Excel's 0 January 1900: both mean none."""
    return sorted(parts) in ([0, 0, 0], [0, 1, 1900])


def _in_any_order(midnight: float) -> Readings:
    return Readings(midnight, midnight, midnight)


def _midnight(year: str, month: int, day: int) -> float:
    """Return a date's seconds since 1970. A year below 100 is taken to be in 1970 to 2069."""
    if (year, month, day) == ("0001", 1, 1):
        return _YEAR_1
    full_year = int(year)
    if full_year < 100:
        full_year += 2000 if full_year < 70 else 1900
    try:
        return (date(full_year, month, day) - EPOCH.date()).days * DAY
    except ValueError:
        return _NAN


def _in_format(text: str, format: str) -> tuple[float, float]:
    """Return the local time and the UTC offset. If the whole text doesn't fit, its date may."""
    format = _without_synonyms(format)
    clock, offset = _strptime(text, format)
    if math.isnan(clock):
        date_text, seconds, offset = _split_time(text)
        date_format = re.split(r"[\sT,]*%[HI]", format)[0]
        clock = _strptime(date_text, date_format)[0] + seconds
    return clock, offset


@lru_cache
def _without_synonyms(format: str) -> str:
    for synonym, directive in _SYNONYMS.items():
        format = format.replace(synonym, directive)
    return format


@lru_cache(maxsize=2**16)
def _strptime(text: str, format: str) -> tuple[float, float]:
    """Return the local time and the UTC offset, or NaN for either."""
    with suppress(ValueError):
        time = datetime.strptime(text, format)
        offset = time.utcoffset()
        midnight = _midnight(f"{time.year:04}", time.month, time.day)
        seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
        return midnight + seconds, _NAN if offset is None else offset.total_seconds()
    return _NAN, _NAN

"""The times that a single text may mean, such as `03/04/16 2:30 PM`.

A text is read in every order of day, month and year. `dates.py` chooses among those for a column.
"""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.readers.month_names import in_english, is_weekday, month_number
from rabbi_cli.readers.times import DAY, EPOCH, HOUR, MINUTE, Times

#: The time of day at the end of a text.
_TIME = re.compile(
    r"""
    (?: t | ,?\s+ (?:(?:at|um|à)\s+)? )                     # what separates it from the date
    (?P<hour>\d{1,2}) (?= : | \s*[ap]\.?m )
    (?: :(?P<minute>\d\d) (?: :(?P<second>\d\d(?:[.,]\d+)?) )? )?
    \s* (?: (?P<half>[ap])\.?m\.? )?
    \s* (?P<utc>z|utc|gmt)?
    (?: (?P<sign>[-+]) (?P<offset_hours>\d\d?) :? (?P<offset_minutes>\d\d)? )?
    $
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: The most common form, such as 2024-05-06 14:00, which Python reads quickly.
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")
#: The spare midnight in `2024-05-06 00:00:00 14:30`, where a date's column and a time's are joined.
_MIDNIGHT = re.compile(r"[ t]00:00(:00(\.0+)?)?$")
#: A text whose first word may be a weekday.
_FIRST_WORD = re.compile(r"(?P<word>[^\W\d][^\s.,]+)\.?,?\s+(?P<rest>.*)")

#: Dates in digits, such as 03/04/16 and 20160403.
_SEPARATED = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[-/.]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<third>\d{1,4})\.?"
)
_COMPACT = re.compile(r"(?P<first>19\d\d|20\d\d|9999|000[01])(?P<second>\d\d)(?P<third>\d\d)")
#: Dates that name their month, such as 3 apr 16, apr 3rd, 2016 and 2016-apr-03.
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er|º)?"
_MONTH = r"(?P<month>[a-z]{3})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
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
#: Any date from this one on stands for "no date", as 9999-12-31 does.
_YEAR_2099 = (date(2099, 1, 1) - EPOCH.date()).days * DAY
#: What users of other programs write in a format, and what `strptime` calls it.
_SYNONYMS = {"%-": "%", "%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%B": "%b"}
#: How many parsed dates are remembered. The times of a log share few dates.
_CACHED_DATES = 2**16


class Readings(NamedTuple):
    """A text's local time in each order of its parts, in seconds since 1970, or else NaN."""

    day_first: float = math.nan
    month_first: float = math.nan
    year_first: float = math.nan  #: with a year of four digits
    short_year_first: float = math.nan  #: with a year of two digits
    offset: float = math.nan  #: the UTC offset, if the text has one


class _DateAndTime(NamedTuple):
    """A text, split before its time of day."""

    date: str
    seconds: float  #: since midnight; 0 if there is no time of day, and NaN if it is impossible
    offset: float  #: the UTC offset, or NaN


class _Time(NamedTuple):
    """A local time and its UTC offset. Either may be NaN."""

    clock: float
    offset: float


def readings_of(text: str) -> Readings:
    """Read a date with an optional time. A month's name must be its English abbreviation."""
    if _PLAIN_ISO.fullmatch(text):
        with suppress(ValueError):
            return Readings(year_first=(datetime.fromisoformat(text) - EPOCH).total_seconds())
    date_text, seconds, offset = _split_time(text)
    midnights = _midnights(date_text.lower())
    return Readings(
        midnights.day_first + seconds,
        midnights.month_first + seconds,
        midnights.year_first + seconds,
        midnights.short_year_first + seconds,
        offset,
    )


def formatted_readings(text: str, format: str) -> Readings:
    """Read a date in a format for `strptime`, which leaves no choice of day or month first.

    The format may leave out the time, or have one that the text lacks. A text that doesn't match
    it is still read if it leaves no doubt, as 2024-05-06 does.
    """
    usual = readings_of(text)
    clock, offset = _in_format(text, format)
    if not math.isnan(clock):
        # A `year_first` reading holds in a column of any order, so it must not need the format.
        year_first = clock if clock == usual.year_first else math.nan
        return Readings(day_first=clock, month_first=clock, year_first=year_first, offset=offset)
    if not math.isnan(usual.year_first):
        return usual._replace(short_year_first=math.nan)
    return Readings()


def fits_format(text: str, format: str) -> bool:
    """Return whether a text's date is written in a format for `strptime`."""
    return not math.isnan(_in_format(text, format).clock)


def format_fault(format: str) -> str | None:
    """Return why `strptime` can't read dates in this format, or None if it can."""
    if "%p" in format and "%H" in format:
        return "with %p, the hour is %I and not %H"
    if _keeps_the_date(_without_synonyms(format)):
        return None
    return f"expected a year, a month and a day as for strptime, such as %y-%m-%d, not {format!r}"


def iso_time(text: str) -> Times:
    """Parse one unambiguous time, such as 2024-05-06 14:00. Any other text gives NaN."""
    (english,) = in_english([text.strip()])
    readings = readings_of(english)
    return Times(np.array([readings.year_first]), np.array([readings.offset]))


def is_iso(text: str) -> bool:
    """Return whether a date starts like 2024-05-06, so that it sorts chronologically as text."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text))


def is_placeholder(clock: Any) -> Any:
    """Return whether a time, or each of an array, stands for "no date".

    Those are the times up to 1 January 1970, such as 1900-01-01, and those from 2099 on.
    """
    return (clock < DAY) | (clock >= _YEAR_2099)


def time_of_day(text: str) -> float:
    """Return the seconds since midnight of a time such as 9:10 PM.

    The result is NaN if the text isn't a time of day, or has a UTC offset.
    """
    # A time must follow a separator, as it would after a date.
    parts = _split_time(f" {text}")
    if parts.date or not math.isnan(parts.offset):
        return math.nan
    return parts.seconds


def _split_time(text: str) -> _DateAndTime:
    time = _TIME.search(text)
    if time is None:
        return _DateAndTime(text, 0.0, math.nan)
    half = time["half"]
    hour = int(time["hour"])
    minute = int(time["minute"] or 0)
    second = float((time["second"] or "0").replace(",", "."))
    last_hour = 12 if half else 24
    # The hour 24 is the first of the next day, and the second 60 is a leap second.
    if hour > last_hour or minute > 59 or second >= 61:
        return _DateAndTime(text, math.nan, math.nan)
    if half:
        hour %= 12
        if half.lower() == "p":
            hour += 12
    seconds = HOUR * hour + MINUTE * minute + second
    return _DateAndTime(text[: time.start()], seconds, _utc_offset(time))


def _utc_offset(time: re.Match[str]) -> float:
    """Return the offset in a match of `_TIME`, or NaN if it has none."""
    if not time["sign"]:
        return 0 if time["utc"] else math.nan
    size = HOUR * int(time["offset_hours"]) + MINUTE * int(time["offset_minutes"] or 0)
    return -size if time["sign"] == "-" else size


@lru_cache(maxsize=_CACHED_DATES)
def _midnights(text: str) -> Readings:
    """Read a date that is in lower case and has no time of day."""
    if text in _NO_DATE:
        return _in_any_order(_YEAR_1)
    text = _MIDNIGHT.sub("", text)
    digits = _SEPARATED.fullmatch(text) or _COMPACT.fullmatch(text)
    if digits:
        return _numeric_midnights(digits["first"], digits["second"], digits["third"])
    for pattern in _NAMED:
        named = pattern.fullmatch(text)
        if named:
            return _named_midnights(named["day"], month_number(named["month"]), named["year"])
    words = _FIRST_WORD.fullmatch(text)
    if words and re.search(r"\d", words["rest"]) and is_weekday(words["word"]):
        return _midnights(words["rest"])
    return Readings()


def _named_midnights(day: str, month: int, year: str) -> Readings:
    """Read a date that names its month. In 24-Jan-01, the day and the year may be swapped."""
    readings = _in_any_order(_midnight(year, month, int(day)))
    if len(day) == len(year):
        return readings._replace(short_year_first=_midnight(day, month, int(year)))
    return readings


def _numeric_midnights(first: str, second: str, third: str) -> Readings:
    """Read a date from its three numbers, in the order in which they are written."""
    placeholder = _placeholder(first, second, third)
    if placeholder is not None:
        # A program writes its placeholder in one way, whatever the order of the other dates.
        return _in_any_order(placeholder)
    year_first = _midnight(year=first, month=int(second), day=int(third))
    if len(first) == 4:
        return Readings(year_first=year_first)
    readings = Readings()
    if len(first) <= 2 and len(third) in (2, 4):
        readings = Readings(
            day_first=_midnight(year=third, month=int(second), day=int(first)),
            month_first=_midnight(year=third, month=int(first), day=int(second)),
        )
    if len(first) == 2 and len(third) <= 2:
        readings = readings._replace(short_year_first=year_first)
    return readings


def _placeholder(first: str, second: str, third: str) -> float | None:
    """Return the time of a date that stands for "no date", or None for any other."""
    # These are MySQL's 0000-00-00, and Excel's 0 January 1900.
    if sorted(map(int, [first, second, third])) in ([0, 0, 0], [0, 1, 1900]):
        return _YEAR_1
    if len(first) == 4:
        midnight = _midnight(first, int(second), int(third))
    elif len(first) <= 2 and len(third) == 4:
        # Placeholders are at the turn of a year, where the month is the smaller number.
        month, day = sorted([int(first), int(second)])
        if (month, day) not in ((1, 1), (12, 30), (12, 31)):
            return None
        midnight = _midnight(third, month, day)
    else:
        return None
    return midnight if is_placeholder(midnight) else None


def _in_any_order(midnight: float) -> Readings:
    """Return the readings of a date that leaves no doubt. It has no short year to come first."""
    return Readings(day_first=midnight, month_first=midnight, year_first=midnight)


def _midnight(year: str, month: int, day: int) -> float:
    """Return a date's seconds since 1970. A year below 100 is taken to be in 1970 to 2069."""
    if (year, month, day) == ("0001", 1, 1):
        return _YEAR_1
    full_year = int(year)
    if full_year < 70:
        full_year += 2000
    elif full_year < 100:
        full_year += 1900
    try:
        return (date(full_year, month, day) - EPOCH.date()).days * DAY
    except ValueError:
        return math.nan


def _in_format(text: str, format: str) -> _Time:
    """Read a text with `strptime`. If the whole text doesn't fit the format, its date may."""
    format = _without_synonyms(format)
    whole = _strptime(text, format)
    if not math.isnan(whole.clock):
        return whole
    parts = _split_time(text)
    format_before_hour = re.split(r"[\sT,]*%[HI]", format)[0]
    midnight = _strptime(parts.date, format_before_hour).clock
    return _Time(midnight + parts.seconds, parts.offset)


def _keeps_the_date(format: str) -> bool:
    """Return whether a date that is written in a format can be read back."""
    example = datetime(2024, 11, 23, 16, 30, tzinfo=UTC)
    try:
        read_back = datetime.strptime(example.strftime(format), format)
    except (ValueError, re.error):
        return False
    return read_back.date() == example.date()


@lru_cache
def _without_synonyms(format: str) -> str:
    for synonym, directive in _SYNONYMS.items():
        format = format.replace(synonym, directive)
    return format


@lru_cache(maxsize=_CACHED_DATES)
def _strptime(text: str, format: str) -> _Time:
    try:
        time = datetime.strptime(text, format)
    except ValueError:
        return _Time(math.nan, math.nan)
    midnight = _midnight(f"{time.year:04}", time.month, time.day)
    seconds = HOUR * time.hour + MINUTE * time.minute + time.second + time.microsecond / 1e6
    offset = time.utcoffset()
    return _Time(midnight + seconds, math.nan if offset is None else offset.total_seconds())

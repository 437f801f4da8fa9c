"""Lengths of time as people and programs write them, such as 1:30, 2 days 04:00:00 or PT90M."""

import math
import re

from rabbi_cli.readers.dates import time_of_day
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.times import DAY, WEEK

_UNITS = {
    1: "s sec second",
    60: "min minute",
    3600: "h hr hour",
    DAY: "d day night",
    WEEK: "w week",
}
_CLOCK = re.compile(r"(?:(-?\d+) days?,? ?)?(?:([-+])?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?)?")
_ISO = re.compile(r"P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")


def seconds(length: str) -> int:
    """Return the seconds in a length such as `15min`, `week` or `28d`, or 0 if it is invalid."""
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)? ?([a-z]+?)s?", length.strip().lower()):
        for unit, names in _UNITS.items():
            if match[2] in names.split() and (size := float(match[1] or 1) * unit).is_integer():
                return int(size)
    return 0


def length_in_seconds(text: str, minutes_first: bool = False) -> float:
    """Return the seconds in a length of time, or NaN if the text isn't one.

    2:30 means hours and minutes, or minutes and seconds if `minutes_first` is set.
    """
    if (iso := _ISO.fullmatch(text)) and any(iso.groups()):
        days, hours, minutes, seconds = map(float, iso.groups("0"))
        return DAY * days + 3600 * hours + 60 * minutes + seconds
    if not text or not (match := _CLOCK.fullmatch(text)):
        return math.nan
    days, first, second, third = (float(match[group] or 0) for group in (1, 3, 4, 5))
    fraction = float((match[6] or "0").replace(",", "."))
    # Only seconds have a fraction.
    if text.count(":") == 1 and not match[1] and (minutes_first or match[6]):
        clock = 60 * first + second + fraction
    else:
        clock = 3600 * first + 60 * second + third + fraction
    return DAY * days + (-clock if match[2] == "-" else clock)


def length_or_time_of_day(text: str, minutes_first: bool) -> float:
    """Return the seconds in a length, or since midnight for a time of day such as 9:10 PM."""
    length = length_in_seconds(text, minutes_first)
    return time_of_day(text) if math.isnan(length) else length


def checked_seconds(length: str, key: str) -> int:
    """Return the seconds in a length from a spec or a flag, or raise a SpecError at `key`."""
    if not (count := seconds(length)):
        cause = f"expected a length such as 15min, 1h, day, week or 28d, found {length!r}"
        raise SpecError(cause, key)
    return count

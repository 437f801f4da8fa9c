"""Lengths of time in flags and specs, such as `15min`, `week` or `2 nights`.

`pandas.Timedelta` knows neither of the last two.
"""

import re

from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.errors import SpecError

_UNITS = {
    1: "s sec second",
    60: "min minute",
    3600: "h hr hour",
    DAY: "d day night",
    WEEK: "w week",
}


def seconds(length: str) -> int:
    """Return the seconds in a length such as `15min`, `week` or `28d`, or 0 if it is invalid."""
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)? ?([a-z]+?)s?", length.strip().lower()):
        for unit, names in _UNITS.items():
            if match[2] in names.split() and (size := float(match[1] or 1) * unit).is_integer():
                return int(size)
    return 0


def checked_seconds(length: str, key: str) -> int:
    """Return the seconds in a length from a spec or a flag, or raise a SpecError at `key`."""
    if not (count := seconds(length)):
        cause = f"expected a length such as 15min, 1h, day, week or 28d, found {length!r}"
        raise SpecError(cause, key)
    return count

"""Lengths of time in flags and specs, such as `15min`, `week` or `2 nights`.

`pandas.Timedelta` can't take over. It knows neither of the last two, and it takes `1m` for a minute
where a user may mean a month. `test_pandas_cannot_read_these_lengths` shows both.
"""

import re

from rabbi_cli.readers.times import DAY, HOUR, MINUTE, WEEK
from rabbi_cli.support.errors import SpecError

#: The seconds in each unit, by its names in the singular.
_UNITS = {
    **dict.fromkeys(["s", "sec", "second"], 1),
    **dict.fromkeys(["min", "minute"], MINUTE),
    **dict.fromkeys(["h", "hr", "hour"], HOUR),
    **dict.fromkeys(["d", "day", "night"], DAY),
    **dict.fromkeys(["w", "week"], WEEK),
}
_LENGTH = re.compile(r"(?P<count>\d{1,9}(?:\.\d+)?)? ?(?P<unit>[a-z]+?)s?")


def seconds(length: str) -> int:
    """Return the seconds in a length such as `15min`, `week` or `28d`, or 0 if it is invalid."""
    match = _LENGTH.fullmatch(length.strip().lower())
    if match is None or match["unit"] not in _UNITS:
        return 0
    total = float(match["count"] or 1) * _UNITS[match["unit"]]
    return int(total) if total.is_integer() else 0


def checked_seconds(length: str, key: str) -> int:
    """Return the seconds in a length from a spec or a flag, or raise a SpecError at `key`."""
    total = seconds(length)
    if not total:
        cause = f"expected a length such as 15min, 1h, day, week or 28d, found {length!r}"
        raise SpecError(cause, key)
    return total

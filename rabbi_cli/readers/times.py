"""Local times, the instants that they represent, and their text form.

A time is a number of seconds since 1970. It is called a `clock` if it is the local time, as a clock
on the wall shows it, and an `instant` if it is in UTC.
"""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints

#: Lengths of time, in seconds.
MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
#: A year of whole weeks, so that shifting by a year keeps the day of the week.
YEAR = 52 * WEEK

#: The time from which seconds are counted.
EPOCH = datetime(1970, 1, 1)
#: The start of Monday, 5 January 1970.
A_MONDAY = 4 * DAY
#: The start of the year 10000.
YEAR_10000 = 253_402_300_800
#: The last time that can be written.
LAST_CLOCK = YEAR_10000 - 0.001

_MILLISECONDS_PER_SECOND = 1000


class Times(NamedTuple):
    """Local times with UTC offsets. `clock` gives a request's date, and `instant` its order."""

    clock: Floats  #: seconds since 1970
    offset: Floats  #: seconds ahead of UTC, or NaN if unknown

    @classmethod
    def unknown(cls, count: int) -> "Times":
        """Return this many missing times."""
        return cls(np.full(count, np.nan), np.full(count, np.nan))

    @classmethod
    def joined(cls, parts: Sequence["Times"]) -> "Times":
        """Put several columns of times below each other."""
        clock = np.concatenate([part.clock for part in parts])
        offset = np.concatenate([part.offset for part in parts])
        return cls(clock, offset)

    @property
    def instant(self) -> Floats:
        """The seconds since 1970 in UTC. A time without an offset is taken to be in UTC."""
        return self.clock - np.nan_to_num(self.offset)

    def since(self, earlier: "Times") -> Floats:
        """Return the elapsed seconds. A time without an offset is taken to have the other's."""
        return self.clock - earlier.clock - np.nan_to_num(self.offset - earlier.offset)

    def without(self, rows: Bools) -> "Times":
        """Make the times of some rows unknown."""
        return Times(np.where(rows, np.nan, self.clock), np.where(rows, np.nan, self.offset))

    def take(self, rows: Bools | Ints) -> "Times":
        """Return the times of some rows, which are given by their indices or by a mask."""
        return Times(self.clock[rows], self.offset[rows])


def time_texts(times: Times, dates: bool = True) -> list[str]:
    """Format times in ISO 8601, to the millisecond. NaN becomes an empty string.

    With `dates`, only the dates are written if every time is a midnight without a UTC offset.
    """
    known = ~np.isnan(times.clock)
    clock = np.where(known, times.clock, 0)
    offsets = np.where(known, times.offset, np.nan)
    milliseconds = np.rint(_MILLISECONDS_PER_SECOND * clock).astype(np.int64)
    unit = _coarsest_unit(milliseconds, may_be_days=dates and bool(np.isnan(offsets).all()))
    texts = np.datetime_as_string(milliseconds.astype("datetime64[ms]"), unit).tolist()
    rows = zip(texts, offsets.tolist(), known.tolist(), strict=True)
    return [text + _offset_text(offset) if is_known else "" for text, offset, is_known in rows]


def date_texts(clock: Floats) -> list[str]:
    """Write the date of each local time, as in 2024-05-06."""
    midnights = clock - clock % DAY
    return time_texts(Times(midnights, np.full(len(clock), np.nan)))


def date_text(clock: float) -> str:
    """Write the date of one local time, as in 2024-05-06."""
    (text,) = date_texts(np.array([clock]))
    return text


def clock_text(clock: float) -> str:
    """Write a local time that has no UTC offset."""
    (text,) = time_texts(Times(np.array([clock]), np.array([np.nan])))
    return text


def _coarsest_unit(milliseconds: Ints, may_be_days: bool) -> Literal["D", "s", "ms"]:
    """Return NumPy's name for the longest unit in which all the times are whole numbers."""
    if may_be_days and not (milliseconds % (_MILLISECONDS_PER_SECOND * DAY)).any():
        return "D"
    if not (milliseconds % _MILLISECONDS_PER_SECOND).any():
        return "s"
    return "ms"


def _offset_text(offset: float) -> str:
    if math.isnan(offset):
        return ""
    sign = "-" if offset < 0 else "+"
    hours, minutes = divmod(round(abs(offset) / MINUTE), 60)
    return f"{sign}{hours:02}:{minutes:02}"

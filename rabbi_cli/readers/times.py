"""Local times, the instants that they represent, and their text form."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: In seconds.
DAY = 86_400
WEEK, A_MONDAY = 7 * DAY, 4 * DAY
#: A year of whole weeks, so that shifting by a year keeps the day of the week.
YEAR = 364 * DAY
#: The time from which seconds are counted.
EPOCH = datetime(1970, 1, 1)
#: The start of the year 10000, in seconds since 1970, and the last time that can be written.
YEAR_10000 = 253_402_300_800
LAST_CLOCK = YEAR_10000 - 0.001

_Floats = NDArray[np.floating[Any]]


class Times(NamedTuple):
    """Local times with UTC offsets. `clock` gives a request's date, and `instant` its order."""

    clock: _Floats  #: seconds since 1970
    offset: _Floats  #: seconds ahead of UTC, or NaN if unknown

    @classmethod
    def unknown(cls, count: int) -> "Times":
        return cls(*np.full((2, count), np.nan))

    @property
    def instant(self) -> _Floats:
        return self.clock - np.nan_to_num(self.offset)

    def since(self, earlier: "Times") -> _Floats:
        """The elapsed seconds. A time without an offset is assumed to have the other's offset."""
        return self.clock - earlier.clock - np.nan_to_num(self.offset - earlier.offset)

    def without(self, rows: NDArray[np.bool_]) -> "Times":
        """Make the times of some rows unknown."""
        return Times(np.where(rows, np.nan, self.clock), np.where(rows, np.nan, self.offset))

    def take(self, rows: NDArray[Any]) -> "Times":
        return Times(self.clock[rows], self.offset[rows])


def time_texts(times: Times, dates: bool = True) -> list[str]:
    """Format times in ISO 8601, to the millisecond. NaN becomes an empty string.

    With `dates`, only the dates are written if every time is a midnight without a UTC offset.
    """
    known = ~np.isnan(times.clock)
    milliseconds = np.rint(1000 * np.where(known, times.clock, 0)).astype(np.int64)
    offsets = np.where(known, times.offset, np.nan)
    unit: Any = "ms" if (milliseconds % 1000).any() else "s"
    if dates and not (milliseconds % (1000 * DAY)).any() and np.isnan(offsets).all():
        unit = "D"
    texts = np.datetime_as_string(milliseconds.astype("datetime64[ms]"), unit).tolist()
    rows = zip(texts, offsets.tolist(), known.tolist(), strict=True)
    return [text + _offset_text(offset) if is_known else "" for text, offset, is_known in rows]


def date_texts(clock: _Floats) -> list[str]:
    return time_texts(Times(clock - clock % DAY, np.full(len(clock), np.nan)))


def date_text(clock: float) -> str:
    return date_texts(np.array([clock]))[0]


def _offset_text(offset: float) -> str:
    if offset != offset:
        return ""
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def clock_text(clock: float) -> str:
    """Write a local time that has no UTC offset."""
    (text,) = time_texts(Times(np.array([clock]), np.array([np.nan])))
    return text

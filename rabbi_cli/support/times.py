"""Times on a place's clock, the instants that they stand for, and their text."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: In seconds.
DAY = 86_400
WEEK, A_MONDAY = 7 * DAY, 4 * DAY
#: A year of whole weeks, so that like days of the week meet.
YEAR = 364 * DAY

_Floats = NDArray[np.floating[Any]]


class Times(NamedTuple):
    """The clock places a request in the calendar; the instant orders it."""

    clock: _Floats  #: seconds since 1970
    offset: _Floats  #: the clock's lead over UTC, or NaN where that isn't known

    @classmethod
    def unknown(cls, count: int) -> "Times":
        return cls(*np.full((2, count), np.nan))

    @property
    def instant(self) -> _Floats:
        return self.clock - np.nan_to_num(self.offset)

    def since(self, earlier: "Times") -> _Floats:
        """The seconds that passed. A time without an offset is on the other's clock."""
        return self.clock - earlier.clock - np.nan_to_num(self.offset - earlier.offset)

    def take(self, rows: NDArray[Any]) -> "Times":
        return Times(self.clock[rows], self.offset[rows])


def time_texts(times: Times, dates: bool = True) -> list[str]:
    """ISO 8601, to the millisecond, and empty for NaN. With `dates`, midnights alone are dates."""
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

"""The time at which a calendar's lines are decided."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.events import Event
from rabbi_cli.live.commands import Kind
from rabbi_cli.readers.times import DAY, WEEK, YEAR
from rabbi_cli.support.arrays import Floats

#: The last days of a log may be mistyped dates: one in every `_DAYS_PER_TYPO`, up to `_MAX_TYPOS`.
_DAYS_PER_TYPO, _MAX_TYPOS = 20, 3


def event_times(calendar: Calendar, bookings: Iterable[Booking]) -> Floats:
    """Return the times at which bookings were made or cancelled, in order.

    A cancellation after its booking's end may be a placeholder, so it doesn't count. A booking
    without an end is taken to end within two years.
    """
    times, two_years = [], 2 * YEAR / calendar.period
    for booking in bookings:
        times.append(booking.time)
        end = booking.end if booking.end > booking.start else booking.time + two_years
        if booking.cancelled <= end:
            times.append(booking.cancelled)
    return np.unique(times)


def recent_times(calendar: Calendar, bookings: Iterable[Booking]) -> list[float]:
    """Return a log's last times. The first has surely passed, even if the others are mistyped."""
    times = event_times(calendar, bookings)
    day_of_time = calendar.clock(times) // DAY
    days = np.unique(day_of_time)
    typos = min(len(days) // _DAYS_PER_TYPO, _MAX_TYPOS)
    surely_passed = times[day_of_time <= days[-1 - typos]][-1]
    return times[times >= surely_passed].tolist()


class Clock:
    """A late line is decided at the latest time so far, but a mistyped date doesn't stick.

    The times so far form runs, which are separated by quiet gaps. A line is decided at the end of
    the run that its own time belongs to, and the later runs are forgotten. So after a date that was
    mistyped into the future, the next line is back in the present. The clock never goes back to
    before the export.
    """

    def __init__(self, calendar: Calendar) -> None:
        self._day = DAY / calendar.period
        self._gap = WEEK / calendar.period if calendar.nightly else self._day
        self._times: list[float] = []
        #: The booking whose lines alone have stated the latest time, if there is one.
        self._stated_only_by: str | None = None

    @property
    def now(self) -> float:
        return self._times[-1]

    def time_for(self, key: str, stated: float | None) -> float:
        """Return the time at which to decide a line about a booking.

        A line without a time doesn't trust a jump across a gap that only another booking has made.
        """
        if stated is None:
            is_doubtful = self._stated_only_by not in (None, key) and self._last_step() > self._gap
            return self._times[-2] if is_doubtful else self.now
        time = max(stated, self._times[0])
        for position in range(bisect_right(self._times, time), len(self._times)):
            if self._times[position] > time + self._gap:
                break
            time = self._times[position]
        return time

    def latest_before(self, time: float) -> float:
        """Return the last known time that isn't later than this one, or else the first."""
        return self._times[max(bisect_right(self._times, time) - 1, 0)]

    def enter_export(self, logged: list[float]) -> None:
        """Take in the `recent_times` of a log. The clock can no longer go back before them."""
        later = [time for time in self._times if time > logged[0]]
        self._times = sorted({*logged, *later})
        if self.now == logged[-1]:
            self._stated_only_by = None

    def enter(self, event: Event) -> None:
        """Move to an event's time, if its line had one.

        Releasing the only booking that has moved the clock on by days moves it back.
        """
        if event.stated_time is not None:
            self._move(event.key, event.time, is_stated=event.stated_time == event.time)
        elif event.kind is Kind.RELEASE and event.key == self._stated_only_by:
            if self._last_step() > self._day:
                self._times.pop()
            self._stated_only_by = None

    def _move(self, key: str, time: float, is_stated: bool) -> None:
        previous = self._times[-1] if self._times else -math.inf
        if time > previous:
            self._stated_only_by = key
        elif time < previous or (is_stated and key != self._stated_only_by):
            self._stated_only_by = None
        del self._times[bisect_left(self._times, time) :]
        self._times.append(time)

    def _last_step(self) -> float:
        return self._times[-1] - self._times[-2] if len(self._times) > 1 else 0

"""The time at which a calendar's lines are decided, and its defences against mistyped dates.

The clock decides only what a policy knows, and never what holds stock.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.live.calendar.events import Booking, Event
from rabbi_cli.live.calendar.records import BookingTexts
from rabbi_cli.live.commands import Kind
from rabbi_cli.readers.times import DAY, WEEK, YEAR
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError

#: A log's last days may be mistyped dates: one of them for each so many days that it has.
_DAYS_PER_TYPO = 20
#: The most days at the end of a log that may be mistyped dates.
_MAX_TYPOS = 3
#: A time that is this many days after every known one has most likely a wrong year.
_MAX_QUIET_DAYS = 300
_RECORD_IT = "If it really happened, record it with `option`"


def event_times(calendar: Calendar, bookings: Iterable[Booking]) -> Floats:
    """Return the times at which bookings were made or cancelled, in order.

    A cancellation after its booking's end may be a placeholder, so it doesn't count. A booking
    without an end is taken to end within two years.
    """
    two_years = 2 * YEAR / calendar.period
    times = []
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
    last_sure_day = days[-1 - typos]
    surely_passed = times[day_of_time <= last_sure_day][-1]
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
        #: A longer quiet time than this, in periods, separates two runs.
        self._gap = WEEK / calendar.period if calendar.nightly else self._day
        #: The times so far, in order.
        self._times: list[float] = []
        #: The booking whose lines alone have stated the latest time, if there is one.
        self._stated_only_by: str | None = None

    @property
    def now(self) -> float:
        """The latest time so far."""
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
        position = bisect_right(self._times, time) - 1
        return self._times[max(position, 0)]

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
        """Make this time the latest, and forget any later ones."""
        previous = self._times[-1] if self._times else -math.inf
        if time > previous:
            self._stated_only_by = key
        elif time < previous or (is_stated and key != self._stated_only_by):
            self._stated_only_by = None
        del self._times[bisect_left(self._times, time) :]
        self._times.append(time)

    def _last_step(self) -> float:
        return self._times[-1] - self._times[-2] if len(self._times) > 1 else 0


class DateChecks:
    """Refuses a line whose dates are most likely mistyped.

    Each method takes the time that the line states, if it states one.
    """

    def __init__(self, calendar: Calendar, clock: Clock, texts: BookingTexts) -> None:
        self._clock = clock
        self._texts = texts
        self._day = DAY / calendar.period
        self._week = WEEK / calendar.period

    def check_change_time(self, time: float | None, booking: Booking) -> None:
        """Refuse an amendment or a release long after the booking's end."""
        if time is not None and time > max(booking.end + self._week, self._clock.now):
            raise InputError("time: it is more than a week after the booking ends; check the date")

    def check_not_far_ahead(self, time: float | None) -> None:
        """Refuse a time that is most of a year after the last known one."""
        if time is None:
            return
        latest = self._clock.latest_before(time)
        if time - latest > _MAX_QUIET_DAYS * self._day:
            raise InputError(
                f"time: {self._texts.time_text(time)} is more than {_MAX_QUIET_DAYS} days after "
                f"the latest request, {self._texts.time_text(latest)}; check the year. If it is "
                "right, import a newer export, or record one request with `option`"
            )

    def check_not_past(self, time: float | None, booking: Booking, earlier: Booking | None) -> None:
        """Refuse to book what is over. An amendment may keep the part that has passed."""
        if earlier is not None and earlier.start <= booking.start < earlier.end:
            return
        if time is not None and time >= booking.end + self._day:
            raise InputError(
                "the booking is in the past: it ends before it is made; check the dates. "
                f"{_RECORD_IT}"
            )
        if booking.start < booking.time - self._week:
            raise InputError(
                f"the booking is in the past: it starts more than a week before "
                f"{self._texts.time_text(booking.time)}; check the dates. {_RECORD_IT}"
            )

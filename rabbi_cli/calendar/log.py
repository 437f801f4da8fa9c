"""A calendar's log: its bookings, the lag of their traces, and the start dates to report on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.log_file import BookingRows
from rabbi_cli.calendar.problem import BookingType, CalendarProblem
from rabbi_cli.calendar.timeline import Calendar, LocalTime
from rabbi_cli.readers.times import DAY, WEEK, clock_text, date_text
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.formatting import counted

#: A date that lies this long before or after those that it should be near is a stray one.
STRAY_GAP = 4 * WEEK
#: A log that had this many bookings ahead a week before it ends should have some at its end.
_MANY_BOOKINGS_AHEAD = 10


def last_request_time(made: Floats, ends: Floats) -> float:
    """Return when the last of some requests was made. They are in order, with times in seconds."""
    # A request that is dated long after its booking ended has a mistyped date.
    is_plausible = made < ends + STRAY_GAP
    return float(made[is_plausible].max(initial=made[0]))


class StartRange(NamedTuple):
    """A range of start times, in seconds of the log's local time. `stop` is outside it."""

    first: float
    stop: float


@dataclass(frozen=True, eq=False)
class AllRequests:
    """A log's bookings and its turned-away requests, in order of arrival.

    The turned-away ones come after the bookings with the same time stamp.
    """

    bookings: Bookings
    start_clock: Floats  #: each one's start in the log's local time
    is_turned_away: Bools
    rows: BookingRows = field(compare=False)


@dataclass(frozen=True, eq=False)
class BookingLog:
    """All the requests that a spec's `arrivals` name, whether or not they are backtested.

    Only `requests` and `turned_away` have the turned-away ones. All else is what was recorded.
    """

    problem: CalendarProblem
    bookings: Bookings  #: in order of arrival
    start_clock: Floats  #: each booking's start in the log's local time, which sets its week
    requests: AllRequests  #: what a backtest plays, and what a history is made of
    lag: int  #: in seconds
    reported: StartRange  #: the starts of the bookings whose results a run reports
    #: Where the history begins: the first start, apart from a few that lie long before the rest.
    first_start: float
    rows: BookingRows = field(compare=False)  #: the bookings as the file has them
    types: tuple[BookingType, ...] = field(compare=False)
    #: Whether no booking has a trace, so that only the policies that need none can run.
    too_short: bool = field(compare=False)
    #: Whether the spec gives the end of the reported starts.
    has_until: bool = field(compare=False)
    #: The `from` for which an import estimated the turned-away requests, if that is known.
    estimated_for: str | None = field(default=None, compare=False)

    @property
    def calendar(self) -> Calendar:
        """The timeline on which the bookings lie."""
        return self.problem.calendar

    @cached_property
    def local_time(self) -> LocalTime:
        """The local time, as the log's UTC offsets show it."""
        return LocalTime.of(self.calendar, [self.rows.time, self.rows.start])

    @cached_property
    def turned_away(self) -> Bookings:
        """The turned-away requests alone, in order of arrival."""
        return self.requests.bookings.take(self.requests.is_turned_away)

    @property
    def latest_offset(self) -> float:
        """The UTC offset of the latest request that has one, or else the calendar's."""
        offsets = self.rows.time.offset[~np.isnan(self.rows.time.offset)]
        return float(offsets[-1]) if len(offsets) else self.calendar.utc_offset

    @property
    def lag_in_periods(self) -> float:
        """How far a trace is shifted."""
        return self.lag / self.calendar.period

    @property
    def first_with_trace(self) -> float:
        """The first start time that has a trace."""
        return self.first_start + self.lag

    @property
    def complete_until(self) -> float:
        """The day after the last request. Bookings that start from then on may be missing."""
        last_request = last_request_time(self.rows.time.clock, self.rows.end.clock)
        return last_request - last_request % DAY + DAY

    def too_short_for_lag(self) -> str:
        """Explain that no booking has a trace."""
        days = (self.start_clock.max() - self.first_start) // DAY + 1
        return (
            f"the log's start dates cover {counted(int(days), 'day')}, which is too short for a "
            f"lag of {self.lag / DAY:g}d: no request has any history to forecast from"
        )

    def missing_history(self) -> str | None:
        """Explain that some or all of the reported bookings have no trace, if that is so."""
        first = self.first_with_trace
        if first > self.start_clock.max():
            return self.too_short_for_lag()
        if self.reported.first < first - WEEK:
            return f"bookings that start before {date_text(first)} have no history to forecast from"
        return None

    def missing_future(self) -> str | None:
        """Explain that the export seems to leave out the bookings that hadn't started yet."""
        if self.start_clock.max() >= self.complete_until:
            return None
        week_before = self.complete_until - WEEK
        were_ahead = (self.rows.time.clock < week_before) & (self.rows.start.clock >= week_before)
        if were_ahead.sum() < _MANY_BOOKINGS_AHEAD:
            return None
        return (
            f"no booking starts on or after {date_text(self.complete_until)}, where the log ends, "
            "although its bookings are made in advance"
        )

    def leak_in_estimate(self) -> str | None:
        """Explain that the history's turned-away requests may depend on played bookings."""
        first = clock_text(self.reported.first)
        if self.estimated_for in (None, first) or not self.turned_away.size:
            return None
        return (
            f"the turned-away requests were estimated for a backtest from {self.estimated_for}, "
            "so some of those in the history depend on bookings that this one plays; import the "
            f"log again with --from {first}"
        )

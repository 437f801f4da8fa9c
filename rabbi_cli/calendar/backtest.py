"""Which bookings of a log a backtest plays, and the weeks in which their results count."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.loads import load
from rabbi_cli.calendar.log import BookingLog, StartRange
from rabbi_cli.calendar.timeline import monday_before
from rabbi_cli.readers.times import DAY, WEEK, clock_text, date_text
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.formatting import counted

#: A backtest that exceeds these limits probably includes a stray date.
_MAX_WEEKS = 10_000
_MAX_OVERBOOKED_PERIODS = 5_000_000
#: Warn if a larger share of the backtested requests start after the log's last request was made.
_MAX_UNFINISHED_SHARE = 0.01
#: Added to the last time, in seconds, so that a week that begins just then is included.
_INSTANT = 1e-3


@dataclass(frozen=True, eq=False)
class Backtest:
    """The bookings that start in a range of dates, and those that run into it."""

    log: BookingLog
    starts: StartRange
    #: Whether bookings are cut off where the range stops, so that none overlaps a reported one.
    is_for_tuning: bool = False

    @classmethod
    def reported(cls, log: BookingLog) -> Self:
        """Return the backtest whose results a run reports."""
        return cls(log, log.reported)

    @classmethod
    def for_tuning(cls, log: BookingLog, traces: int) -> Self:
        """Return the backtest of the earlier bookings that have this many traces."""
        first = log.first_start + traces * log.lag
        return cls(log, StartRange(first, log.reported.first), is_for_tuning=True)

    @property
    def beginning(self) -> float:
        """The period at which the range begins."""
        return self._period_at(self.starts.first)

    @cached_property
    def starts_within(self) -> Bools:
        """Which of the log's requests start within the range."""
        start = self.log.requests.start_clock
        return (start >= self.starts.first) & (start < self.starts.stop)

    @property
    def start_times(self) -> Floats:
        """The local start time of each booking that starts within the range."""
        return self.log.requests.start_clock[self.starts_within]

    @cached_property
    def is_played(self) -> Bools:
        """Which of the log's requests are played."""
        starts_earlier = self.log.requests.start_clock < self.starts.first
        ends_later = self.log.requests.bookings.end > self.beginning
        return self.starts_within | (starts_earlier & ends_later)

    @cached_property
    def requests(self) -> Bookings:
        """The played bookings, as they are requested.

        One that is cut, at the beginning or for tuning at the end, keeps that share of its reward.
        """
        whole = self.log.requests.bookings.take(self.is_played)
        starts_earlier = self.log.requests.start_clock[self.is_played] < self.starts.first
        start = np.where(starts_earlier, np.maximum(whole.start, self.beginning), whole.start)
        end = whole.end
        if self.is_for_tuning:
            cut_off = self._period_at(self.starts.stop)
            end = np.where(start < cut_off, np.minimum(end, cut_off), end)
        return whole.cut_to(start, end)

    @cached_property
    def is_turned_away(self) -> Bools:
        """Which of the `requests` aren't bookings of the log."""
        return self.log.requests.is_turned_away[self.is_played]

    @cached_property
    def mondays(self) -> Floats:
        """The local time at which each week of the results begins."""
        first_monday = float(monday_before(np.array(self.starts.first)))
        return np.arange(first_monday, self._last_time + _INSTANT, WEEK)

    def week_of(self, clock: Floats) -> Ints:
        """Return the week of the results in which each of these local times counts."""
        weeks = ((clock - self.mondays[0]) // WEEK).astype(np.int64)
        return np.clip(weeks, 0, len(self.mondays) - 1)

    @property
    def weeks(self) -> Ints:
        """The week in which each of the `requests` counts, which is that of its start."""
        return self.week_of(self.log.requests.start_clock[self.is_played])

    @property
    def midnights(self) -> Floats:
        """The local time at which each date of the results begins, and at which the last ends."""
        return np.arange(self.mondays[0], self.mondays[-1] + WEEK + DAY, DAY)

    @property
    def periods(self) -> int:
        """The number of periods in the weeks of the results."""
        return len(self.mondays) * WEEK // self.log.calendar.period

    def describe(self) -> str:
        """Return a phrase such as `90 requests in 3 weeks from 2024-05-06`."""
        requests = counted(self.requests.size, "request")
        if self.is_turned_away.any():
            requests += f" ({np.count_nonzero(self.is_turned_away):,} of them estimated)"
        weeks = counted(len(self.mondays), "week")
        return f"{requests} in {weeks} from {clock_text(self.starts.first)}"

    def check_length(self) -> None:
        """Raise a SpecError if the results would cover too many weeks or overbooked periods."""
        calendar = self.log.calendar
        seconds = self._last_time - self.starts.first
        too_long = seconds > _MAX_WEEKS * WEEK
        if calendar.overbooking_cost is not None:
            too_long = too_long or seconds / calendar.period > _MAX_OVERBOOKED_PERIODS
        if too_long:
            cause = (
                f"a backtest from {date_text(self.starts.first)} to {date_text(self._last_time)} "
                "is too long; drop any stray date, or give a later `from`"
            )
            raise SpecError(cause, "from")

    @property
    def is_unfinished(self) -> Bools:
        """For each of `start_times`, whether its date was still being booked as the log ended."""
        return self.start_times >= self.log.complete_until

    def missing_requests(self) -> str | None:
        """Explain that the backtest goes past the complete bookings, unless `until` asks for that.

        A policy that saves stock for the missing requests then looks worse than it is.
        """
        allowed = _MAX_UNFINISHED_SHARE * len(self.start_times)
        if self.log.has_until or np.count_nonzero(self.is_unfinished) <= allowed:
            return None
        last_day = date_text(self.log.complete_until - DAY)
        return (
            f"the log's last request was made on {last_day}, so later start dates are still "
            "missing some of their requests, which favours the greedy policy"
        )

    @cached_property
    def _last_time(self) -> float:
        """The local time of the last start or, if later, of the last period with a cost."""
        last_start = float(self.start_times.max(initial=self.starts.first))
        if self.log.calendar.overbooking_cost is None:
            return last_start
        # At the worst, all the bookings are accepted into one pool.
        kept = self.requests.take(self.requests.uncancelled)
        max_load = load(kept.start, kept.end, kept.quantity)
        capacity = Capacity(self.log.problem)
        last_time = last_start
        for pool in range(len(self.log.problem.resources)):
            overbooked = capacity.exceeded(pool, max_load)
            if overbooked is not None:
                last_period = np.ceil(overbooked.end) - 1
                last_time = max(last_time, float(self.log.local_time.clock(last_period)))
        return last_time

    def _period_at(self, clock: float) -> float:
        period = float(self.log.local_time.periods(np.array(clock)))
        return math.floor(period) if self.log.calendar.nightly else period

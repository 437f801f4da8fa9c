"""A calendar's requests. The reported ones form one episode, with a row of results per week."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rabbi_cli.arrivals.source import EpisodeSource, Label, no_guarantee
from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import load
from rabbi_cli.calendar.problem import BookingType
from rabbi_cli.calendar.timeline import Calendar, LocalTime, monday_before
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.readers.times import DAY, WEEK, Times, date_text, date_texts, time_texts
from rabbi_cli.support.arrays import Bools, Floats, offsets
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.streams import Streams

if TYPE_CHECKING:
    from rabbi_cli.calendar.log_file import BookingRows

#: The episode of the reported bookings. Episode −K has the earlier bookings that have K traces.
REPORTED = 0
#: A backtest that exceeds these limits probably includes a stray date.
_MAX_WEEKS, _MAX_OVERBOOKED_PERIODS = 10_000, 5_000_000
#: A date that lies this long before or after those that it should be near is a stray one.
STRAY_GAP = 4 * WEEK
#: Warn if a larger share of the backtested requests start after the log's last request was made.
_MAX_UNFINISHED_SHARE = 0.01


class StartRange(NamedTuple):
    """The range of start times that an episode covers, in seconds of the log's local time."""

    first: float
    stop: float


@dataclass(frozen=True, eq=False)
class BookingLog(EpisodeSource):
    problem: Problem
    bookings: Bookings  #: in order of arrival
    start_clock: Floats  #: each booking's start in the log's local time, which sets its week
    lag: int  #: in seconds
    reported: StartRange
    #: Where the history begins: the first start, apart from a few that lie long before the rest.
    first_start: float
    rows: "BookingRows" = field(compare=False)
    types: tuple[BookingType, ...] = field(compare=False)
    too_short: bool = field(compare=False)
    has_until: bool = field(compare=False)

    @property
    def calendar(self) -> Calendar:
        assert self.problem.calendar is not None
        return self.problem.calendar

    @property
    def latest_offset(self) -> float:
        """The UTC offset of the latest request that has one, or else the calendar's."""
        offsets = self.rows.time.offset[~np.isnan(self.rows.time.offset)]
        return float(offsets[-1]) if len(offsets) else self.calendar.utc_offset

    def starts(self, episode: int) -> StartRange:
        if episode == REPORTED:
            return self.reported
        return StartRange(self.first_start - episode * self.lag, self.reported.first)

    @cached_property
    def local_time(self) -> LocalTime:
        return LocalTime.of(self.calendar, [self.rows.time, self.rows.start])

    @property
    def first_with_trace(self) -> float:
        """The first start time that has a trace."""
        return self.first_start + self.lag

    @property
    def complete_until(self) -> float:
        """The day after the last request. Bookings that start from then on may be missing."""
        made = self.rows.time.clock
        # A request that is dated long after its booking ended has a mistyped date.
        is_plausible = made < self.rows.end.clock + STRAY_GAP
        last_request = float(made[is_plausible].max(initial=made[0]))
        return last_request - last_request % DAY + DAY

    def starting(self, episode: int) -> Bools:
        """Return which bookings start during an episode."""
        first, stop = self.starts(episode)
        return (self.start_clock >= first) & (self.start_clock < stop)

    def backtested(self, episode: int) -> Bools:
        """Return which bookings are played: those that start in the episode, or run into it."""
        first = self.starts(episode).first
        runs_into = (self.start_clock < first) & (self.bookings.end > self._period_at(first))
        return self.starting(episode) | runs_into

    def played(self, episode: int) -> Bookings:
        """Return the backtested bookings as they are requested.

        One that spans the episode's beginning is played from there on, for that share of its
        reward. One that is used for tuning is also cut off where the reported bookings begin.
        """
        backtested, (first, stop) = self.backtested(episode), self.starts(episode)
        whole = self.bookings.take(backtested)
        is_early = self.start_clock[backtested] < first
        start = np.where(is_early, np.maximum(whole.start, self._period_at(first)), whole.start)
        end = whole.end
        if episode != REPORTED:
            cut_off = self._period_at(stop)
            end = np.where(start < cut_off, np.minimum(end, cut_off), end)
        share = (end - start) / (whole.end - whole.start)
        return whole._replace(start=start, end=end, reward=whole.reward * share)

    def _period_at(self, clock: float) -> float:
        period = float(self.local_time.periods(np.array(clock)))
        return math.floor(period) if self.calendar.nightly else period

    def mondays(self, episode: int) -> Floats:
        """Return the start of each of the episode's weeks, including any that are overbooked."""
        first, last = self.starts(episode).first, self._last_time(episode)
        return np.arange(float(monday_before(np.array(first))), last + 1e-3, WEEK)

    def _last_time(self, episode: int) -> float:
        last = float(self.start_clock[self.starting(episode)].max(initial=-math.inf))
        if self.calendar.overbooking_cost is not None:
            played = self.played(episode)
            kept = played.take(played.uncancelled)
            times, held = load(kept.start, kept.end, kept.quantity)
            if len(over := np.flatnonzero(held > self.problem.capacity.min())):
                last = max(last, float(self.local_time.clock(np.ceil(times[over[-1] + 1]) - 1)))
        return max(last, self.starts(episode).first)

    def online(self, problem: Problem, episodes: Sequence[int], streams: Streams) -> Traces:
        parts = [self.played(episode) for episode in episodes]
        rows = Bookings.joined(parts)
        starts = offsets([part.size for part in parts])
        return Traces(starts, np.floor(rows.time).astype(np.int64), rows.type, rows.reward)

    def history(
        self, problem: Problem, episodes: Sequence[int], traces: float, streams: Streams
    ) -> BookingHistory:
        return BookingHistory(self.lag / self.calendar.period, traces, len(problem.types))

    def adapt(self, problem: Problem) -> Problem:
        return self.problem

    def check_scale(self, scale: int) -> None:
        if scale > 1:
            raise SpecError("a calendar can't be scaled")

    def reported_episodes(self, limit: int | None) -> range:
        return range(REPORTED, REPORTED + 1)

    def first_with_traces(self, traces: float) -> int:
        return -1 if traces == math.inf else -int(traces)

    def tuning_episodes(self, first: int) -> range:
        return range(first, first + self.starting(first).any())

    def missing_tuning(self, first: int) -> SpecError:
        cause = (
            "the bookings that start before `from` and have all their traces, but there are none; "
            f"set a `from` well after {date_text(self.starts(first).first)}, or a shorter `lag`"
        )
        return SpecError(cause, "from")

    def training_episode(self, rng: np.random.Generator) -> int:
        raise InputError("a calendar has no episodes to train on")

    def missing_traces(self) -> str | None:
        reason = f"{self.too_short_for_lag()}; set a shorter `arrivals.lag`, or use a longer log"
        return reason if self.too_short else None

    def too_short_for_lag(self) -> str:
        span = (self.start_clock.max() - self.first_start) // DAY + 1
        return (
            f"the log's start dates cover {counted(int(span), 'day')}, which is too short for a "
            f"lag of {self.lag / DAY:g}d: no request has any history to forecast from"
        )

    def missing_history(self) -> str | None:
        """Explain that some or all of the backtested bookings have no trace, if that is so."""
        first = self.first_with_trace
        if first > self.start_clock.max():
            return self.too_short_for_lag()
        early = self.reported.first < first - WEEK
        cause = f"bookings that start before {date_text(first)} have no history to forecast from"
        return cause if early else None

    def missing_requests(self) -> str | None:
        """Explain that the backtest goes past the complete bookings, unless `until` asks for that.

        A policy that saves stock for the missing requests then looks worse than it is.
        """
        starts = self.start_clock[self.starting(REPORTED)]
        unfinished = np.count_nonzero(starts >= self.complete_until)
        if self.has_until or unfinished <= _MAX_UNFINISHED_SHARE * len(starts):
            return None
        return (
            f"the log's last request was made on {date_text(self.complete_until - DAY)}, so later "
            "start dates are still missing some of their requests, which favours the greedy policy"
        )

    def history_warning(self) -> str | None:
        if self.too_short:
            return None
        longer_log = "set a shorter `arrivals.lag`, or use a longer log"
        if cause := self.missing_history():
            return f"{cause}; {longer_log}"
        if not (cause := self.missing_requests()):
            return None
        if (self.start_clock[self.starting(REPORTED)] >= self.complete_until).all():
            return f"{cause}. No earlier start date is backtested; {longer_log}"
        return f"{cause}; set `arrivals.until` to {date_text(self.complete_until)}"

    def check_warmup(self, traces: float, first: int) -> None:
        if not self.starting(REPORTED).any():
            raise SpecError(self._why_nothing_is_played(), "from")
        self.check_span()

    def _why_nothing_is_played(self) -> str:
        first, stop = self.reported
        end = f"the last start date is {date_text(self.start_clock.max())}"
        later_until = ""
        if self.has_until and stop <= self.start_clock.max():
            end, later_until = f"it ends before {date_text(stop)}", "a later `until`, "
        return (
            f"no request starts during the backtest, which begins on {date_text(first)}; {end}. By "
            "default, `from` is the first start date plus `lag` × the largest finite K. Set an "
            f"earlier `from`, {later_until}a shorter `lag` or fewer `traces`"
        )

    def check_span(self) -> None:
        span = self._last_time(REPORTED) - self.reported.first
        overbooked = (self.calendar.overbooking_cost is not None) * span / self.calendar.period
        if span > _MAX_WEEKS * WEEK or overbooked > _MAX_OVERBOOKED_PERIODS:
            last = date_text(self.reported.first + span)
            cause = (
                f"a backtest from {date_text(self.reported.first)} to {last} is too long; "
                "drop any stray date, or give a later `from`"
            )
            raise SpecError(cause, "from")

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(date_texts(self.mondays(REPORTED)))

    def row_labels(self, episodes: range) -> Sequence[str]:
        return self.labels

    def describe(self, episodes: range) -> str:
        requests = counted(int(self.backtested(REPORTED).sum()), "request")
        (first,) = time_texts(Times(np.array([self.reported.first]), np.array([np.nan])))
        return f"{requests} in {counted(len(self.labels), 'week')} from {first}"

    def reported_periods(self, horizon: int) -> int:
        return len(self.labels) * WEEK // self.calendar.period

    def label(self, episode: int) -> str:
        return date_text(self.starts(episode).first)

    def find(self, label: str, reported: range) -> int:
        """Return the reported or tuning episode whose first start date is `label`."""
        max_lags = int((self.reported.first - self.first_start) // self.lag)
        for episode in range(REPORTED, -max_lags - 1, -1):
            if self.label(episode) == label:
                return episode
        raise InputError(
            "a calendar is backtested as a whole, so it has no episodes to choose from"
        )

    def live_label(self, given: Any) -> Label:
        return None

    def live_episode(self, label: Label) -> int:
        return REPORTED

    def max_requests(self, horizon: int) -> int:
        return self.bookings.size

    def history_requests(self, horizon: int, traces: float) -> float:
        return self.bookings.size

    def guarantee(self, horizon: int) -> str:
        return no_guarantee("the process that generated the log is unknown")

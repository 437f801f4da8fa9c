"""A calendar's backtests as the episodes of a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.readers.times import date_text, date_texts
from rabbi_cli.support.errors import InputError, SpecError

#: The episode of the reported bookings. Episode −K has the earlier bookings that have K traces.
REPORTED = 0
_LONGER_LOG = "set a shorter `arrivals.lag`, or use a longer log"


@dataclass(frozen=True, eq=False)
class CalendarEpisodes(Episodes):
    """The reported bookings form one episode, whose results have a row for each week."""

    log: BookingLog

    is_log = True
    is_one_episode = True

    @cached_property
    def reported(self) -> Backtest:
        """The backtest whose results a run reports."""
        return Backtest.reported(self.log)

    def backtest(self, episode: int) -> Backtest:
        """Return the backtest that an episode's number stands for."""
        if episode == REPORTED:
            return self.reported
        return Backtest.for_tuning(self.log, traces=-episode)

    def reported_episodes(self, limit: int | None) -> range:
        return range(REPORTED, REPORTED + 1)

    def first_with_traces(self, traces: float) -> int:
        return -1 if traces == math.inf else -int(traces)

    def tuning_episodes(self, first: int) -> range:
        has_requests = self.backtest(first).starts_within.any()
        return range(first, first + 1) if has_requests else range(0)

    def label(self, episode: int) -> str:
        return date_text(self.backtest(episode).starts.first)

    def find(self, label: str, reported: range) -> int:
        """Return the reported episode, if `label` is the Monday of one of its weeks."""
        mondays = self.row_labels(reported)
        if label not in mondays:
            raise InputError(
                f"{label!r} isn't a week of this calendar; give a Monday from {mondays[0]} to "
                f"{mondays[-1]}, or leave it out for all the weeks"
            )
        return REPORTED

    def row_labels(self, episodes: range) -> Sequence[str]:
        return date_texts(self.reported.mondays)

    def describe(self, episodes: range) -> str:
        return self.reported.describe()

    def check_warmup(self, traces: float, first: int) -> None:
        if not self.reported.starts_within.any():
            raise SpecError(self._why_nothing_is_played(), "from")
        self.reported.check_length()

    def missing_traces(self) -> str | None:
        if not self.log.too_short:
            return None
        return f"{self.log.too_short_for_lag()}; {_LONGER_LOG}"

    def missing_tuning(self, first: int) -> SpecError:
        cause = (
            "the bookings that start before `from` and have all their traces, but there are none; "
            f"set a `from` well after {self.label(first)}, or a shorter `lag`"
        )
        return SpecError(cause, "from")

    def warnings(self, compared_with: Sequence[Episodes]) -> list[str]:
        found = [
            self._missing_data(),
            self.log.leak_in_estimate(),
            self._different_weeks(compared_with),
        ]
        return [warning for warning in found if warning is not None]

    def _missing_data(self) -> str | None:
        """Say that some reported bookings have no trace, or that requests are still missing."""
        if self.log.too_short:
            return None
        cause = self.log.missing_history()
        if cause is not None:
            return f"{cause}; {_LONGER_LOG}"
        cause = self.reported.missing_requests()
        if cause is None:
            return None
        if self.reported.is_unfinished.all():
            return f"{cause}. No earlier start date is backtested; {_LONGER_LOG}"
        return f"{cause}; set `arrivals.until` to {date_text(self.log.complete_until)}"

    def _different_weeks(self, compared_with: Sequence[Episodes]) -> str | None:
        episodes = self.reported_episodes(None)
        weeks = self.row_labels(episodes)
        if all(other.row_labels(episodes) == weeks for other in compared_with):
            return None
        return (
            "the points of the sweep cover different weeks, so their means can't be compared. Give "
            "them the same `from`. If overbooking adds weeks at the end, compare totals instead"
        )

    def _why_nothing_is_played(self) -> str:
        first, stop = self.log.reported
        last_start = self.log.start_clock.max()
        if self.log.has_until and stop <= last_start:
            end = f"it ends before {date_text(stop)}"
            later_until = "a later `until`, "
        else:
            end = f"the last start date is {date_text(last_start)}"
            later_until = ""
        return (
            f"no request starts during the backtest, which begins on {date_text(first)}; {end}. By "
            "default, `from` is the first start date plus `lag` × the largest finite K. Set an "
            f"earlier `from`, {later_until}a shorter `lag` or fewer `traces`"
        )

"""A setting whose bookings share their stock on one timeline."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.context import CalendarContext
from rabbi_cli.calendar.earnings import benchmark_results, policy_results
from rabbi_cli.calendar.environment import CalendarEnvironment
from rabbi_cli.calendar.episodes import REPORTED, CalendarEpisodes
from rabbi_cli.calendar.hindsight import Allocation, best_allocation
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.policies import on_calendar
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.replay import booking_rows
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.policies.base import observes
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.readers.times import date_texts
from rabbi_cli.simulation.environment import Transition, simulate
from rabbi_cli.simulation.setting import (
    Columns,
    PolicyResults,
    ReplayOptions,
    Setting,
    Summary,
    Watch,
)
from rabbi_cli.solvers.wide_range import solver_for
from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.columns import OCCUPANCY_PEAKS, WEEK_TOTALS
from rabbi_cli.support.errors import TimeLimitError
from rabbi_cli.support.streams import Role


@dataclass(frozen=True, eq=False, kw_only=True)
class CalendarSetting(Setting):
    """A log of bookings, which is backtested as one episode with a row of results per week."""

    problem: CalendarProblem
    arrivals: CalendarEpisodes

    @property
    def log(self) -> BookingLog:
        """All the bookings, whether or not they are backtested."""
        return self.arrivals.log

    def run(
        self, policy: PolicySpec, traces: float, episodes: range, watch: Watch | None = None
    ) -> PolicyResults:
        """Run a backtest. It isn't watched, since one episode can't be split into faster tasks."""
        pools = []
        had_room = []
        for requests, _, outcome in self._transitions(policy, traces, episodes.start):
            pools.append(_pool_given(outcome))
            had_room.append(interval_of(requests).fits.any())
        backtest = self.arrivals.backtest(episodes.start)
        return policy_results(backtest, np.array(pools), np.array(had_room))

    def replay(
        self, policy: PolicySpec, traces: float, episode: int, options: ReplayOptions
    ) -> Iterator[list[Any]]:
        backtest = self.arrivals.backtest(episode)
        best = self._best_allocation(backtest) if options.losses else None
        transitions = self._transitions(policy, traces, episode)
        pools = (_pool_given(transition.outcome) for transition in transitions)
        return booking_rows(backtest, pools, best, monday=options.label)

    def _transitions(self, policy: PolicySpec, traces: float, episode: int) -> Iterator[Transition]:
        context = self.context(traces, episode)
        streams = self.streams([episode], Role.HIDDEN)
        backtest = self.arrivals.backtest(episode)
        with policy.running():
            started = policy.start(context)
            environment = CalendarEnvironment(backtest, context.history, streams, observes(started))
            yield from simulate(environment, started)

    def context(
        self, traces: float, episode: int = REPORTED, explain: bool = False
    ) -> CalendarContext:
        """Return what a policy is given in advance. Its history is still empty."""
        history = BookingHistory(self.log.lag_in_periods, traces, len(self.problem.types))
        history.for_problem(self.problem, self.streams([episode], Role.PAST_VALUES))
        streams = self.streams([episode], Role.POLICY)
        return CalendarContext(self.problem, history, streams, self.solver, explain)

    def hindsight(self, episodes: range) -> Arrays:
        backtest = self.arrivals.backtest(episodes.start)
        return benchmark_results(backtest, self._best_allocation(backtest))

    def _best_allocation(self, backtest: Backtest) -> Allocation:
        try:
            return best_allocation(self.problem, backtest.requests, self.hindsight_solver)
        except TimeLimitError:
            raise self.hindsight_solver.time_limit_error(batch_index=0) from None

    def policy_for(self, policy: PolicySpec) -> PolicySpec:
        return on_calendar(policy)

    def extra_tables(self, column: Callable[[str], Floats]) -> dict[str, Columns]:
        return {"weeks": self._weeks(column), "occupancy": self._occupancy(column)}

    def _weeks(self, column: Callable[[str], Floats]) -> Columns:
        totals = {name: column(name) for name in WEEK_TOTALS}
        return totals | {"episode": date_texts(self.arrivals.reported.mondays)}

    def _occupancy(self, column: Callable[[str], Floats]) -> Columns:
        """Return the table with a row for each pool and date."""
        edges = self.log.local_time.periods(self.arrivals.reported.midnights)
        midnights = self.arrivals.reported.midnights[:-1]
        pools = self.problem.resources
        capacity = Capacity(self.problem)
        units = [capacity.over_time(pool).highest(edges) for pool in range(len(pools))]
        table = {
            "resource": np.repeat(pools, len(midnights)).tolist(),
            "date": date_texts(midnights) * len(pools),
            "capacity": np.concatenate(units),
        }
        return table | {name: column(name) for name in OCCUPANCY_PEAKS}

    def cell_size(self, traces: float) -> CellSize:
        bookings = self.log.requests.bookings
        return CellSize(
            problem=self.problem,
            requests=bookings.size,
            history_requests=bookings.size,
            demand_entries=bookings.size,
            exact=False,
            multiple_per_period=False,
        )

    @cached_property
    def summary(self) -> Summary:
        backtest = self.arrivals.reported
        rewards = backtest.requests.reward[backtest.requests.uncancelled]
        return Summary(
            horizon=backtest.periods,
            max_requests=self.log.requests.bookings.size,
            policy_solver="auto",
            benchmark_solver=solver_for(self.solver, rewards),
            length_unit=self.log.calendar.unit,
        )

    def guarantee(self) -> str:
        return no_guarantee("the process that generated the log is unknown")


def _pool_given(outcome: Outcome) -> int:
    if not outcome.served[0]:
        return NO_POOL
    return int(outcome.resource_index[0, 0])

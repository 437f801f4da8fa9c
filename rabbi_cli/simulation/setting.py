"""One instance at one scale: its problem, and the source of each episode's requests and history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rabbi_cli.arrivals.source import EpisodeSource, no_guarantee
from rabbi_cli.calendar.environment import CalendarEnvironment
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.per_request_values import with_drawn_values
from rabbi_cli.forecasting.stratified import rows_per_type
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CalendarSpan, CellSize
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.streams import Role, Streams

BenchmarkName = Literal["lp", "integer"]


@dataclass(frozen=True, eq=False)
class Setting:
    problem: Problem
    arrivals: EpisodeSource
    #: Where the traces come from: `arrivals`, unless the spec has a `history`.
    history_source: EpisodeSource
    seed: int
    scale: int
    solver: SolverName
    benchmark: BenchmarkName
    #: The time limit in seconds for one episode's integer hindsight optimum. It has no effect on
    #: the results.
    time_limit: float = field(default=math.inf, compare=False)
    #: A hash of the function that generated the instance, if one did.
    generator: bytes = b""

    def environment(
        self, episodes: Sequence[int], online: Traces | None = None
    ) -> EpisodeEnvironment:
        """Return the environment of these episodes. `online`, if given, replaces their requests."""
        online = self.online(episodes) if online is None else online
        return EpisodeEnvironment(self.problem, online, self.streams(episodes, Role.HIDDEN))

    def context(
        self, episodes: Sequence[int], traces: float, explain: bool = False
    ) -> PolicyContext:
        history, streams = self.history(episodes, traces), self.streams(episodes, Role.POLICY)
        return PolicyContext(self.problem, history, streams, self.policy_solver, explain)

    @property
    def policy_solver(self) -> SolverName:
        """The solver that policies use.

        With per-request values, each request adds a column to the LP, so CBC would need a new
        process for each decision.
        """
        return "auto" if self.solver == "cbc" and any(self.problem.own_values) else self.solver

    @property
    def bookings(self) -> BookingLog:
        """The booking log, for a setting that is a calendar."""
        assert isinstance(self.arrivals, BookingLog)
        return self.arrivals

    def calendar(self, episode: int, traces: float) -> tuple[CalendarEnvironment, PolicyContext]:
        """Return an environment that hasn't started, and the context whose history it fills."""
        context = self.context([episode], traces)
        streams = self.streams([episode], Role.HIDDEN)
        return CalendarEnvironment(self.problem, context.booking_history, streams), context

    def online(self, episodes: Sequence[int]) -> Traces:
        online = self.arrivals.online(self.problem, episodes, self.streams(episodes, Role.ONLINE))
        streams = self.streams(episodes, Role.VALUES)
        return with_drawn_values(self.problem, online, streams, hidden=True)

    def history(self, episodes: Sequence[int], traces: float) -> History:
        streams = self.streams(episodes, Role.HISTORY)
        history = self.history_source.history(self.problem, episodes, traces, streams)
        return history.for_problem(self.problem, self.streams(episodes, Role.PAST_VALUES))

    def find_episode(self, label: str, reported: range, traces: float) -> int:
        """Return the episode with this label. Raises InputError if it is too early for traces."""
        episode, first = (
            self.arrivals.find(label, reported),
            self.history_source.first_with_traces(traces),
        )
        if 0 <= episode < first:
            raise InputError(f"{label} is too early in the log to have enough traces before it")
        return episode

    @property
    def max_requests(self) -> int:
        return self.arrivals.max_requests(self.problem.horizon)

    def history_requests(self, traces: float) -> float:
        return self.history_source.history_requests(self.problem.horizon, traces)

    def cell_size(self, traces: float) -> CellSize:
        problem, exact = self.problem, self.history_source.is_exact(traces)
        pairs = problem.horizon * len(problem.types)
        return CellSize(
            problem=problem,
            requests=self.max_requests,
            demand_entries=pairs if exact else min(pairs, self.history_requests(traces)),
            exact=exact,
            multiple_per_period=any(
                source.multiple_per_period(problem.horizon)
                for source in (self.arrivals, self.history_source)
            ),
            quarters=self.arrivals.quarters(problem.horizon),
            sample_size=self._sample_size(traces),
            calendar_span=None if problem.calendar is None else self._calendar_span(),
        )

    def _calendar_span(self) -> CalendarSpan:
        log, rows = self.bookings, self.bookings.bookings
        periods = rows.time.max(initial=-math.inf) - rows.start.min(initial=math.inf)
        return CalendarSpan(log.lag / log.calendar.period, max(float(periods), 0))

    def _sample_size(self, traces: float) -> float:
        problem = self.problem
        if not any(problem.own_values) or not traces:
            return 0
        if not self.history_source.is_exact(traces):
            return self.history_requests(traces) + len(problem.types)
        given = self.history_source.expected_sample_size(problem.horizon)
        return given or len(problem.types) * rows_per_type(problem)

    def guarantee(self) -> str:
        """Say which of the paper's constant-regret guarantees covers the setting, if any."""
        if self.problem.reusable:
            return no_guarantee("with durations, the timing of an action matters (section 2.2)")
        if any(self.problem.own_values):
            return no_guarantee("the paper assumes finitely many types, each with fixed values")
        if self.problem.adds_stock:
            return no_guarantee(
                "the hindsight optimum may use stock before it is added, and a policy can't"
            )
        if self.problem.dynamics.customers:
            return no_guarantee("the paper doesn't cover customers who may refuse an offer")
        if self.history_source is not self.arrivals:
            return no_guarantee("the history comes from a different model than the episodes")
        return self.arrivals.guarantee(self.problem.horizon)

    def streams(self, episodes: Sequence[int], role: Role) -> Streams:
        return Streams.of(self.seed, self.scale, np.array(episodes), role)

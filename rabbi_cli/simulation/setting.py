"""One instance at one scale: its problem, and the source of each episode's requests and history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from rabbi_cli.arrivals.base import ArrivalModel
from rabbi_cli.arrivals.log import EpisodeLog
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.history import ExpectedHistory, History, SampledHistory
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import Role, Streams
from rabbi_cli.model.traces import Traces
from rabbi_cli.policies.base import PolicyContext
from rabbi_cli.solvers.protocol import SolverName

Benchmark = Literal["lp", "integer"]
#: Under a model, tuning plays these. Reported episodes count from 0, so it never sees one of them.
TUNING_EPISODES = range(-50, 0)


@dataclass(frozen=True, eq=False)
class Setting:
    problem: Problem
    arrivals: ArrivalModel | EpisodeLog
    #: Where the traces come from: `arrivals`, unless the spec has a `history`.
    past: ArrivalModel | EpisodeLog
    seed: int
    scale: int
    solver: SolverName
    benchmark: Benchmark
    #: The seconds that one episode's integer hindsight may take. It changes no result.
    time_limit: float = field(default=math.inf, compare=False)

    def streams(self, episodes: Sequence[int], role: Role) -> Streams:
        return Streams.of(self.seed, self.scale, np.array(episodes), role)

    def label(self, episode: int) -> int | str:
        return self.arrivals.labels[episode] if isinstance(self.arrivals, EpisodeLog) else episode

    def online(self, episodes: Sequence[int]) -> Traces:
        if isinstance(self.arrivals, EpisodeLog):
            return self.arrivals.traces.take(episodes)
        grid = self.arrivals.sample(self.problem.horizon, self.streams(episodes, Role.ONLINE))
        return Traces.from_grid(grid, self.arrivals.type_count)

    def context(
        self, episodes: Sequence[int], traces: float, explain: bool = False
    ) -> PolicyContext:
        streams = self.streams(episodes, Role.POLICY)
        return PolicyContext(
            self.problem, self.history(episodes, traces), streams, self.solver, explain
        )

    def history(self, episodes: Sequence[int], traces: float) -> History:
        """The K traces of each episode. They are the first K of any larger K's."""
        horizon, n = self.problem.horizon, len(self.problem.types)
        if isinstance(self.past, EpisodeLog):
            pasts = [self.past.traces.take(self.past.past(e, traces)) for e in episodes]
            return SampledHistory.from_log(pasts, horizon, n)
        if traces == math.inf:
            return ExpectedHistory(self.past.chances(horizon, range(horizon)))
        if traces == 0:
            return SampledHistory.empty(len(episodes), horizon, n)
        grid = self.past.sample(horizon, self.streams(episodes, Role.HISTORY).children(int(traces)))
        return SampledHistory.from_grid(grid.reshape(len(episodes), -1, horizon), n)

    def cell_size(self, traces: float) -> CellSize:
        grid = self.problem.horizon * len(self.problem.types)
        exact = traces == math.inf and not isinstance(self.past, EpisodeLog)
        cells = grid if exact else min(grid, self.history_requests(traces))
        crowded = isinstance(self.arrivals, EpisodeLog) and self.arrivals.crowded
        requests = self.most_requests()
        return CellSize(self.problem, self.solver, requests, cells, exact, crowded, self._quarters)

    @cached_property
    def _quarters(self) -> tuple[float, ...]:
        if not isinstance(self.arrivals, EpisodeLog) or not len(
            periods := self.arrivals.traces.periods
        ):
            return ()
        edges = [0, *(self.problem.horizon * quarter // 4 for quarter in (1, 2, 3)), math.inf]
        return tuple((np.histogram(periods, edges)[0] / len(periods)).tolist())

    def most_requests(self) -> int:
        if isinstance(self.arrivals, EpisodeLog):
            return int(self.arrivals.traces.lengths.max(initial=0))
        return self.problem.horizon

    def history_requests(self, traces: float) -> float:
        """The most requests in one episode's history. A model's expectation holds none."""
        if isinstance(self.past, EpisodeLog):
            return min(traces, len(self.past.labels) / self.past.lag) * self.most_requests()
        return 0 if traces == math.inf else traces * self.problem.horizon

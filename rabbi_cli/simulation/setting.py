"""One instance at one scale, as the runner, a replay and live use see it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.environment import Transition
from rabbi_cli.simulation.hindsight import HindsightSolver
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.streams import Role, Streams

BenchmarkName = Literal["lp", "integer"]
#: Passes a batch's transitions on, and may stop a batch that is too slow by raising an error.
Watch = Callable[[Iterator[Transition]], Iterator[Transition]]
#: A result table, as its columns by name.
Columns = dict[str, Any]


class PolicyResults(NamedTuple):
    """What a policy did in a batch. Each array has an entry for each episode."""

    #: At least `reward`, `served` and `control_variate`.
    totals: Arrays
    #: `stock`, and the totals by type. Only their sums over the episodes are reported.
    details: Arrays


class ReplayOptions(NamedTuple):
    """What the table of a replay shows."""

    #: The row of episodes.csv whose requests are shown. On a calendar that is a week, and None
    #: stands for all of them.
    label: str | None
    #: Whether each decision is compared with the hindsight optimum.
    losses: bool


class Summary(NamedTuple):
    """The facts of a setting that hold for any policy."""

    horizon: int  #: the number of periods that the tables show
    max_requests: int  #: in one episode
    #: The solvers that are really used, which aren't always the one that the spec names.
    policy_solver: SolverName
    benchmark_solver: SolverName
    #: The unit in which the lengths of bookings are shown, if they have lengths.
    length_unit: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting(ABC):
    """A problem with its requests, on which policies are run and measured.

    `EpisodeSetting` has episodes that each have their own stock. `CalendarSetting` has bookings
    that share theirs on one timeline.
    """

    problem: Problem
    arrivals: Episodes
    #: Where the traces come from: `arrivals`, unless the spec has a `history`.
    history_source: Episodes
    seed: int
    scale: int
    solver: SolverName
    benchmark: BenchmarkName
    #: The time limit in seconds for one episode's integer hindsight optimum. It has no effect on
    #: the results.
    time_limit: float = field(default=math.inf, compare=False)
    #: A hash of the function that generated the instance, if one did.
    generator: bytes = b""

    @abstractmethod
    def run(
        self, policy: PolicySpec, traces: float, episodes: range, watch: Watch | None = None
    ) -> PolicyResults:
        """Run a policy on a batch of episodes, with this many traces."""

    @abstractmethod
    def replay(
        self, policy: PolicySpec, traces: float, episode: int, options: ReplayOptions
    ) -> Iterator[list[Any]]:
        """Run a policy on one episode, and yield the header and the rows of `rabbi replay`."""

    @abstractmethod
    def hindsight(self, episodes: range) -> Arrays:
        """Return at least each episode's `requests`, `hindsight` optimum, and `splits`.

        `splits` says whether the optimum serves a part of some request.
        """

    @abstractmethod
    def cell_size(self, traces: float) -> CellSize:
        """Return the sizes that limit a policy with this many traces."""

    @property
    @abstractmethod
    def summary(self) -> Summary:
        """What a run's plan and its result folder record of the setting."""

    @abstractmethod
    def guarantee(self) -> str:
        """Say which of the paper's constant-regret guarantees covers the setting, if any."""

    def fluid(self) -> float:
        """Return the LP's value on the expected demand, or NaN if that is unknown."""
        return math.nan

    def policy_for(self, policy: PolicySpec) -> PolicySpec:
        """Return the algorithm that a policy's block of the spec stands for in this setting."""
        return policy

    def extra_tables(self, column: Callable[[str], Floats]) -> dict[str, Columns]:
        """Return a cell's rows of any further tables. `column` gives a result by its name."""
        return {}

    @property
    def hindsight_solver(self) -> HindsightSolver:
        """How the hindsight optimum is solved."""
        return HindsightSolver(self.solver, self.benchmark == "integer", self.time_limit)

    def streams(self, episodes: Sequence[int], role: Role) -> Streams:
        """Return each episode's random numbers for one purpose."""
        return Streams.of(self.seed, self.scale, np.array(episodes), role)

    def find_episode(self, label: str, reported: range, traces: float) -> int:
        """Return the episode with this label. Raises InputError if it is too early for traces."""
        episode = self.arrivals.find(label, reported)
        if 0 <= episode < self.history_source.first_with_traces(traces):
            raise InputError(f"{label} is too early in the log to have enough traces before it")
        return episode

"""Jobs: what a run computes for each episode. A job is plain data, identified by its hash."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.offers import plan_bytes
from rabbi_cli.relaxations.program import column_entries
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.results.sums import Arrays, compacted
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.hashing import content_hash
from rabbi_cli.simulation.episodes import simulate, totals
from rabbi_cli.simulation.hindsight import fluid, hindsight_optima
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.simulation.stock_record import MAX_RECORDED_PERIODS
from rabbi_cli.support.arrays import Floats

#: The memory for each per-request value, including the temporary memory for drawing it.
_VALUE_BYTES = 24


def sample_bytes(size: CellSize) -> float:
    """Estimate the memory that `History.sample` takes."""
    return size.sample_size * (300 + 48 * column_entries(size.problem))


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A computation for each episode, whose result doesn't depend on the episode's batch."""

    setting: Setting

    @abstractmethod
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        """Return named arrays that have one entry for each episode."""

    @cached_property
    def key(self) -> str:
        return content_hash(self, self.setting.solver)

    @property
    def kind(self) -> str:
        """A name shared by jobs that take about the same time per request."""
        return type(self).__name__

    @property
    def steps(self) -> int:
        """How many steps a batch takes in lockstep."""
        return 0

    @property
    def one_at_a_time(self) -> bool:
        """Whether a batch may hold only one episode."""
        return False

    def episode_bytes(self) -> float:
        """Estimate the memory for each episode of a batch."""
        problem = self.setting.problem
        request = 4 + 2 * self._type_bytes + _VALUE_BYTES * column_entries(problem)
        requests = request * self.setting.max_requests
        ring = problem.horizon if problem.hidden_durations or problem.given.durations else 0
        step = 64 * (len(problem.reward) + len(problem.types) + len(problem.capacity))
        return requests + step + 8 * max(problem.longest_return, ring) * len(problem.capacity)

    @property
    def _type_bytes(self) -> int:
        return np.min_scalar_type(len(self.setting.problem.types)).itemsize


class FluidJob(Job):
    """Computes the fluid bound, which is the same for all episodes."""

    EPISODES = range(1)

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        return {"fluid": np.array([fluid(self.setting)])}


class HindsightJob(Job):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        online = self.setting.online(episodes)
        values, splits = hindsight_optima(self.setting, online)
        return {"requests": online.lengths * 1.0, "hindsight": values, "splits": splits}


@dataclass(frozen=True, eq=False)
class PolicyJob(Job):
    policy: PolicySpec
    #: How many traces the policy reads.
    traces: float

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        setting, problem = self.setting, self.setting.problem
        with self.policy.running():
            policy = self.policy.start(setting.context(episodes, self.traces))
            environment = setting.environment(episodes)
            stock, types = environment.record_stock(), len(problem.types)
            counts = environment.episodes.counts(types)
            control_variate = benchmark_lp(problem, setting.solver).control_variate(counts)
            transitions = simulate(environment, policy)
            if stopwatch is not None:
                transitions = stopwatch.watch(transitions, self.steps)
            sums = totals(transitions, len(episodes), types, control_variate)
        details: Arrays = {
            "requests_by_type": counts.astype(np.int32),
            "served_by_type": sums.served_by_type,
            "reward_by_type": sums.reward_by_type,
            "stock": stock.levels(),
        }
        return {
            "reward": sums.reward,
            "served": sums.served_by_type.sum(axis=1),
            "control_variate": sums.control_variate,
        } | compacted(details, episodes)

    def extra_tables(self, column: Callable[[str], Floats]) -> dict[str, dict[str, Any]]:
        """Return a cell's rows of any extra tables. `column` looks up a stored array by name."""
        return {}

    @property
    def kind(self) -> str:
        return self.policy.kind

    @property
    def steps(self) -> int:
        return self.setting.max_requests

    @property
    def one_at_a_time(self) -> bool:
        """In a batch of a log's episodes, the later ones would show a user's class the future."""
        return isinstance(self.policy, PythonSpec) and bool(self.setting.arrivals.labels)

    def episode_bytes(self) -> float:
        setting = self.setting
        requests = setting.history_requests(self.traces)
        history = 4 * setting.problem.horizon + (self._type_bytes + 2) * requests
        drawing = self._type_bytes * max(0, requests - setting.max_requests)
        size = setting.cell_size(self.traces)
        history += sample_bytes(size) * (not size.exact)
        working = 1.5 * self.policy.memory(size).per_episode
        record = 32 * MAX_RECORDED_PERIODS * (len(setting.problem.capacity) + 1)
        working += plan_bytes(setting.problem)
        return super().episode_bytes() + (history + drawing) * bool(self.traces) + working + record

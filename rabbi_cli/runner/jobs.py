"""Jobs: what a run computes for each episode. A job is plain data, identified by its hash."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.program import column_entries
from rabbi_cli.relaxations.registry import plan_bytes
from rabbi_cli.results.store import compacted
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.hashing import content_hash
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.simulation.stock_record import MAX_RECORDED_PERIODS
from rabbi_cli.support.arrays import Arrays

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
        requests = request * self.setting.summary.max_requests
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
        return {"fluid": np.array([self.setting.fluid()])}


class HindsightJob(Job):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        return self.setting.hindsight(episodes)


@dataclass(frozen=True, eq=False)
class PolicyJob(Job):
    policy: PolicySpec
    #: How many traces the policy reads.
    traces: float

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        watch = None if stopwatch is None else partial(stopwatch.watch, steps=self.steps)
        results = self.setting.run(self.policy, self.traces, episodes, watch)
        return results.totals | compacted(results.details, episodes)

    @property
    def kind(self) -> str:
        return self.policy.kind

    @property
    def steps(self) -> int:
        return self.setting.summary.max_requests

    @property
    def one_at_a_time(self) -> bool:
        """In a batch of a log's episodes, the later ones would show a user's class the future."""
        return isinstance(self.policy, PythonSpec) and self.setting.arrivals.is_log

    def episode_bytes(self) -> float:
        setting = self.setting
        size = setting.cell_size(self.traces)
        requests = size.history_requests
        history = 4 * setting.problem.horizon + (self._type_bytes + 2) * requests
        drawing = self._type_bytes * max(0, requests - setting.summary.max_requests)
        history += sample_bytes(size) * (not size.exact)
        working = 1.5 * self.policy.memory(size).per_episode
        record = 32 * MAX_RECORDED_PERIODS * (len(setting.problem.capacity) + 1)
        working += plan_bytes(setting.problem)
        return super().episode_bytes() + (history + drawing) * bool(self.traces) + working + record

"""Jobs: what a run computes for each episode. A job is plain data, identified by its hash."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rabbi_cli.arrivals.function import FunctionModel
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.program import column_entries
from rabbi_cli.relaxations.registry import plan_bytes
from rabbi_cli.results.store import compacted
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.hashing import job_hash
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.simulation.stock_record import MAX_RECORDED_PERIODS
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.user_code.loading import Code
from rabbi_cli.user_code.self_contained import is_plain_data

#: The bytes of a request's period, or of a count for each period.
_PERIOD_BYTES = 4
#: The bytes of a request in a trace, apart from its type.
_TRACE_REQUEST_BYTES = 2
#: The bytes of each per-request value, including the temporary memory for drawing it.
_VALUE_BYTES = 24
#: The bytes that one step works with, for each option, type and resource.
_STEP_BYTES = 64
#: The bytes of the amount of one resource that returns in one period.
_RETURN_BYTES = 8
#: The bytes of one resource's stock in one recorded period, including the copies for summing it.
_RECORD_BYTES = 32
#: The bytes of a request in a history's sample, and of each entry of its columns in the LP.
_SAMPLED_REQUEST_BYTES = 300
_SAMPLED_ENTRY_BYTES = 48
#: A policy's own estimate is multiplied by this, to leave room for temporary arrays.
_POLICY_MARGIN = 1.5

#: An episode with more requests than this, or a policy with more bytes, may exhaust the memory of
#: its process or be slow to respond to Ctrl-C.
_MAX_SAFE_REQUESTS = 100_000
_MAX_SAFE_BYTES = 8 * 2**20


class UserCode(NamedTuple):
    """A user's class or function, and the `params` that the spec gives it."""

    code: Code
    params: object


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A computation for each episode, whose result doesn't depend on the episode's batch."""

    setting: Setting

    @abstractmethod
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        """Return named arrays that have one entry for each episode."""

    @cached_property
    def key(self) -> str:
        """The hash under which the job's results are stored."""
        return job_hash(self, self.setting.solver)

    @cached_property
    def is_reusable(self) -> bool:
        """Whether the key covers all that the results depend on, so that they hold in later runs.

        It doesn't if a user's policy or arrival function may read a file, a database, the
        environment or anything else that the spec doesn't name.
        """
        return all(
            code.is_self_contained() and is_plain_data(params) for code, params in self.user_code()
        )

    def user_code(self) -> list[UserCode]:
        """Return the user's classes and functions that the job calls."""
        return [
            UserCode(source.function, source.params)
            for source in (self.setting.arrivals, self.setting.history_source)
            if isinstance(source, FunctionModel)
        ]

    def may_harm_its_process(self) -> bool:
        """Whether the job may exit its process, print in it, fill its memory or delay Ctrl-C."""
        return bool(self.user_code()) or self.setting.summary.max_requests > _MAX_SAFE_REQUESTS

    @property
    def kind(self) -> str:
        """A name shared by jobs that take about the same time per request."""
        return type(self).__name__

    @property
    def steps(self) -> int:
        """How many steps a batch takes in lockstep, or 0 if the job has no such steps."""
        return 0

    @property
    def one_at_a_time(self) -> bool:
        """Whether a batch may hold only one episode."""
        return False

    @property
    def solves_lps_on_cbc(self) -> bool:
        """Whether the job's LPs go to CBC, so that another solver may make it faster."""
        return False

    @property
    def slow_decisions(self) -> bool:
        """Whether each decision may start a CBC process, since reusable stock has a large LP."""
        return self.solves_lps_on_cbc and self.setting.problem.reusable

    def episode_bytes(self) -> float:
        """Estimate the memory for each episode of a batch."""
        problem = self.setting.problem
        resources = len(problem.capacity)

        value_bytes = _VALUE_BYTES * column_entries(problem)
        request_bytes = _PERIOD_BYTES + 2 * self._type_bytes + value_bytes
        requests = request_bytes * self.setting.summary.max_requests

        step = _STEP_BYTES * (len(problem.reward) + len(problem.types) + resources)

        periods_ahead = problem.longest_return
        if problem.hidden_durations or problem.given.durations:
            periods_ahead = max(periods_ahead, problem.horizon)
        returns = _RETURN_BYTES * periods_ahead * resources
        return requests + step + returns

    @property
    def _type_bytes(self) -> int:
        return np.min_scalar_type(len(self.setting.problem.types)).itemsize


#: The episodes to compute for each of some jobs.
Work = Mapping[Job, Sequence[range]]


class FluidJob(Job):
    """Computes the fluid bound, which is the same for all episodes."""

    EPISODES = range(1)

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        return {"fluid": np.array([self.setting.fluid()])}


class HindsightJob(Job):
    """Computes each episode's hindsight optimum."""

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        return self.setting.hindsight(episodes)

    def may_harm_its_process(self) -> bool:
        return self.setting.benchmark == "integer" or super().may_harm_its_process()

    @property
    def solves_lps_on_cbc(self) -> bool:
        # Integer programs are slow with every solver.
        return self.setting.benchmark == "lp" and self.setting.summary.benchmark_solver == "cbc"


@dataclass(frozen=True, eq=False)
class PolicyJob(Job):
    """Runs a policy on each episode."""

    policy: PolicySpec
    #: How many traces the policy reads.
    traces: float

    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        watch = None if stopwatch is None else partial(stopwatch.watch, step_count=self.steps)
        results = self.setting.run(self.policy, self.traces, episodes, watch)
        return results.totals | compacted(results.details, episodes)

    def user_code(self) -> list[UserCode]:
        fields = dict(self.policy)
        params = fields.get("params")
        own = [UserCode(value, params) for value in fields.values() if isinstance(value, Code)]
        return [*super().user_code(), *own]

    def may_harm_its_process(self) -> bool:
        memory = self.policy.memory(self.setting.cell_size(self.traces))
        is_large = memory.per_episode + memory.per_batch > _MAX_SAFE_BYTES
        return is_large or super().may_harm_its_process()

    @property
    def kind(self) -> str:
        return self.policy.kind

    @property
    def steps(self) -> int:
        return self.setting.summary.max_requests

    @property
    def one_at_a_time(self) -> bool:
        # In a batch of a log's episodes, the later ones would show a user's class the future.
        return isinstance(self.policy, PythonSpec) and self.setting.arrivals.is_log

    @property
    def solves_lps_on_cbc(self) -> bool:
        return self.policy.solves_lps(self.traces) and self.setting.summary.policy_solver == "cbc"

    def episode_bytes(self) -> float:
        problem = self.setting.problem
        size = self.setting.cell_size(self.traces)
        policy = _POLICY_MARGIN * self.policy.memory(size).per_episode + plan_bytes(problem)
        stock_record = _RECORD_BYTES * MAX_RECORDED_PERIODS * (len(problem.capacity) + 1)
        return super().episode_bytes() + self._history_bytes(size) + policy + stock_record

    def _history_bytes(self, size: CellSize) -> float:
        if not self.policy.solves_lps(self.traces):
            return 0
        counts = _PERIOD_BYTES * self.setting.problem.horizon
        traces = (self._type_bytes + _TRACE_REQUEST_BYTES) * size.history_requests
        # Up to an episode's length, drawing the traces takes no more than drawing the episode.
        beyond_episode = max(0, size.history_requests - self.setting.summary.max_requests)
        drawing = self._type_bytes * beyond_episode
        sample = 0 if size.exact else sample_bytes(size)
        return counts + traces + drawing + sample


def sample_bytes(size: CellSize) -> float:
    """Estimate the memory that `History.sample` takes."""
    request_bytes = _SAMPLED_REQUEST_BYTES + _SAMPLED_ENTRY_BYTES * column_entries(size.problem)
    return size.sample_size * request_bytes

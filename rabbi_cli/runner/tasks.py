"""A task is plain data, and one function runs it: in this process, in a worker or on Dask."""

import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np

from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.streams import Role
from rabbi_cli.policies.base import EpisodeError, PolicySpec
from rabbi_cli.relaxations.cost import static_seconds, timed_seconds
from rabbi_cli.results.store import Arrays
from rabbi_cli.runner.hashing import content_hash
from rabbi_cli.simulation.episodes import Watcher, play
from rabbi_cli.simulation.hindsight import fluid, hindsight
from rabbi_cli.simulation.probes import Probes
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import Failure, RunError

_BATCH_BYTES, _BATCH_EPISODES = 512 * 2**20, 1000
_STEP_SECONDS, _REQUEST_SECONDS = 1e-4, 3e-7


@dataclass(frozen=True, eq=False)
class Task:
    """A range of episodes: a policy's play of them or, without a policy, their hindsight.

    A task without episodes works out the setting's fluid bound.
    """

    setting: Setting
    episodes: range
    policy: PolicySpec | None = None
    traces: float = 0

    @cached_property
    def key(self) -> str:
        return content_hash(self, self.setting.solver)

    @cached_property
    def seconds(self) -> float:
        """A rough guess, for the order of work and the progress bar."""
        return 0.01 + _fixed_seconds(self) + len(self.episodes) * _episode_seconds(self)


def split(
    setting: Setting, episodes: range, policy: PolicySpec | None = None, traces: float = 0
) -> Iterator[Task]:
    """Tasks of a few seconds each that fit in memory.

    The cuts depend on the cell alone, so that a run can be resumed with other workers or more
    episodes.
    """
    whole = Task(setting, episodes, policy, policy.traces_used(traces) if policy else 0)
    # A task on CBC starts with an empty cache of bases, and needs time to earn that back.
    caching = policy and setting.solver == "cbc" and not setting.problem.reusable
    wanted = max(12 if caching else 1.5, 4 * _fixed_seconds(whole))
    sizes = (
        wanted / _episode_seconds(whole),
        _BATCH_BYTES / _episode_bytes(whole),
        _BATCH_EPISODES,
    )
    size = max(1, int(min(sizes)))
    for first in range(0, len(episodes), size):
        yield Task(setting, episodes[first : first + size], policy, whole.traces)


def _fixed_seconds(task: Task) -> float:
    return _STEP_SECONDS * task.setting.most_requests() if task.policy else 0.0


def _episode_seconds(task: Task) -> float:
    setting, requests = task.setting, task.setting.most_requests()
    drawing = 1e-5 + 5e-8 * (requests + setting.history_requests(task.traces))
    if task.policy is not None:
        deciding = task.policy.cost(setting.cell_size(task.traces)).seconds
        return drawing + _REQUEST_SECONDS * requests + deciding
    if setting.benchmark == "integer":
        # Large integer programs get a task each, so that each one is kept and shows as progress.
        return drawing + 0.1 * max(1, setting.problem.amounts.size / 100)
    if setting.problem.reusable:
        return drawing + 10 * timed_seconds(setting.problem, setting.solver, requests)
    return drawing + 5 * static_seconds(setting.problem, setting.solver)


def _episode_bytes(task: Task) -> float:
    setting, problem = task.setting, task.setting.problem
    index = np.min_scalar_type(len(problem.types)).itemsize
    online = (4 + index) * setting.most_requests()
    history = 4 * problem.horizon + (index + 2) * setting.history_requests(task.traces)
    drawing = 2 * index * max(setting.most_requests(), setting.history_requests(task.traces))
    requests = 64 * (len(problem.reward) + len(problem.types) + len(problem.capacity))
    returns = 8 * Inventory.ring_size(problem) * len(problem.capacity)
    own = task.policy.cost(setting.cell_size(task.traces)).bytes if task.policy else 0
    return online + (history if task.traces else 0) + drawing / 2 + requests + returns + 1.5 * own


def execute(task: Task, watch: Watcher | None = None) -> Arrays | Failure:
    """Run a task. `watch` is told of each step."""
    if task.setting.solver == "cbc":
        # Importing PuLP keeps the frames of its importer alive, so do it before they hold tables.
        import_module("rabbi_cli.solvers.cbc")
    started = time.perf_counter()
    try:
        arrays = _benchmarks(task) if task.policy is None else _play(task, task.policy, watch)
    except EpisodeError as error:
        return Failure(str(error), task.episodes[error.episode])
    except (RunError, MemoryError, OSError) as error:
        return Failure(str(error) or "out of memory")
    except Exception:
        return Failure(traceback.format_exc().rstrip())
    return arrays | {"seconds": np.array([time.perf_counter() - started])}


def _benchmarks(task: Task) -> Arrays:
    if not task.episodes:
        return {"fluid": np.array([fluid(task.setting)])}
    online = task.setting.online(task.episodes)
    return {"requests": online.lengths * 1.0, "hindsight": hindsight(task.setting, online)}


def _play(task: Task, spec: PolicySpec, watch: Watcher | None) -> Arrays:
    setting, problem = task.setting, task.setting.problem
    policy = spec.start(setting.context(task.episodes, task.traces, explain=watch is not None))
    online, probes = setting.online(task.episodes), None
    if problem.hidden is not None:
        probes = Probes(
            problem, online, setting.streams(task.episodes, Role.HIDDEN), setting.solver
        )
    reward, served = play(problem, online, policy, probes, watch)
    control_variate = 0 * reward if probes is None else probes.control_variate
    return {"reward": reward, "served": served * 1.0, "control_variate": control_variate}

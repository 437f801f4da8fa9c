"""A task is a batch of one job's episodes. `execute` runs it, in whichever process."""

import time
import traceback
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module

import numpy as np

from rabbi_cli.arrivals.function import forget_large_sample
from rabbi_cli.runner.batch_sizes import Stopwatch, TooSlowError
from rabbi_cli.runner.jobs import Job
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.support.errors import EpisodeError, Failure, RunError
from rabbi_cli.user_code.importer import forget_imports

#: How long to look for the episode that made a whole batch fail.
_SEARCH_SECONDS = 10

TaskResult = Arrays | Failure | TooSlowError


@dataclass(frozen=True, eq=False)
class Task:
    job: Job
    episodes: range
    #: Whether the job's speed is unknown, in which case the task may be abandoned as too slow.
    trial: bool = False
    #: The same for the tasks of one run, so that a process can tell when another run begins.
    run_id: str = ""


def execute(task: Task) -> TaskResult:
    """Run a task. The result has the job's arrays, and `seconds`, the mean time per episode."""
    _begin_run(task.run_id)
    if task.job.setting.solver == "cbc":
        # Importing PuLP keeps the importer's stack frames alive, so import it before those frames
        # hold large arrays.
        import_module("rabbi_cli.solvers.cbc")
    started, count = time.perf_counter(), len(task.episodes)
    try:
        arrays = task.job.run(task.episodes, Stopwatch() if task.trial else None)
    except TooSlowError as error:
        return TooSlowError(error.seconds)
    except Exception as error:
        failure, in_an_episode = failure_of(error, task.episodes), isinstance(error, EpisodeError)
    else:
        return arrays | {"seconds": np.full(count, (time.perf_counter() - started) / count)}
    if in_an_episode and failure.episode is None:
        return _first_failure(task) or failure
    return failure


@lru_cache(maxsize=1)
def _begin_run(run_id: str) -> None:
    """Forget what a user's code has read, since a notebook or a Dask worker outlives a run."""
    forget_imports()
    forget_large_sample()


def failure_of(error: Exception, episodes: range) -> Failure:
    if isinstance(error, EpisodeError):
        index = 0 if len(episodes) == 1 else error.batch_index
        return Failure(str(error), None if index is None else episodes[index])
    if isinstance(error, RunError | MemoryError | OSError):
        return Failure(str(error) or "out of memory")
    return Failure("".join(traceback.format_exception(error)).rstrip())


def _first_failure(task: Task) -> Failure | None:
    """Run the episodes one at a time, and return the first failure."""
    deadline = time.monotonic() + _SEARCH_SECONDS
    for episode in task.episodes:
        result = execute(replace(task, episodes=range(episode, episode + 1), trial=True))
        if isinstance(result, Failure):
            return result
        if time.monotonic() > deadline:
            break
    return None

"""A task is a batch of one job's episodes. `execute` runs it, in whichever process."""

import time
import traceback
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rabbi_cli.arrivals.function import forget_large_sample
from rabbi_cli.runner.batch_sizes import Stopwatch, TooSlowError
from rabbi_cli.runner.jobs import Job
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.support.errors import EpisodeError, Failure, RunError
from rabbi_cli.user_code.importer import forget_imports

#: How long to look for the episode that made a whole batch fail.
_SEARCH_SECONDS = 10

#: How a task ends: with its results, with a failure, or abandoned as too slow.
TaskResult = Arrays | Failure | TooSlowError


@dataclass(frozen=True, eq=False)
class Task:
    """Some episodes of a job, with all the data that another process needs to compute them."""

    job: Job
    episodes: range
    #: Whether the job's speed is unknown, in which case the task may be abandoned as too slow.
    trial: bool = False
    #: The same for the tasks of one run, so that a process can tell when another run begins.
    run_id: str = ""


def execute(task: Task) -> TaskResult:
    """Run a task. The result has the job's arrays, and `seconds`, the mean time per episode."""
    _begin_run(task.run_id)
    try:
        return _timed_arrays(task)
    except TooSlowError as error:
        # A new error has no traceback, which would keep the batch's arrays alive.
        return TooSlowError(error.seconds)
    except EpisodeError as error:
        failure = failure_of(error, task.episodes)
    except Exception as error:
        return failure_of(error, task.episodes)

    if failure.episode is None:
        return _first_failure(task) or failure
    return failure


def failure_of(error: Exception, episodes: range) -> Failure:
    """Describe an error in a batch. Only an error that isn't expected gets a traceback."""
    if isinstance(error, EpisodeError):
        if len(episodes) == 1:
            return Failure(str(error), episodes[0])
        if error.batch_index is None:
            return Failure(str(error))
        return Failure(str(error), episodes[error.batch_index])
    if isinstance(error, RunError | MemoryError | OSError):
        return Failure(str(error) or "out of memory")
    return Failure("".join(traceback.format_exception(error)).rstrip())


@lru_cache(maxsize=1)
def _begin_run(run_id: str) -> None:
    """Forget what a user's code has read, since a notebook or a Dask worker outlives a run.

    Because of the cache, this happens only when `run_id` changes.
    """
    forget_imports()
    forget_large_sample()


def _timed_arrays(task: Task) -> Arrays:
    started = time.perf_counter()
    stopwatch = Stopwatch() if task.trial else None
    arrays = task.job.run(task.episodes, stopwatch)
    episode_seconds = (time.perf_counter() - started) / len(task.episodes)
    return arrays | {"seconds": np.full(len(task.episodes), episode_seconds)}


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

"""Run tasks on a dask.distributed cluster.

Each task includes its data, so workers need no shared disk. Dask hangs when its scheduler or a
worker can't unpickle a message, and a worker crashes on the bytecode of another Python version.
Tasks are therefore sent as bytes, with the source text of `cluster_worker.py`, which checks the
worker before it unpickles anything.
"""

import inspect
import pickle
import time
from contextlib import suppress
from uuid import uuid4

import cloudpickle

from rabbi_cli.runner.executors import cluster_worker
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.hashing import program_hash, versions
from rabbi_cli.runner.tasks import Task, TaskResult, execute
from rabbi_cli.support.errors import Failure, InputError, RunError
from rabbi_cli.support.log import notify

#: How long to wait for the scheduler when connecting, and when closing.
_CONNECT_SECONDS = 4
_CLOSE_SECONDS = 1
#: How often to ask the scheduler for its number of threads, since workers may come and go.
_RECOUNT_SECONDS = 5
#: One task is queued behind each running task, so that no thread idles while a result is sent.
_TASKS_PER_THREAD = 2
#: The expression that a worker evaluates. It defines `run_task` from its source, and calls it.
_RUN_TASK = "exec(source, globals()) or run_task(*arguments)"
#: How many digits of the code's hash are compared, and shown if they differ.
_HASH_DIGITS = 12


class ClusterExecutor(Executor):
    """Dask reassigns a dead worker's tasks, and gives up on a task that kills several workers."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, as_completed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: install rabbi with its extra, as in "
                "`pip install '.[dask]'`"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            cause = f"no Dask scheduler answers ({error})"
            raise InputError(f"--scheduler {address}: {cause}") from None
        self._finishing = as_completed(loop=self._client.loop)
        self._source = inspect.getsource(cluster_worker)
        #: Each unfinished task, by its key in Dask.
        self._running: dict[str, Task] = {}
        self._count_threads()
        if not self._threads:
            notify(f"The scheduler at {address} has no workers yet; waiting.")

    @property
    def slots(self) -> int:
        return _TASKS_PER_THREAD * max(1, self._threads)

    def submit(self, task: Task) -> None:
        solver = task.job.setting.solver
        expected = pickle.dumps(_installation(solver))
        arguments = [cluster_worker.python_version(), solver, expected, cloudpickle.dumps(task)]
        names = {"source": self._source, "arguments": arguments}

        key = f"rabbi-{uuid4().hex}"
        self._running[key] = task
        self._finishing.add(self._client.submit(eval, _RUN_TASK, names, key=key))

    def wait(self) -> tuple[Task, TaskResult]:
        future = next(self._finishing)
        task = self._running.pop(future.key)
        try:
            answer = future.result()
        except Exception as error:
            return task, Failure(f"the cluster lost the task: {type(error).__name__}: {error}")
        finally:
            future.release()
        if isinstance(answer, str):
            advice = "Install the same Python, rabbi and libraries on every worker."
            raise RunError(f"{answer}. {advice}")

        if not self._threads or time.monotonic() > self._next_count:
            with suppress(TimeoutError, OSError):
                self._count_threads()
        return task, pickle.loads(answer)

    def close(self) -> None:
        with suppress(TimeoutError, OSError):
            self._client.close(timeout=_CLOSE_SECONDS)

    def _count_threads(self) -> None:
        self._threads: int = sum(self._client.nthreads().values())
        self._next_count = time.monotonic() + _RECOUNT_SECONDS


def installation_differences(solver: str, expected: bytes) -> list[str]:
    """On a worker, say how its code and libraries differ from those that the client pickled."""
    installed = _installation(solver)
    return [
        f"{name} {installed.get(name)} instead of {version}"
        for name, version in pickle.loads(expected).items()
        if installed.get(name) != version
    ]


def execute_pickled(task: bytes) -> bytes:
    """On a worker, run a pickled task, and return its pickled result."""
    return pickle.dumps(execute(pickle.loads(task)))


def _installation(solver: str) -> dict[str, str]:
    return {"rabbi's code": program_hash().hex()[:_HASH_DIGITS]} | versions([solver])

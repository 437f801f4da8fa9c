"""Run tasks on a dask.distributed cluster.

Each task includes its data, so workers need no shared disk. Dask hangs when its scheduler or a
worker can't unpickle a message, and a worker crashes on the bytecode of another Python version.
Tasks are therefore sent as bytes, with the source text of `on_worker.py`, which checks the worker
before it unpickles anything.
"""

import inspect
import pickle
import time
from contextlib import suppress
from uuid import uuid4

import cloudpickle

from rabbi_cli.runner.executors import on_worker
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.hashing import program_hash, versions
from rabbi_cli.runner.tasks import Task, TaskResult, execute
from rabbi_cli.support.errors import Failure, InputError, RunError
from rabbi_cli.support.log import notify

#: How long to wait for the scheduler, and how often to ask it for its number of threads.
_CONNECT_SECONDS, _RECOUNT_SECONDS = 4, 5
#: One task is queued behind each running task, so that no thread idles while a result is sent.
_TASKS_PER_THREAD = 2
#: The expression that a worker evaluates. It defines `run_task` from its source, and calls it.
_RUN_TASK = "exec(source, globals()) or run_task(*arguments)"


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
        self._source = inspect.getsource(on_worker)
        self._running: dict[str, Task] = {}
        self._count_threads()
        if not self._threads:
            message = f"The scheduler at {address} has no workers yet; waiting."
            notify(message)

    @property
    def slots(self) -> int:
        return _TASKS_PER_THREAD * max(1, self._threads)

    def submit(self, task: Task) -> None:
        key, solver = f"rabbi-{uuid4().hex}", task.job.setting.solver
        self._running[key] = task
        expected = pickle.dumps(_installation(solver))
        arguments = [on_worker.python_version(), solver, expected, cloudpickle.dumps(task)]
        names = {"source": self._source, "arguments": arguments}
        self._finishing.add(self._client.submit(eval, _RUN_TASK, names, key=key))

    def wait(self) -> tuple[Task, TaskResult]:
        future = next(self._finishing)
        try:
            answer = future.result()
        except Exception as error:
            cause = f"the cluster lost the task: {type(error).__name__}: {error}"
            answer = pickle.dumps(Failure(cause))
        future.release()
        if isinstance(answer, str):
            raise RunError(
                f"{answer}. Install the same Python, rabbi and libraries on every worker."
            )
        if not self._threads or time.monotonic() > self._counted + _RECOUNT_SECONDS:
            with suppress(TimeoutError, OSError):
                self._count_threads()
        return self._running.pop(future.key), pickle.loads(answer)

    def close(self) -> None:
        with suppress(TimeoutError, OSError):
            self._client.close(timeout=1)

    def _count_threads(self) -> None:
        self._threads: int = sum(self._client.nthreads().values())
        self._counted = time.monotonic()


def execute_if_same(solver: str, expected: bytes, task: bytes) -> bytes | str:
    """Run a task on a worker, unless the worker's code or libraries differ from the client's."""
    installed = _installation(solver)
    if differences := [
        f"{name} {installed.get(name)} instead of {version}"
        for name, version in pickle.loads(expected).items()
        if installed.get(name) != version
    ]:
        return f"has {', '.join(differences)}"
    return pickle.dumps(execute(pickle.loads(task)))


def _installation(solver: str) -> dict[str, str]:
    return {"rabbi's code": program_hash().hex()[:12]} | versions([solver])

"""Tasks on a dask.distributed cluster. Each carries its data, so workers need no shared disk.

Dask hangs when its scheduler or a worker can't unpickle a message. So tasks travel as bytes, with
a function that needs only the standard library until it has found rabbi on the worker.
"""

import logging
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any
from uuid import uuid4

import cloudpickle

from rabbi_cli.runner.executors import Executor, Finished
from rabbi_cli.runner.hashing import program_hash, versions
from rabbi_cli.runner.tasks import Task, execute
from rabbi_cli.support.errors import Failure, InputError, RunError

_CONNECT_SECONDS, _IN_FLIGHT = 4, 2000


@contextmanager
def open_cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install rabbi with its extra, as in `pip install '.[dask]'`"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error})") from None
    if not client.nthreads():
        logging.getLogger("rabbi").warning(
            f"The scheduler at {address} has no workers yet; waiting."
        )
    try:
        yield lambda tasks: _run_on(client, tasks)
    finally:
        with suppress(TimeoutError, OSError):
            client.close(timeout=1)


def _run_on(client: Any, tasks: Sequence[Task]) -> Finished:
    """The scheduler hands a dead worker's tasks on, and gives up on one that kills several."""
    from distributed import as_completed

    waiting, running, finishing = iter(tasks), {}, as_completed(loop=client.loop)
    on_worker = _worker_function()

    def submit(count: int) -> None:
        for task in islice(waiting, count):
            key = f"rabbi-{uuid4().hex}"
            running[key] = task
            expected = pickle.dumps(_installation(task.setting.solver))
            message = (task.setting.solver, expected, cloudpickle.dumps(task))
            finishing.add(client.submit(on_worker, *message, key=key))

    submit(_IN_FLIGHT)
    for future in finishing:
        try:
            answer = future.result()
        except Exception as error:
            answer = pickle.dumps(Failure(f"the cluster lost it: {type(error).__name__}: {error}"))
        future.release()
        if isinstance(answer, str):
            raise RunError(f"{answer}. Install the same rabbi and libraries on every worker.")
        yield running.pop(future.key), pickle.loads(answer)
        submit(1)


def _worker_function() -> Callable[[str, bytes, bytes], bytes | str]:
    """A nested function is pickled by value, so a worker without rabbi can still run it."""

    def on_worker(solver: str, expected: bytes, task: bytes) -> bytes | str:
        """The task's pickled answer, or why this worker can't be used."""
        from distributed import get_worker

        worker = get_worker()
        name = worker.address + (f" ({worker.name})" if worker.name != worker.address else "")
        try:
            from rabbi_cli.runner.cluster import execute_if_same

            answer = execute_if_same(solver, expected, task)
        except Exception as error:
            answer = f"can't run this version of rabbi ({type(error).__name__}: {error})"
        return f"the Dask worker {name} {answer}" if isinstance(answer, str) else answer

    return on_worker


def execute_if_same(solver: str, expected: bytes, task: bytes) -> bytes | str:
    """Run a task on a worker, unless its numbers could differ from the client's."""
    own = _installation(solver)
    if differences := [
        f"{name} {own.get(name)} instead of {version}"
        for name, version in pickle.loads(expected).items()
        if own.get(name) != version
    ]:
        return f"has {', '.join(differences)}"
    return pickle.dumps(execute(pickle.loads(task)))


def _installation(solver: str) -> dict[str, str]:
    return {"rabbi's code": program_hash().hex()[:12]} | versions([solver])

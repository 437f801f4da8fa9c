"""Tasks on a dask.distributed cluster. Each carries its data, so workers need no shared disk."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any
from uuid import uuid4

from rabbi_cli.errors import Failure, InputError
from rabbi_cli.results.store import Arrays
from rabbi_cli.runner.executors import Executor, Finished
from rabbi_cli.runner.hashing import program_hash
from rabbi_cli.runner.tasks import Task, execute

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

    def submit(count: int) -> None:
        for task in islice(waiting, count):
            key = f"rabbi-{uuid4().hex}"
            running[key] = task
            finishing.add(client.submit(_execute, _Sealed(task), program_hash(), key=key))

    submit(_IN_FLIGHT)
    for future in finishing:
        try:
            answer = future.result()
        except Exception as error:
            answer = Failure(f"the cluster lost it: {type(error).__name__}: {error}")
        future.release()
        yield running.pop(future.key), answer
        submit(1)


class _Sealed:
    """Keeps Dask from looking inside a task for graphs of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _execute(sealed: _Sealed, program: bytes) -> Arrays | Failure:
    if program != program_hash():
        return Failure("the Dask worker has another version of rabbi than this machine")
    return execute(sealed.task)

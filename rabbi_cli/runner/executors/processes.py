"""Run tasks in worker processes on this machine, using loky.

Each worker has its own loky executor. When a worker dies, loky fails every task of its executor, so
with one executor per worker only the task that was running there fails.
"""

from __future__ import annotations

import gc
import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import cloudpickle
from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.backend import get_context

from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.solvers.cbc import clear_scratch
from rabbi_cli.support.errors import Failure
from rabbi_cli.support.log import COMPILING_LOGGER, announce_compiling
from rabbi_cli.support.processes import is_alive, stop_children
from rabbi_cli.support.startup import defer_unused_imports, tune_interpreter

if TYPE_CHECKING:
    from rabbi_cli.runner.tasks import Task, TaskResult

_ENVIRONMENT = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # A user's `random.py` in the working folder must not be imported while a worker starts.
    "PYTHONSAFEPATH": "1",
    # Loky would mistake a large batch for a memory leak, and restart its worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
}
#: How often a wait wakes up, because Ctrl-C can't interrupt a wait on Windows.
_POLL_SECONDS = 0.2
#: The longest wait for a thread that feeds a worker's queue, once the worker is gone.
_FEEDER_SECONDS = 1.0


class ProcessExecutor(Executor):
    """One worker starts at once, and the others when they are needed."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._other_threads = set(threading.enumerate())
        self._workers: list[Any] = []
        self._running: dict[Future[TaskResult], tuple[Any, Task]] = {}
        #: A worker releases this when it compiles, so that only the parent notifies the user, once.
        self._compiling = get_context().Semaphore(0)
        self._idle = [self._new_worker()]

    @property
    def slots(self) -> int:
        return self._slots

    def submit(self, task: Task) -> None:
        # Loky would pickle the task in another thread, while this thread may be filling one of its
        # cached properties.
        content = cloudpickle.dumps(task)
        worker = self._idle.pop() if self._idle else self._new_worker()
        try:
            future = worker.submit(_execute, content)
        except BrokenProcessPool:
            # The worker died while it was idle.
            future = (worker := self._new_worker()).submit(_execute, content)
        self._running[future] = worker, task

    def wait(self) -> tuple[Task, TaskResult]:
        done: set[Future[TaskResult]] = set()
        while not done:
            done = wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done
            if self._compiling.acquire(False):
                announce_compiling()
        worker, task = self._running.pop(future := done.pop())
        self._idle.append(worker)
        try:
            return task, future.result()
        except BrokenProcessPool as error:
            return task, Failure(_cause_of_death(error))

    def close(self) -> None:
        for worker in self._workers:
            worker.shutdown(kill_workers=True)
        # Loky doesn't join its feeder threads, and warns of a leak if Python exits while one of
        # them is ending.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_SECONDS)
        clear_scratch()

    def _new_worker(self) -> Any:
        arguments = os.getpid(), os.environ.get("PYTHONSAFEPATH", ""), self._compiling
        worker = ProcessPoolExecutor(1, initializer=_start, initargs=arguments, env=_ENVIRONMENT)
        self._workers.append(worker)
        with _interrupts_blocked():
            worker.submit(_warm_up)
        return worker


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Block Ctrl-C in processes that start inside this context, since the parent handles it."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the resource tracker unblocks interrupts, so start it before loky does.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cause_of_death(error: Exception) -> str:
    if error.__cause__ is not None:
        return f"its result couldn't be read: {str(error.__cause__).strip()}"
    how = match[1] if (match := re.search(r"\{(\w+\(-?\d+\))\}", str(error))) else "cause unknown"
    return f"its worker process died ({how}), perhaps for lack of memory"


def _start(parent: int, safe_path: str, compiling: Any) -> None:
    """Initialise a worker process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_interpreter()
    defer_unused_imports()
    # The filter returns None, so the message isn't shown here.
    logging.getLogger(COMPILING_LOGGER).addFilter(lambda _: compiling.release())
    # Programs that a policy starts get the user's own value.
    os.environ["PYTHONSAFEPATH"] = safe_path
    # What a user's policy prints goes to standard error.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()


def _exit_with(parent: int) -> None:
    """Exit when the parent has ended, even if it was killed."""
    while is_alive(parent):
        time.sleep(_POLL_SECONDS)
    try:
        stop_children(os.getpid())
    finally:
        os._exit(1)


def _warm_up() -> None:
    import rabbi_cli.runner.tasks  # noqa: F401

    # Loky collects garbage after the first call. Freezing lets it skip the imported modules.
    gc.freeze()


def _execute(content: bytes) -> TaskResult:
    from rabbi_cli.runner.tasks import execute

    try:
        task = cloudpickle.loads(content)
    except Exception as error:
        return Failure(f"a worker process couldn't load the task: {error!r}")
    try:
        return execute(task)
    finally:
        sys.stdout.flush()

"""Run tasks in worker processes on this machine.

Loky starts the processes, so that a script needs no main guard. Its pool can't do the rest: when a
worker dies, a pool fails all its tasks, and doesn't say whose worker it was or how it ended. So
each worker has a pipe of its own. See `test_a_dead_worker_is_an_error_that_names_its_cell`.
"""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import connection, resource_tracker

import cloudpickle
from loky.backend import get_context

from rabbi_cli.runner.executors.process_worker import Message, serve
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.tasks import Task, TaskResult
from rabbi_cli.solvers.cbc import clear_scratch
from rabbi_cli.support.errors import Failure
from rabbi_cli.support.log import announce_compiling
from rabbi_cli.support.processes import stop_process_tree

#: A worker has one core, so its libraries start no threads.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
#: A user's `random.py` in the working folder must not be imported while a worker starts.
_SAFE_PATH = {"PYTHONSAFEPATH": "1"}
#: How often a wait wakes up, because Ctrl-C can't interrupt a wait on Windows.
_POLL_SECONDS = 0.2
#: How long a worker whose pipe has closed may take to exit.
_EXIT_SECONDS = 2
#: Windows can wait for about this many pipes at once. Any others are read when the wait wakes up.
_MAX_WAITED_PIPES = 60 if sys.platform == "win32" else None


class ProcessExecutor(Executor):
    """Starts a worker for each task that finds none idle."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._workers: list[_Worker] = []
        #: The task of each busy worker.
        self._running: dict[_Worker, Task] = {}

    @property
    def slots(self) -> int:
        return self._slots

    def submit(self, task: Task) -> None:
        worker = self._idle_worker()
        worker.give(cloudpickle.dumps(task))
        self._running[worker] = task

    def wait(self) -> tuple[Task, TaskResult]:
        while True:
            pipes = [worker.pipe for worker in self._running]
            connection.wait(pipes[:_MAX_WAITED_PIPES], _POLL_SECONDS)
            for worker in list(self._running):
                result = worker.result()
                if result is not None:
                    return self._running.pop(worker), result

    def close(self) -> None:
        try:
            self._stop_workers()
        finally:
            # A second Ctrl-C may have spared some, and Python would wait for them at its exit.
            self._stop_workers()
        clear_scratch()

    def _stop_workers(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _idle_worker(self) -> "_Worker":
        for worker in self._workers:
            if worker not in self._running and worker.is_alive():
                return worker
        worker = _Worker()
        self._workers.append(worker)
        # Ctrl-C interrupts only the main thread, so it can't leave the worker half started.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(worker.start).result()
        return worker


class _Worker:
    """A worker process, as its parent sees it. It runs one task at a time."""

    def __init__(self) -> None:
        self.pipe, self._workers_end = connection.Pipe()
        arguments = (self._workers_end, os.getpid(), os.environ.get("PYTHONSAFEPATH", ""))
        self._process = get_context("loky").Process(
            target=serve, args=arguments, env=_ONE_THREAD | _SAFE_PATH
        )
        self._is_ready = False
        #: The pickled task that has yet to be sent.
        self._task = b""

    def start(self) -> None:
        """Start the process. This blocks Ctrl-C in the calling thread, and so in the process."""
        if sys.platform != "win32":
            # Starting the resource tracker unblocks Ctrl-C, so start it before loky does.
            resource_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self._process.start()
        self._workers_end.close()

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def give(self, pickled_task: bytes) -> None:
        """Send a task now or, so that the parent needn't wait, once the worker is ready to read."""
        self._task = pickled_task
        if self._is_ready:
            self._send_task()

    def result(self) -> TaskResult | None:
        """Read what the worker has sent. Return its task's result, or None if there is none yet."""
        was_alive = self.is_alive()
        try:
            while self.pipe.poll():
                message = self.pipe.recv()
                if message is Message.READY:
                    self._is_ready = True
                    self._send_task()
                elif message is Message.COMPILING:
                    announce_compiling()
                else:
                    return message
        except (EOFError, OSError):
            return self._death()
        # A program that the worker started may keep the pipe open after the worker's death.
        return None if was_alive else self._death()

    def stop(self) -> None:
        """Kill the worker, and any programs that it has started."""
        if self.is_alive():
            stop_process_tree(self._process.pid)
            self._process.join()
        self.pipe.close()

    def _send_task(self) -> None:
        # If the worker has died, `result` will say so.
        with suppress(OSError):
            self.pipe.send_bytes(self._task)
        self._task = b""

    def _death(self) -> Failure:
        self._process.join(_EXIT_SECONDS)
        how = _describe_exit(self._process.exitcode)
        return Failure(f"its worker process died ({how}), perhaps for lack of memory")


def _describe_exit(code: int | None) -> str:
    """Name a process's exit code. A negative one is the number of the signal that ended it."""
    if code is None:
        return "cause unknown"
    if code >= 0:
        return f"EXIT({code})"
    try:
        return f"{signal.Signals(-code).name}({code})"
    except ValueError:
        return f"UNKNOWN({code})"

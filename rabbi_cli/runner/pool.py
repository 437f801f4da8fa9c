"""Worker processes on this machine.

Each is a new interpreter that runs `worker.py`: nothing is forked, and the caller's script is never
imported again, so it needs no `__main__` guard. A worker ends when its pipe closes, and so never
outlives its parent.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Self

import cloudpickle

from rabbi_cli.runner.executors import Finished
from rabbi_cli.support.errors import Failure
from rabbi_cli.support.processes import stop_process_tree

if TYPE_CHECKING:
    from rabbi_cli.results.store import Arrays
    from rabbi_cli.runner.tasks import Task

_ONE_THREAD = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
    + ["VECLIB_MAXIMUM_THREADS"],
    "1",
)
#: Ctrl-C reaches the whole group of processes, and is the parent's to handle.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:];"
    "from rabbi_cli.runner.worker import serve; serve()"
)


class _Worker:
    def __init__(self, answers: SimpleQueue[tuple[_Worker, Arrays | Failure]]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        self._listener = threading.Thread(target=self._listen, args=[answers], daemon=True)
        self._listener.start()

    def send(self, task: Task) -> None:
        assert self.process.stdin is not None
        # If the worker has died, its listener says so.
        with suppress(OSError):
            pickle.dump(cloudpickle.dumps(task), self.process.stdin)
            self.process.stdin.flush()

    def stop(self) -> None:
        assert self.process.stdin is not None
        if self.process.poll() is None:
            stop_process_tree(self.process.pid)
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()

    def _listen(self, answers: SimpleQueue[tuple[_Worker, Arrays | Failure]]) -> None:
        assert self.process.stdout is not None
        with self.process.stdout, suppress(EOFError, pickle.UnpicklingError):
            while True:
                answers.put((self, pickle.load(self.process.stdout)))
        status = self.process.wait()
        how = f"signal {-status}, perhaps for lack of memory" if status < 0 else f"status {status}"
        answers.put((self, Failure(f"its worker process died ({how})")))


class Pool:
    """One worker starts at once, while the spec is still being read; the others when needed."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._answers: SimpleQueue[tuple[_Worker, Arrays | Failure]] = SimpleQueue()
        self._workers = [_Worker(self._answers)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.stop()

    def __call__(self, tasks: Sequence[Task]) -> Finished:
        while len(self._workers) < min(self._size, len(tasks)):
            self._workers.append(_Worker(self._answers))
        waiting, running = deque(tasks), {}

        def feed(worker: _Worker) -> None:
            if waiting:
                running[worker] = waiting.popleft()
                worker.send(running[worker])

        for worker in self._workers:
            feed(worker)
        while running:
            try:
                # A wait without end can't be interrupted on Windows.
                worker, answer = self._answers.get(timeout=0.2)
            except Empty:
                continue
            if worker not in running:
                self._workers.remove(worker)
                worker.stop()
                continue
            task = running.pop(worker)
            if not isinstance(answer, Failure):
                feed(worker)
            yield task, answer

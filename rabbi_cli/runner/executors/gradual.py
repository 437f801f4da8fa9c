"""Run tasks in this process at first, since a small run would end before a worker had started."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.tasks import Task, TaskResult

if TYPE_CHECKING:
    from rabbi_cli.runner.executors.processes import ProcessExecutor

#: Workers take over after this long, which is about twice the time that they take to start.
_INLINE_SECONDS = 1.5


class GradualExecutor(Executor):
    """Switches to worker processes after a short time, unless only one worker is allowed."""

    def __init__(self, workers: Callable[[], int]) -> None:
        self._workers, self._seconds = workers, 0.0
        self._inline = InlineExecutor()
        self._processes: ProcessExecutor | None = None

    @property
    def slots(self) -> int:
        return (self._processes or self._inline).slots

    def max_slots(self) -> int:
        return self._workers()

    def submit(self, task: Task) -> None:
        (self._processes or self._inline).submit(task)

    def wait(self) -> tuple[Task, TaskResult]:
        if self._processes is not None:
            return self._processes.wait()
        started, finished = time.monotonic(), self._inline.wait()
        self._seconds += time.monotonic() - started
        if self._seconds > _INLINE_SECONDS and (workers := self._workers()) > 1:
            from rabbi_cli.runner.executors.processes import ProcessExecutor

            self._processes = ProcessExecutor(workers)
        return finished

    def close(self) -> None:
        if self._processes is not None:
            self._processes.close()

"""Run tasks in this process."""

from rabbi_cli.runner import tasks
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.tasks import Task, TaskResult


class InlineExecutor(Executor):
    """Holds one task, and runs it when it is waited for."""

    @property
    def slots(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        self._task = task

    def wait(self) -> tuple[Task, TaskResult]:
        return self._task, tasks.execute(self._task)

"""The interface of an executor."""

from abc import ABC, abstractmethod

from rabbi_cli.runner.jobs import Work
from rabbi_cli.runner.tasks import Task, TaskResult


class Executor(ABC):
    """Runs tasks, several at once if it can."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks it can hold at once. This may change when a task ends."""

    def expect(self, work: Work) -> None:  # noqa: B027
        """Prepare for some work, before any of its tasks is submitted."""

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Take on a task, for which there must be a free slot."""

    @abstractmethod
    def wait(self) -> tuple[Task, TaskResult]:
        """Wait for the next task to end, and return it with its result."""

    def close(self) -> None:  # noqa: B027
        """Give up any unfinished tasks, and free what the executor holds."""

"""The interface of an executor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from rabbi_cli.runner.tasks import Task, TaskResult


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks it can hold at once."""

    def submit(self, task: Task) -> None: ...

    def wait(self) -> tuple[Task, TaskResult]:
        """Wait for the next task to finish, and return it with its result."""

    def max_slots(self) -> int:
        """The number of slots that the executor will have if the run lasts long enough."""
        return self.slots

"""What an executor does."""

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
        """The next task to finish, with its result."""

    def most_slots(self) -> int:
        """How many it will have, if the run goes on for long."""
        return self.slots

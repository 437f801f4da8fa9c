"""Who runs the tasks. This loads no numerical package, so that a worker can start beside us."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rabbi_cli.solvers.scratch import clear_scratch
from rabbi_cli.support.errors import Failure, InputError

if TYPE_CHECKING:
    from rabbi_cli.results.store import Arrays
    from rabbi_cli.runner.tasks import Task

Finished = Iterator[tuple["Task", "Arrays | Failure"]]
#: Yields each task with its answer, as they finish.
Executor = Callable[[Sequence["Task"]], Finished]


def inline(tasks: Sequence[Task]) -> Finished:
    from rabbi_cli.runner.tasks import execute

    return ((task, execute(task)) for task in tasks)


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    clear_scratch()
    if scheduler is not None:
        from rabbi_cli.runner.cluster import open_cluster

        with open_cluster(scheduler) as executor:
            yield executor
    elif workers is None:
        yield inline
    elif workers < 1:
        raise InputError(f"workers: expected at least 1, found {workers}")
    else:
        from rabbi_cli.runner.pool import Pool

        try:
            with Pool(workers) as executor:
                yield executor
        finally:
            clear_scratch()


def usable_cores() -> int:
    """The cores that this process may use, within a container's CPU quota."""
    from loky import cpu_count

    return int(cpu_count())

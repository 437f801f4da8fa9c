"""Who runs the tasks. Each executor yields them as they finish."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from rabbi_cli.errors import InputError
from rabbi_cli.lp.scratch import clear_scratch
from rabbi_cli.results.store import Arrays
from rabbi_cli.runner.tasks import Failure, Task, execute

Finished = Iterator[tuple[Task, Arrays | Failure]]


class Executor(Protocol):
    def __call__(self, tasks: Sequence[Task], /) -> Finished: ...


def inline(tasks: Sequence[Task]) -> Finished:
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
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1

"""The executor that a run asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.solvers.scratch import clear_scratch
from rabbi_cli.support.errors import InputError


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    clear_scratch()
    if scheduler is not None:
        from rabbi_cli.runner.executors.cluster import ClusterExecutor

        with closing(ClusterExecutor(scheduler)) as cluster:
            yield cluster
    elif workers is None:
        from rabbi_cli.runner.executors.inline import InlineExecutor

        yield InlineExecutor()
    elif workers < 1:
        raise InputError(f"workers: expected at least 1, found {workers}")
    else:
        from rabbi_cli.runner.executors.processes import ProcessExecutor

        with closing(ProcessExecutor(workers)) as processes:
            yield processes


def usable_cores() -> int:
    """The cores that this process may use, within a container's CPU quota."""
    from loky import cpu_count

    return int(cpu_count())

"""Open the executor that a run asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.solvers.cbc import clear_scratch
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.processes import orderly_termination


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Without workers or a scheduler, tasks run in this process."""
    clear_scratch()
    _check(workers)
    if scheduler is not None:
        from rabbi_cli.runner.executors.cluster import ClusterExecutor

        with orderly_termination(), closing(ClusterExecutor(scheduler)) as cluster:
            yield cluster
    elif workers is None:
        from rabbi_cli.runner.executors.inline import InlineExecutor

        yield InlineExecutor()
    else:
        from rabbi_cli.runner.executors.processes import ProcessExecutor

        with orderly_termination(), closing(ProcessExecutor(workers)) as processes:
            yield processes


@contextmanager
def open_for_command(
    workers: int | None, scheduler: str | None, start_workers: bool
) -> Iterator[Executor]:
    """Open an executor for a command, by default with one worker per core.

    Unless `start_workers` is set, tasks run in this process at first, and workers start later.
    """
    _check(workers)

    def count() -> int:
        return workers or usable_cores()

    if scheduler is not None or start_workers:
        with open_executor(count(), scheduler) as executor:
            yield executor
    else:
        from rabbi_cli.runner.executors.gradual import GradualExecutor

        clear_scratch()
        with orderly_termination(), closing(GradualExecutor(count)) as gradual:
            yield gradual


def _check(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers: expected at least 1, found {workers}")


def usable_cores() -> int:
    """The cores that this process may use, within a container's CPU quota."""
    from loky import cpu_count

    return int(cpu_count())

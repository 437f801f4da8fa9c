"""Open the executor that a run asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from loky import cpu_count

from rabbi_cli.runner.executors.cluster import ClusterExecutor
from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.executors.on_demand import OnDemandExecutor, StartParams
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.solvers.cbc import clear_scratch
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.processes import orderly_termination


@contextmanager
def open_executor(
    workers: int | None, scheduler: str | None, on_demand: bool = False
) -> Iterator[Executor]:
    """Open the executor for a Dask scheduler, for some workers, or else for this process.

    With `on_demand`, workers start only if the run needs them.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers: expected at least 1, found {workers}")
    clear_scratch()

    executor: Executor
    if scheduler is not None:
        executor = ClusterExecutor(scheduler)
    elif workers is None:
        # There are no processes to stop, so the caller's signals are left alone.
        yield InlineExecutor()
        return
    elif on_demand:
        executor = OnDemandExecutor(workers, StartParams())
    else:
        executor = ProcessExecutor(workers)
    with orderly_termination(), closing(executor):
        yield executor


def usable_cores() -> int:
    """Return the number of cores that this process may use, within a container's CPU quota."""
    return int(cpu_count())

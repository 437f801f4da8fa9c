"""Run a spec: resume from the work in the result folder, and write the tables."""

import os
import time
from contextlib import suppress
from pathlib import Path

from rabbi_cli.experiment.load import Spec, SpecLike, load_spec
from rabbi_cli.results.ownership import check_origin, open_store
from rabbi_cli.results.precision_notes import shortfall_lines
from rabbi_cli.results.results import Results, publish_results
from rabbi_cli.runner.collect import collect_results
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.executors.registry import open_executor
from rabbi_cli.runner.grid import Grid, check_solver, make_grid
from rabbi_cli.runner.notices import grid_lines, nothing_served_lines, scaling_lines
from rabbi_cli.runner.progress import Progress, ProgressCallback
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.runner.workload import Workload
from rabbi_cli.support.log import notify, warn

#: How often the tables of an unfinished run are written.
_CHECKPOINT_SECONDS = 30


def run(
    spec: SpecLike,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> Results:
    """Run every cell of a spec, as `rabbi run` does.

    Args:
        spec: A path, a dict or a `Spec`.
        out: The results go to the folder `out/<name>`, and finished work there is reused. Without
            it, nothing is written.
        workers: How many worker processes to use. By default, everything runs in this process.
        scheduler: The address of a Dask scheduler to run on.
        fresh: Whether to recompute everything instead of reusing finished work.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 3, "capacity": 2, "rewards": [5]},
        ...     "arrivals": {"kind": "iid", "probabilities": [1]},
        ...     "policies": ["greedy", "rabbi"],
        ... }
        >>> run(spec).regret[["policy", "reward", "regret"]]
           policy  reward  regret
        0  greedy      10       0
        1   rabbi      10       0
    """
    spec = load_spec(spec)
    grid = make_grid(spec)
    check_solver(spec)
    with open_executor(workers, scheduler) as executor:
        results = run_grid(spec, grid, out, executor, fresh)
    shortfalls = shortfall_lines(results.run)
    if shortfalls:
        warn("\n".join(shortfalls))
    return results


def check_folder(spec: Spec, out: Path) -> None:
    """Raise InputError if the spec's result folder belongs to another spec."""
    check_origin(out / spec.name, _file_of(spec), spec.as_yaml())


def run_grid(
    spec: Spec,
    grid: Grid,
    out: str | os.PathLike[str] | None,
    executor: Executor,
    fresh: bool,
    on_progress: ProgressCallback | None = None,
) -> Results:
    """Compute what a grid's result folder lacks, and write its tables.

    A run that fails or is interrupted writes the tables of the cells that are done.
    """
    for line in grid_lines(spec, grid) + scaling_lines(spec, only_mixed=True):
        notify(line)
    folder = None if out is None else Path(out, spec.name)
    with open_store(folder, fresh, _file_of(spec), spec.as_yaml()) as store:
        workload = Workload(grid.cells, store)
        tables = _Tables(spec, grid, workload)
        try:
            _compute(spec, workload, executor, on_progress, tables)
        except BaseException:
            tables.checkpoint()
            raise
        for line in nothing_served_lines(filter(workload.rejects_all, grid.cells)):
            notify(line)
        return tables.write()


def _file_of(spec: Spec) -> Path | None:
    """Return the spec's file, even if the current folder has changed since it was loaded."""
    return None if spec.path is None else spec.folder / spec.path.name


class _Tables:
    """Writes a run's tables: now and then while it runs, and at its end."""

    def __init__(self, spec: Spec, grid: Grid, workload: Workload) -> None:
        self._spec = spec
        self._grid = grid
        self._workload = workload
        self._next_checkpoint = 0.0

    def write(self) -> Results:
        results = collect_results(self._spec, self._grid, self._workload)
        publish_results(results)
        return results

    def checkpoint(self) -> None:
        """Write the tables so far. A failure to write them doesn't stop the run."""
        if self._workload.store.folder is not None:
            with suppress(OSError):
                self.write()
        self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS

    def checkpoint_if_due(self) -> None:
        if time.monotonic() > self._next_checkpoint:
            self.checkpoint()


def _compute(
    spec: Spec,
    workload: Workload,
    executor: Executor,
    on_progress: ProgressCallback | None,
    tables: _Tables,
) -> None:
    """Do the missing work in rounds, since tuning and each look at a case decide what follows."""
    work = workload.missing()
    if not work:
        return
    scheduler = Scheduler(work, executor)
    progress = Progress(scheduler, on_progress)
    while True:
        open_cases = workload.open_cases()
        if open_cases:
            # The looks take many rounds, and large tables take seconds to write.
            tables.checkpoint_if_due()
        else:
            tables.checkpoint()
        progress.start_round(workload.deferred_share(work), open_cases)
        for task, result in scheduler.results():
            workload.record(spec, task, result)
            progress.update()
            tables.checkpoint_if_due()
        work = workload.missing()
        if not work:
            return
        scheduler.start_round(work)

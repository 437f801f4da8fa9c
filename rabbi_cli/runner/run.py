"""Run a spec: go on from what the result folder holds, and write the tables."""

import json
import logging
import os
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rabbi_cli import __version__
from rabbi_cli.experiment.load import Spec, SpecLike, load_spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.results.folder import FORMAT, Results
from rabbi_cli.results.store import Store, open_store
from rabbi_cli.results.tables import episodes_csv, regret_csv
from rabbi_cli.runner.executors import Executor, open_executor
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell, Grid, make_grid
from rabbi_cli.runner.hashing import versions
from rabbi_cli.runner.notices import refusal_lines, scaling_lines, skip_lines
from rabbi_cli.runner.workload import Workload
from rabbi_cli.support.errors import Failure
from rabbi_cli.support.formatting import format_number

_CHECKPOINT_SECONDS, _SLOW_ON_CBC = 30, 120
#: Told how much work is done and how much there is, both in guessed seconds.
Progress = Callable[[float, float], None]
_log = logging.getLogger("rabbi")


def run(
    spec: SpecLike,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> Results:
    """Run a spec in this process, in `workers` others or on a Dask `scheduler`.

    With `out`, the results go to the folder `out/<name>`, and finished work there is reused unless
    `fresh`. Without it nothing is written.
    """
    spec = load_spec(spec)
    grid = make_grid(spec)
    check_solver(spec)
    with open_executor(workers, scheduler) as executor:
        return run_grid(spec, grid, None if out is None else Path(out), executor, fresh)


def run_grid(
    spec: Spec,
    grid: Grid,
    out: Path | None,
    executor: Executor,
    fresh: bool,
    progress: Progress = lambda done, total: None,
) -> Results:
    workload = Workload(grid.cells)
    for line in (*skip_lines(grid), *scaling_lines(spec, only_mixed=True)):
        _log.warning(line)
    with open_store(None if out is None else out / spec.name, fresh) as store:

        def publish() -> Results:
            store.publish(results := _results(spec, grid, workload, store.folder))
            return results

        def checkpoint() -> None:
            """A table that can't be written just now is no reason to stop the work."""
            with suppress(OSError):
                publish()

        try:
            _work(spec, workload, store, executor, progress, checkpoint)
        except BaseException:
            checkpoint()
            raise
        for line in refusal_lines(filter(workload.refuses_all, grid.cells)):
            _log.warning(line)
        return publish()


def _work(
    spec: Spec,
    workload: Workload,
    store: Store,
    executor: Executor,
    progress: Progress,
    checkpoint: Callable[[], object],
) -> None:
    """Two rounds at most: the second plays the tuned cells with what the first chose."""
    done, next_checkpoint = 0.0, time.monotonic() + _CHECKPOINT_SECONDS
    if _resume(workload, store):
        checkpoint()
    # Integer programs are slow with every solver.
    methods = {(v.experiment.solver, v.experiment.benchmark) for v in spec.variants}
    if ("cbc", "lp") in methods and workload.seconds_left() > _SLOW_ON_CBC:
        _log.warning("This will take minutes on CBC. `solver: auto` is much faster.")
    while _resume(workload, store):
        ready, total = workload.ready(), done + workload.seconds_left()
        progress(done, total)
        longest_first = sorted((task for task, _ in ready.values()), key=lambda t: -t.seconds)
        for task, answer in executor(longest_first):
            if isinstance(answer, Failure):
                raise run_error(spec, ready[task.key][1], task, answer)
            workload.done[task.key] = answer
            store.put(task.key, answer)
            progress(done := done + task.seconds, total)
            if time.monotonic() > next_checkpoint:
                checkpoint()
                next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS


def _resume(workload: Workload, store: Store) -> bool:
    """Take in all the stored work that the plan needs. Returns whether any is left to do."""
    while kept := {
        key: arrays for key in workload.ready() if (arrays := store.get(key)) is not None
    }:
        workload.done |= kept
    return bool(workload.ready())


def _results(spec: Spec, grid: Grid, workload: Workload, folder: Path | None) -> Results:
    cells, experiment = workload.finished(), spec.variants[0].experiment
    results = [workload.result(cell) for cell in cells]
    texts = {a for v in spec.variants for a, value in v.point.items() if isinstance(value, str)}
    record = {
        "format": FORMAT,
        "name": spec.name,
        "description": experiment.description,
        "complete": len(cells) == len(grid.cells),
        "planned_cells": len(grid.cells),
        "versions": {"rabbi": __version__, "python": platform.python_version()}
        | versions(_solvers(spec)),
        **_methods(spec.variants),
        "confidence": experiment.confidence,
        "policies": list(dict.fromkeys(cell.entry.label for cell in grid.cells)),
        "log": any(variant.log is not None for variant in spec.variants),
        "sweep": {axis: "text" if axis in texts else "number" for axis in spec.axes},
        "inputs": spec.inputs,
        "cells": [
            _named(cell)
            | _methods([cell.variant])
            | {"seconds": round(workload.seconds_taken(cell), 4)}
            for cell in cells
        ],
        "skips": [_named(cell) | {"reason": reason} for cell, reason in grid.skips.items()],
    }
    files = {
        "episodes.csv": episodes_csv(results, spec.axes),
        "regret.csv": regret_csv(results, spec.axes, experiment.confidence),
        "spec.yaml": spec.as_yaml(),
        "run.json": json.dumps(record, indent=1, ensure_ascii=False) + "\n",
    }
    return Results(files, folder)


def _methods(variants: list[Variant]) -> dict[str, Any]:
    """The solver, benchmark and baseline: each a name, or a list where a sweep varies it."""
    used: dict[str, list[str]] = {
        "solver": [variant.experiment.solver for variant in variants],
        "benchmark": [variant.experiment.benchmark for variant in variants],
        "baseline": [variant.baseline for variant in variants],
    }
    distinct = {key: list(dict.fromkeys(names)) for key, names in used.items()}
    return {key: names if len(names) > 1 else names[0] for key, names in distinct.items()}


def _named(cell: Cell) -> dict[str, Any]:
    traces = cell.traces if isinstance(cell.traces, int) else format_number(cell.traces)
    return {
        "instance": cell.variant.instance,
        "scale": cell.setting.scale,
        "traces": traces,
        "policy": cell.entry.label,
        "sweep": cell.variant.point,
    }


def _solvers(spec: Spec) -> list[str]:
    return [variant.experiment.solver for variant in spec.variants]


def check_solver(spec: Spec) -> None:
    """A solver that doesn't work fails to give its version."""
    versions(_solvers(spec))

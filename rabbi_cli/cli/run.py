"""`rabbi run`."""

import math
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status, print_table, progress_bar, say
from rabbi_cli.cli.options import (
    Settings,
    SpecFiles,
)
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import (
    command_line,
    counted,
    format_value,
    readable,
    with_margin,
)

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec
    from rabbi_cli.results.folder import Results
    from rabbi_cli.runner.grid import Grid

#: The most rows of the summary.
_MOST_ROWS = 200


def run(
    specs: SpecFiles,
    out: Annotated[Path, Option(metavar="DIR", help="Results go to DIR/<name>.")] = Path("results"),
    workers: Annotated[
        int | None, Option(metavar="N", help="Worker processes. Default: one for each core.")
    ] = None,
    settings: Settings = None,
    fresh: Annotated[bool, Option("--fresh", help="Work everything out again.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run experiments and write their regret tables. Finished work is kept and resumed."""
    with exit_status():
        from rabbi_cli.runner.executors.choice import open_executor, usable_cores

        # A worker starts first, and loads its packages while this process loads the rest.
        with open_executor(usable_cores() if workers is None else workers, scheduler) as executor:
            from rabbi_cli.runner.run import run_grid

            grids = load_grids(specs, settings or [])
            _check_names([spec for spec, _ in grids])
            for spec, grid in grids:
                started = time.monotonic()
                with progress_bar(spec.name) as progress:
                    results = run_grid(spec, grid, out, executor, fresh, progress)
                _print_summary(results)
                took = f"{counted(len(grid.cells), 'cell')} in {time.monotonic() - started:.1f} s"
                say(f"{spec.name}: {took}. Next: rabbi report {command_line(results.folder)}")


def load_grids(paths: list[Path], settings: list[str]) -> list[tuple["Spec", "Grid"]]:
    """All the specs are checked before any of them runs."""
    from rabbi_cli.experiment.load import load_spec
    from rabbi_cli.runner.grid import check_solver, make_grid

    with redirect_stdout(sys.stderr):
        specs = [load_spec(path, settings) for path in paths]
        grids = [(spec, make_grid(spec)) for spec in specs]
    for spec in specs:
        check_solver(spec)
    return grids


def _check_names(specs: list["Spec"]) -> None:
    named: dict[str, Spec] = {}
    for spec in specs:
        if (first := named.setdefault(spec.name, spec)) is not spec:
            raise InputError(
                f"{first.source} and {spec.source} are both named {spec.name!r}, and would share "
                "a result folder"
            )


def _print_summary(results: "Results") -> None:
    table, axes = results.regret, ["instance", *results.run["sweep"], "scale", "traces"]
    keys = [*(axis for axis in axes if table[axis].nunique() > 1), "policy"]
    rows = [
        [
            *(format_value(row[key]) for key in keys),
            readable(row["reward"]),
            "" if math.isnan(row["ratio"]) else f"{row['ratio']:.4f}",
            *(with_margin(row[name], row[f"{name}_high"]) for name in ("regret", "gain")),
        ]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    print_table([*keys, "reward", "ratio", "regret", "gain"], rows, len(keys))
    if results.run.get("calendar"):
        say("These are the means of a week. The report has the totals.")
    if len(table) > _MOST_ROWS:
        say(f"regret.csv has {len(table) - _MOST_ROWS:,} more rows.")

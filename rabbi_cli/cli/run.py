"""`rabbi run`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status, print_table, say
from rabbi_cli.cli.loading import load_grids
from rabbi_cli.cli.options import Settings, SpecFiles
from rabbi_cli.cli.progress import progress_bar
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec
    from rabbi_cli.results.results import Results


def run(
    specs: SpecFiles,
    out: Annotated[
        Path, Option(metavar="DIR", help="Write each spec's results to DIR/<name>.")
    ] = Path("results"),
    workers: Annotated[
        int | None,
        Option(metavar="N", help="Use at most N worker processes. Default: one per core."),
    ] = None,
    settings: Settings = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Ignore stored results, and compute everything again.")
    ] = False,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler address."),
    ] = None,
) -> None:
    """Run an experiment and write its result tables.

    Finished episodes are stored, so an interrupted or extended run computes only what is missing.
    """
    with exit_status():
        from rabbi_cli.runner.executors.registry import open_executor, usable_cores
        from rabbi_cli.runner.run import check_folder, run_grid

        grids = load_grids(specs, settings or [])
        _check_names([spec for spec, _ in grids])
        if workers is None:
            workers = usable_cores()
        with open_executor(workers, scheduler, on_demand=True) as executor:
            for spec, _ in grids:
                check_folder(spec, out)
            for spec, grid in grids:
                started = time.monotonic()
                with progress_bar(spec.name) as progress:
                    results = run_grid(spec, grid, out, executor, fresh, progress)
                _print_summary(results)
                took = f"{counted(len(grid.cells), 'cell')} in {time.monotonic() - started:.1f} s"
                say(f"{spec.name}: {took}. Next: rabbi report {command_line(results.folder)}")


def _check_names(specs: list["Spec"]) -> None:
    """Refuse two specs of one name."""
    named: dict[str, Spec] = {}
    for spec in specs:
        if spec.name in named:
            raise InputError(
                f"{named[spec.name].source} and {spec.source} are both named {spec.name!r}, and "
                "would share a result folder"
            )
        named[spec.name] = spec


def _print_summary(results: "Results") -> None:
    from rabbi_cli.results.results import overview

    header, rows, text_columns, notes = overview(results)
    print_table(header, rows, text_columns)
    for note in notes:
        say(note)

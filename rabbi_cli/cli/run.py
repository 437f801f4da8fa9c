"""`rabbi run` and `rabbi replay`."""

import csv
import io
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from rabbi_cli.cli.console import print_table, progress_bar, say
from rabbi_cli.experiment.load import Spec, load_for_one_policy, load_spec
from rabbi_cli.results.folder import Results
from rabbi_cli.runner.executors import Executor
from rabbi_cli.runner.grid import Grid, make_grid, refuse_import_settings
from rabbi_cli.runner.replay import replay
from rabbi_cli.runner.run import check_solver, run_grid
from rabbi_cli.runner.single import pick_cell
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import (
    command_line,
    counted,
    csv_text,
    readable,
    unescape_formula,
    with_margin,
)

_MOST_ROWS = 200


def load_grids(paths: list[Path], settings: list[str]) -> list[tuple[Spec, Grid]]:
    """All the specs are checked before any of them runs."""
    with redirect_stdout(sys.stderr):
        specs = [load_spec(path, settings) for path in paths]
    grids = [(spec, make_grid(spec)) for spec in specs]
    for spec in specs:
        check_solver(spec)
    return grids


def run_specs(
    paths: list[Path], settings: list[str], out: Path, executor: Executor, fresh: bool
) -> None:
    grids = load_grids(paths, settings)
    named: dict[str, Spec] = {}
    for spec, _ in grids:
        if (first := named.setdefault(spec.name, spec)) is not spec:
            raise InputError(
                f"{first.source} and {spec.source} are both named {spec.name!r}, and would share "
                "a result folder"
            )
    for spec, grid in grids:
        started = time.monotonic()
        with progress_bar(spec.name) as progress:
            results = run_grid(spec, grid, out, executor, fresh, progress)
        _print_summary(results)
        took = f"{counted(len(grid.cells), 'cell')} in {time.monotonic() - started:.1f} s"
        say(f"{spec.name}: {took}. Next: rabbi report {command_line(results.folder)}")


def _print_summary(results: Results) -> None:
    """Without pandas, which would add a third to a short run."""
    header, *rows = csv.reader(io.StringIO(results.files["regret.csv"]))
    cells = [dict(zip(map(unescape_formula, header), row, strict=True)) for row in rows]
    axes = ["instance", *results.run["sweep"], "scale", "traces"]
    keys = [*(axis for axis in axes if len({cell[axis] for cell in cells}) > 1), "policy"]

    def estimate(cell: dict[str, str], name: str) -> str:
        return with_margin(*(float(cell[key] or "nan") for key in (name, f"{name}_high")))

    table = [
        [
            *(unescape_formula(cell[key]) for key in keys),
            readable(float(cell["reward"])),
            cell["ratio"] and f"{float(cell['ratio']):.4f}",
            estimate(cell, "regret"),
            estimate(cell, "gain"),
        ]
        for cell in cells[:_MOST_ROWS]
    ]
    print_table([*keys, "reward", "ratio", "regret", "gain"], table, len(keys))
    if len(cells) > _MOST_ROWS:
        say(f"regret.csv has {len(cells) - _MOST_ROWS:,} more rows.")


def replay_episode(
    path: Path,
    settings: list[str],
    episode: str,
    policy: str | None,
    instance: str | None,
    scale: int | None,
    traces: str | None,
) -> None:
    data = sys.stdout
    # What a user's policy prints must not land in the table.
    with redirect_stdout(sys.stderr):
        spec = load_for_one_policy(path, settings)
        refuse_import_settings(spec)
        for row in replay(spec, pick_cell(spec, policy, instance, scale, traces), episode):
            data.write(csv_text([row]))

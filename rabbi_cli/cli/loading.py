"""Load and check the specs that `rabbi run` and `rabbi check` are given."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec
    from rabbi_cli.runner.grid import Grid


def load_grids(paths: list[Path], settings: list[str]) -> list[tuple["Spec", "Grid"]]:
    """Return each spec with its grid, so that all are checked before any of them runs."""
    from rabbi_cli.experiment.load import load_spec
    from rabbi_cli.runner.grid import check_solver, make_grid

    # What a user's code prints must not be taken for a result.
    with redirect_stdout(sys.stderr):
        specs = [load_spec(path, settings) for path in paths]
        grids = [(spec, make_grid(spec)) for spec in specs]
    for spec in specs:
        check_solver(spec)
    return grids

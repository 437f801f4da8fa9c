"""What it takes to read the result folders of earlier releases."""

from dataclasses import replace

from rabbi_cli.results.folder import Results
from rabbi_cli.support.formatting import format_value


def upgraded(results: Results) -> Results:
    """Version 1.0 recorded one baseline for the run, and none for each cell."""
    run = results.run
    cells = [
        {"baseline": format_value(cell["sweep"].get("baseline", run["baseline"]))} | cell
        for cell in run["cells"]
    ]
    return replace(results, run=run | {"cells": cells})

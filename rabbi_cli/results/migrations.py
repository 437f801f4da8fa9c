"""What it takes to read the result folders of earlier releases."""

from typing import Any

from rabbi_cli.support.formatting import format_value


def upgraded(run: dict[str, Any]) -> dict[str, Any]:
    """Version 1.0 recorded one baseline for the run, and none for each cell."""
    cells = [
        {"baseline": format_value(cell["sweep"].get("baseline", run["baseline"]))} | cell
        for cell in run["cells"]
    ]
    return run | {"cells": cells}

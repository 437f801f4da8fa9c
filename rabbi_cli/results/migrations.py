"""Support for reading the result folders of earlier releases."""

from typing import Any

from rabbi_cli.support.formatting import format_value


def upgraded(run: dict[str, Any]) -> dict[str, Any]:
    """Give each cell a baseline. Version 1.0 recorded only one, for the whole run."""
    cells = [
        {"baseline": format_value(cell["sweep"].get("baseline", run["baseline"]))} | cell
        for cell in run["cells"]
    ]
    return run | {"cells": cells}

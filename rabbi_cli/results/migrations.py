"""Support for reading the result folders of earlier releases."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from rabbi_cli.results.table_files import has_columns
from rabbi_cli.support.columns import REPORT_TABLES, SLOPE_COLUMNS
from rabbi_cli.support.formatting import format_value

#: Versions 1.0 and 1.1 recorded only a report's figures, in this file.
FIGURE_LIST = "figures/.written"
#: A text near the start of each of these files, in every release.
_SIGNATURES = {"report.html": b": rabbi report</title>", "regret.tex": b"% Mean regret, with half"}


def upgraded(run: dict[str, Any]) -> dict[str, Any]:
    """Give each cell a baseline. Version 1.0 recorded only one, for the whole run."""
    cells = [
        {"baseline": format_value(cell["sweep"].get("baseline", run["baseline"]))} | cell
        for cell in run["cells"]
    ]
    return run | {"cells": cells}


def listed_figures(folder: Path) -> tuple[str, list[str]]:
    """Return the hash of the results that an old report's figures show, and their paths."""
    listing = folder / FIGURE_LIST
    words = listing.read_text(errors="replace").split() if listing.is_file() else []
    subject, *names = words or [""]
    return subject, [f"figures/{name}" for name in names]


def figures_on_page(folder: Path) -> list[str]:
    """Return the paths of the figures that the page shows, in each of their formats."""
    if not (folder / "report.html").is_file():
        return []
    page, figures = (folder / "report.html").read_bytes(), folder / "figures"
    shown = {png.stem for png in figures.glob("*.png") if b64encode(png.read_bytes()) in page}
    return [f"figures/{path.name}" for path in figures.glob("*") if path.stem in shown]


def unrecorded_pages_and_tables(folder: Path) -> list[str]:
    """Return the names of an old report's other files, which are recognized by their content."""
    names = []
    for name, signature in _SIGNATURES.items():
        if (folder / name).is_file() and signature in (folder / name).read_bytes()[:2000]:
            names.append(name)
    # Version 1.0 wrote growth.csv without `order`.
    for table, columns in (REPORT_TABLES | {"growth": SLOPE_COLUMNS}).items():
        path = folder / f"{table}.csv"
        if path.is_file() and has_columns(path, columns):
            names.append(path.name)
    return names

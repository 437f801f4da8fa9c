"""Support for reading the result folders, and recognizing the reports, of earlier releases."""

from base64 import b64encode
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.results.user_files import has_columns
from rabbi_cli.support.columns import REPORT_TABLES, SLOPE_COLUMNS, TURNED_AWAY_TOTALS, column_name
from rabbi_cli.support.formatting import format_value

#: Versions 1.0 and 1.1 recorded only a report's figures, in this file.
_FIGURE_LIST = "figures/.written"
#: A text near the start of each of these files, in every release.
_SIGNATURES = {"report.html": b": rabbi report</title>", "regret.tex": b"% Mean regret, with half"}
#: The signature is within this many bytes of the start.
_SIGNATURE_REACH = 2000


def upgraded(run: RunRecord) -> RunRecord:
    """Give each cell a baseline and its solvers, which were once recorded only for a whole run."""
    cells = []
    for cell in run["cells"]:
        baseline = cell["sweep"].get("baseline", run["baseline"])
        solver = cell.get("solver")
        defaults = {
            "baseline": format_value(baseline),
            "solver": solver,
            "benchmark_solver": solver,
        }
        cells.append(defaults | cell)
    return run | {"cells": cells}


def always_written(columns: Iterable[str]) -> list[str]:
    """Return those of a detail table's columns that every release has written."""
    return [name for name in columns if name not in TURNED_AWAY_TOTALS]


def with_turned_away(weeks: pd.DataFrame, run: RunRecord) -> pd.DataFrame:
    """Give a table of weeks its totals of turned-away requests, which are 0 if it lacks them."""
    names = [column_name(name, run["sweep"]) for name in TURNED_AWAY_TOTALS]
    return weeks.assign(**{name: 0 for name in names if name not in weeks})


def records_upper_bounds(run: RunRecord) -> bool:
    """Whether the run says for each cell if its benchmark is only an upper bound."""
    return all("upper_bound" in cell for cell in run["cells"])


class UnrecordedReport(NamedTuple):
    """What can be recognized of a report that has no record of its files."""

    subject: str  #: a hash of the results that it shows, or "" if that is unknown
    names: list[str]  #: the paths within the result folder that its files may have


def unrecorded_report(folder: Path) -> UnrecordedReport:
    """Recognize a report's files by their content, and by an old report's list of figures."""
    subject = ""
    names = [*_signed_files(folder), *_report_tables(folder)]
    listing = folder / _FIGURE_LIST
    words = listing.read_text(errors="replace").split() if listing.is_file() else []
    if words:
        subject, *figures = words
        names.extend(f"figures/{name}" for name in figures)
    names.extend(_figures_on_page(folder))
    return UnrecordedReport(subject, names)


def remove_figure_list(folder: Path) -> None:
    """Remove an old report's list of figures, once that report has been replaced or removed."""
    (folder / _FIGURE_LIST).unlink(missing_ok=True)


def _signed_files(folder: Path) -> list[str]:
    names = []
    for name, signature in _SIGNATURES.items():
        path = folder / name
        if path.is_file() and signature in path.read_bytes()[:_SIGNATURE_REACH]:
            names.append(name)
    return names


def _report_tables(folder: Path) -> list[str]:
    # Version 1.0 wrote growth.csv without `order`.
    columns_of = REPORT_TABLES | {"growth": SLOPE_COLUMNS}
    names = []
    for table, columns in columns_of.items():
        path = folder / f"{table}.csv"
        if path.is_file() and has_columns(path, columns):
            names.append(path.name)
    return names


def _figures_on_page(folder: Path) -> list[str]:
    """Return the paths of the figures that the page shows, in each of their formats."""
    if not (folder / "report.html").is_file():
        return []
    page = (folder / "report.html").read_bytes()
    figures = folder / "figures"
    shown = {png.stem for png in figures.glob("*.png") if b64encode(png.read_bytes()) in page}
    return [f"figures/{path.name}" for path in figures.glob("*") if path.stem in shown]

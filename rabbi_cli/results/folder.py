"""Open a result folder, and check that it is intact."""

import json
import math
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabbi_cli.results.results import Results
from rabbi_cli.results.table_files import STORE_FOLDER
from rabbi_cli.results.tables import text_columns
from rabbi_cli.support.columns import (
    CELL_COLUMNS,
    DETAIL_TABLES,
    EPISODE_COLUMNS,
    REGRET_COLUMNS,
    column_name,
)
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text
from rabbi_cli.support.formatting import assignments, counted

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_RUN_KEYS = (
    *("name", "description", "complete", "planned_cells", "versions", "solver", "benchmark"),
    *("confidence", "baseline", "policies", "log", "sweep", "cells", "skips"),
)
#: The maximum file sizes, in bytes. No run writes larger files.
_MAX_TABLE, _MAX_RUN = 2**34, 2**30


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder of this release or any earlier one.

    Args:
        folder: The folder that holds run.json.

    Example:
        >>> from rabbi_cli import run
        >>> spec = {
        ...     "name": "seats",
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["greedy"],
        ... }
        >>> written = run(spec, out="results")
        >>> load_results("results/seats").regret.equals(written.regret)
        True
    """
    folder = Path(folder)
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: not a result folder: it has no run.json")
    run = read_run(folder)
    episodes = _read_table(folder / "episodes.csv", EPISODE_COLUMNS, run)
    regret = _read_table(folder / "regret.csv", REGRET_COLUMNS, run)
    details = {
        name: _read_table(folder / f"{name}.csv", _column_names(DETAIL_TABLES[name], run), run)
        for name in _detail_tables(folder, run)
    }
    spec = read_text(folder / "spec.yaml", _MAX_TABLE)
    results = Results(run, episodes, regret, spec, folder, **details)
    _check_rows(results, folder)
    return results


def _detail_tables(folder: Path, run: dict[str, Any]) -> list[str]:
    """Return the names of the detail tables to read.

    A calendar's tables are required. The others are optional, because old folders don't have them.
    """
    needed = ["weeks", "occupancy"] if run.get("calendar") else []
    written = (name for name in ("types", "stock") if name in run.get("rows", ()))
    return [*needed, *(name for name in written if (folder / f"{name}.csv").is_file())]


def _column_names(columns: tuple[str, ...], run: dict[str, Any]) -> tuple[str, ...]:
    return tuple(column_name(name, run) for name in columns)


def _read_table(path: Path, columns: tuple[str, ...], run: dict[str, Any]) -> "pd.DataFrame":
    from rabbi_cli.results.frames import from_csv

    if not (text := read_text(path, _MAX_TABLE)).endswith(("\n", "\r")):
        raise _mismatch(path, "its last line is truncated")
    try:
        return from_csv(text, [*columns, *run["sweep"]], text_columns(run))
    except ValueError as error:
        raise InputError(f"{path}: the table is damaged: {error}") from None


def _mismatch(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: the rows don't match run.json: {cause}. Run the spec again to rewrite the tables."
    )


def _check_rows(results: Results, folder: Path) -> None:
    """Refuse tables that are truncated, or that come from a different run than run.json."""
    cells, regret = results.run["cells"], results.regret
    if Counter(regret["policy"]) != Counter(cell["policy"] for cell in cells):
        found = f"it has {counted(len(regret), 'row')} for {counted(len(cells), 'cell')}"
        raise _mismatch(
            folder / "regret.csv", found if len(regret) != len(cells) else "the policies differ"
        )
    keys = [*CELL_COLUMNS, *results.run["sweep"]]
    wanted = regret.groupby(keys, dropna=False)["episodes"].sum().to_dict()
    present = results.episodes.groupby(keys, dropna=False).size().to_dict()
    for key in wanted | present:
        if (count := present.get(key, 0)) != wanted.get(key, 0):
            cell = assignments(dict(zip(keys, key, strict=True)))
            cause = f"it has {counted(count, 'row')} instead of {wanted.get(key, 0):,} for {cell}"
            raise _mismatch(folder / "episodes.csv", cause)
    for name, rows_a_week in (("weeks", 1), ("occupancy", 7)):
        if (table := getattr(results, name)) is not None:
            counts = table.groupby(keys, dropna=False).size().to_dict()
            whole = all(
                count % (rows_a_week * wanted.get(key, math.inf)) == 0
                for key, count in counts.items()
            )
            if not whole or len(counts) != sum("unit" in cell for cell in cells):
                raise _mismatch(folder / f"{name}.csv", "some weeks are missing")
    for name in ("types", "stock"):
        if (table := getattr(results, name)) is not None:
            if len(table) != (rows := results.run["rows"][name]):
                cause = f"it has {counted(len(table), 'row')} instead of {rows:,}"
                raise _mismatch(folder / f"{name}.csv", cause)
            if table.groupby(keys, dropna=False).size().to_dict().keys() != wanted.keys():
                raise _mismatch(folder / f"{name}.csv", "the cells differ")


def read_run(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        run = json.loads(read_text(path, _MAX_RUN))
        if run["format"] > FORMAT:
            raise InputError(f"{path}: format {run['format']} needs a newer release of rabbi")
        for key in _RUN_KEYS:
            run[key]
        run.get("rows", {}).keys()
        for cell in run["cells"]:
            cell["instance"], cell["policy"], [cell["sweep"][axis] for axis in run["sweep"]]
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: damaged, or not written by rabbi: {cause}") from None
    return run


def find_result_folders(path: Path) -> list[Path]:
    """Return the folder itself if it is a result folder, or else all result folders below it."""
    if (path / "run.json").is_file():
        return [path]
    if path.is_file():
        raise InputError(f"{path}: this is a file; give a folder that `rabbi run` has written")
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder")
    runs = (
        run
        for run in path.rglob("run.json")
        if (run.parent / "regret.csv").is_file() and STORE_FOLDER not in run.relative_to(path).parts
    )
    if not (folders := sorted(run.parent for run in runs)):
        raise InputError(f"{path}: found no result folder here or below; `rabbi run` makes one")
    return folders

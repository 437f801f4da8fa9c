"""The result folder: find it, write its files, and read its tables back if they are intact."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from rabbi_cli.results.csv_tables import from_csv
from rabbi_cli.results.migrations import always_written, with_turned_away
from rabbi_cli.results.report_files import remove_report
from rabbi_cli.results.run_record import RunRecord, has_same_run
from rabbi_cli.results.store import STORE_FOLDER
from rabbi_cli.results.tables import text_columns
from rabbi_cli.results.user_files import has_columns, set_aside
from rabbi_cli.support.columns import (
    CELL_COLUMNS,
    DETAIL_TABLES,
    EPISODE_COLUMNS,
    REGRET_COLUMNS,
    column_name,
)
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text, replace_files
from rabbi_cli.support.formatting import assignments, counted
from rabbi_cli.support.log import notify

#: The files that every result folder has.
REQUIRED_FILES = ("episodes.csv", "regret.csv", "spec.yaml", "run.json")
#: Every file that a run may write.
RUN_FILES = (*REQUIRED_FILES, *(f"{name}.csv" for name in DETAIL_TABLES))
#: The maximum size of a table or a spec, in bytes. No run writes a larger one.
_MAX_BYTES = 2**34
#: The tables that only a calendar has. A cell's rows for one week are a multiple of this number.
_ROWS_PER_WEEK = {"weeks": 1, "occupancy": 7}
#: The tables whose numbers of rows run.json records. Old folders don't have them.
_OPTIONAL_TABLES = ("types", "stock")

#: A number for each cell, by the cell's values of `CELL_COLUMNS` and of the sweep's axes.
_CountByCell = dict[tuple[object, ...], int]


def find_result_folders(path: Path) -> list[Path]:
    """Return the folder itself if it is a result folder, or else all result folders below it."""
    if (path / "run.json").is_file():
        return [path]
    if path.is_file():
        raise InputError(f"{path}: this is a file; give a folder that `rabbi run` has written")
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder")

    folders = []
    for record in path.rglob("run.json"):
        is_kept_copy = STORE_FOLDER in record.relative_to(path).parts
        if (record.parent / "regret.csv").is_file() and not is_kept_copy:
            folders.append(record.parent)
    if not folders:
        raise InputError(f"{path}: found no result folder here or below; `rabbi run` makes one")
    return sorted(folders)


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Write a run's files, and remove the detail tables that this run doesn't have.

    If that changes the results, their report is removed first. A file with the name of a detail
    table, but without its columns, is the user's. It is renamed if it is in the way, and otherwise
    left alone.
    """
    if not _has_same_results(folder, files):
        had_report = remove_report(folder)
        if had_report:
            notify(f"The tables in {folder} change, so their report was removed.")

    outdated = []
    for name, columns in DETAIL_TABLES.items():
        path = folder / f"{name}.csv"
        if not path.is_file():
            continue
        is_table = has_columns(path, always_written(columns))
        if path.name in files and not is_table:
            set_aside(path)
        elif path.name not in files and is_table:
            outdated.append(path)

    replace_files({folder / name: text for name, text in files.items()})
    for path in outdated:
        path.unlink()


def _has_same_results(folder: Path, files: Mapping[str, str]) -> bool:
    for name, text in files.items():
        if name.endswith(".csv") and not _has_text(folder / name, text):
            return False
    return has_same_run(folder, files["run.json"])


def _has_text(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()


def read_spec_yaml(folder: Path) -> str:
    """Return the text of the spec that a folder's results come from."""
    return read_text(folder / "spec.yaml", _MAX_BYTES)


def read_tables(folder: Path, run: RunRecord) -> dict[str, pd.DataFrame]:
    """Read a run's tables, by name.

    Raises InputError if one is damaged or truncated, or comes from a different run than `run`.
    """
    tables = {
        "episodes": _read_table(folder / "episodes.csv", EPISODE_COLUMNS, run),
        "regret": _read_table(folder / "regret.csv", REGRET_COLUMNS, run),
    }
    for name in _detail_tables_in(folder, run):
        needed = always_written(DETAIL_TABLES[name])
        columns = [column_name(column, run["sweep"]) for column in needed]
        tables[name] = _read_table(folder / f"{name}.csv", columns, run)
    _check_rows(folder, tables, run)
    if "weeks" in tables:
        tables["weeks"] = with_turned_away(tables["weeks"], run)
    return tables


def _detail_tables_in(folder: Path, run: RunRecord) -> list[str]:
    """Return the names of the detail tables to read. A calendar's own tables are required."""
    names = list(_ROWS_PER_WEEK) if run.get("calendar") else []
    for name in _OPTIONAL_TABLES:
        if name in run.get("rows", ()) and (folder / f"{name}.csv").is_file():
            names.append(name)
    return names


def _read_table(path: Path, columns: Sequence[str], run: RunRecord) -> pd.DataFrame:
    text = read_text(path, _MAX_BYTES)
    if not text.endswith(("\n", "\r")):
        raise _mismatch(path, "its last line is truncated")
    try:
        return from_csv(text, [*columns, *run["sweep"]], text_columns(run))
    except ValueError as error:
        raise InputError(f"{path}: the table is damaged: {error}") from None


def _check_rows(folder: Path, tables: Mapping[str, pd.DataFrame], run: RunRecord) -> None:
    """Check regret.csv against run.json, and the other tables against regret.csv."""
    _check_cells(folder / "regret.csv", tables["regret"], run)
    cells = tables["regret"].groupby(_key_columns(run), dropna=False)
    episodes: _CountByCell = cells["episodes"].sum().to_dict()
    for name, table in tables.items():
        path = folder / f"{name}.csv"
        if name == "episodes":
            _check_episodes(path, table, episodes, run)
        elif name in _ROWS_PER_WEEK:
            _check_weeks(path, table, episodes, run)
        elif name in _OPTIONAL_TABLES:
            _check_optional_table(path, table, episodes, run)


def _check_cells(path: Path, regret: pd.DataFrame, run: RunRecord) -> None:
    cells = run["cells"]
    if len(regret) != len(cells):
        cause = f"it has {counted(len(regret), 'row')} for {counted(len(cells), 'cell')}"
        raise _mismatch(path, cause)
    if Counter(regret["policy"]) != Counter(cell["policy"] for cell in cells):
        raise _mismatch(path, "the policies differ")


def _check_episodes(
    path: Path, table: pd.DataFrame, episodes: _CountByCell, run: RunRecord
) -> None:
    rows = _rows_by_cell(table, run)
    for key in episodes | rows:
        found = rows.get(key, 0)
        expected = episodes.get(key, 0)
        if found != expected:
            cell = assignments(dict(zip(_key_columns(run), key, strict=True)))
            cause = f"it has {counted(found, 'row')} instead of {expected:,} for {cell}"
            raise _mismatch(path, cause)


def _check_weeks(path: Path, table: pd.DataFrame, weeks: _CountByCell, run: RunRecord) -> None:
    rows = _rows_by_cell(table, run)
    rows_per_week = _ROWS_PER_WEEK[path.stem]
    has_whole_weeks = all(
        key in weeks and count % (rows_per_week * weeks[key]) == 0 for key, count in rows.items()
    )
    calendar_cells = [cell for cell in run["cells"] if "unit" in cell]
    if not has_whole_weeks or len(rows) != len(calendar_cells):
        raise _mismatch(path, "some weeks are missing")


def _check_optional_table(
    path: Path, table: pd.DataFrame, episodes: _CountByCell, run: RunRecord
) -> None:
    expected = run["rows"][path.stem]
    if len(table) != expected:
        raise _mismatch(path, f"it has {counted(len(table), 'row')} instead of {expected:,}")
    if _rows_by_cell(table, run).keys() != episodes.keys():
        raise _mismatch(path, "the cells differ")


def _key_columns(run: RunRecord) -> list[str]:
    return [*CELL_COLUMNS, *run["sweep"]]


def _rows_by_cell(table: pd.DataFrame, run: RunRecord) -> _CountByCell:
    return table.groupby(_key_columns(run), dropna=False).size().to_dict()


def _mismatch(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: the rows don't match run.json: {cause}. Run the spec again to rewrite the tables."
    )

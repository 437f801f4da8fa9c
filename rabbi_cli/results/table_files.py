"""Write tables into a result folder, where users may also keep their own files."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path

from rabbi_cli.support.files import replace_files
from rabbi_cli.support.log import warn

#: The hidden folder, within a result folder, for what a run keeps for itself.
STORE_FOLDER = ".rabbi"


def replace_tables(
    folder: Path, files: Mapping[str, str], tables: Mapping[str, Sequence[str]]
) -> None:
    """Write `files`, and remove those of the optional `tables` that this run no longer has.

    A file with the name of one of the tables, but without its columns, is the user's. It is renamed
    if it is in the way, and otherwise left alone.
    """
    for name, columns in tables.items():
        path = folder / f"{name}.csv"
        if path.name in files and path.is_file() and not has_columns(path, columns):
            set_aside(path)
    replace_files({folder / name: text for name, text in files.items()})
    for name, columns in tables.items():
        path = folder / f"{name}.csv"
        if path.name not in files and path.is_file() and has_columns(path, columns):
            path.unlink()


def set_aside(path: Path, reason: str | None = None) -> None:
    """Rename a file of the user's that is in the way, as `summary.csv` to `summary.old.csv`."""
    names = (path.with_stem(f"{path.stem}.old{number or ''}") for number in count())
    free = next(other for other in names if not other.exists())
    path.rename(free)
    reason = reason or "wasn't written by rabbi"
    warn(f"{path} {reason}, so it was renamed to {free.name}.")


def has_columns(path: Path, columns: Iterable[str]) -> bool:
    """Whether a CSV file's header has all of these columns."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        header = file.readline(10**4).strip().split(",")
    return set(columns) <= {name.rstrip("_") for name in header}

"""Keep a user's own files safe when a run or a report writes into their folder."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from rabbi_cli.results.store import STORE_FOLDER
from rabbi_cli.support.files import make_folder
from rabbi_cli.support.log import warn

#: No more than this many characters of a file are read to find its header.
_MAX_HEADER_LENGTH = 10**4


def has_columns(path: Path, columns: Iterable[str]) -> bool:
    """Whether a CSV file's header has all of these columns, which shows that rabbi wrote it."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        header = file.readline(_MAX_HEADER_LENGTH).strip().split(",")
    # A column has underscores appended if an axis of the sweep has its name.
    names = {name.rstrip("_") for name in header}
    return names.issuperset(columns)


def set_aside(path: Path, reason: str = "wasn't written by rabbi") -> None:
    """Rename a file of the user's that is in the way, as `summary.csv` to `summary.old.csv`."""
    numbered = (path.with_stem(f"{path.stem}.old{number}") for number in count(1))
    free = path.with_stem(f"{path.stem}.old")
    if free.exists():
        free = _first_free(numbered)
    path.rename(free)
    warn(f"{path} {reason}, so it was renamed to {free.name}.")


def keep_copies(folder: Path, names: Iterable[str]) -> Path:
    """Copy those of a result folder's files that exist into a new hidden folder, and return it.

    This is for files that are about to be replaced, and that may have been the user's work.
    """
    copies = _first_free(folder / STORE_FOLDER / f"earlier-{number}" for number in count(1))
    for name in names:
        if (folder / name).is_file():
            make_folder((copies / name).parent)
            shutil.copy2(folder / name, copies / name)
    return copies


def _first_free(paths: Iterator[Path]) -> Path:
    return next(path for path in paths if not path.exists())

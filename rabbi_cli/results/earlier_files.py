"""Copies of files that are about to be replaced, and that may have been the user's work."""

import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from rabbi_cli.results.table_files import STORE_FOLDER
from rabbi_cli.support.files import make_folder


def keep_copies(folder: Path, names: Iterable[str]) -> Path:
    """Copy those of a result folder's files that exist into a new hidden folder, and return it."""
    candidates = (folder / STORE_FOLDER / f"earlier-{number}" for number in count(1))
    copy = next(path for path in candidates if not path.exists())
    for name in names:
        if (folder / name).is_file():
            make_folder((copy / name).parent)
            shutil.copy2(folder / name, copy / name)
    return copy

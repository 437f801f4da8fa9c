"""Claim a result folder for one run."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rabbi_cli.results.folder import read_run
from rabbi_cli.results.origin import claim
from rabbi_cli.results.results import FILES, TABLE_FILES
from rabbi_cli.results.store import Store
from rabbi_cli.results.table_files import STORE_FOLDER
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder


@contextmanager
def open_store(
    folder: Path | None, fresh: bool, spec_file: Path | None = None, spec_yaml: str = ""
) -> Iterator[Store]:
    """Claim a result folder for a spec, and lock it against other runs.

    The lock is released however the process ends.
    """
    if folder is None:
        yield Store(None)
        return
    from filelock import FileLock, Timeout

    _check_safe_to_write(folder)
    make_folder(folder / STORE_FOLDER)
    lock = FileLock(folder / STORE_FOLDER / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing to this folder") from None
    try:
        claim(folder, spec_file, spec_yaml)
        if fresh:
            shutil.rmtree(folder / STORE_FOLDER / "tasks", ignore_errors=True)
        make_folder(folder / STORE_FOLDER / "tasks")
        for pattern in (
            *(f".{name}.*.draft" for name in (*FILES, *TABLE_FILES)),
            f"{STORE_FOLDER}/tasks/.*.draft",
        ):
            for draft in folder.glob(pattern):
                draft.unlink(missing_ok=True)
        yield Store(folder)
    finally:
        lock.release()


def _check_safe_to_write(folder: Path) -> None:
    """A run must not overwrite a user's own files, such as the spec that `rabbi import` wrote."""
    if (folder / "run.json").exists() and not (folder / STORE_FOLDER).exists():
        read_run(folder)
    elif not (folder / STORE_FOLDER).exists():
        for path in filter(Path.exists, (folder / name for name in FILES)):
            raise InputError(f"{path}: a run would overwrite this file; choose another --out")

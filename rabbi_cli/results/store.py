"""Finished tasks, kept under their hashes in a hidden folder, so that a run can go on."""

import io
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.results.folder import FILES, Results, read_run
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder, replace_files

HIDDEN = ".rabbi"
Arrays = dict[str, Floats]


class Store:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def get(self, key: str) -> Arrays | None:
        """A file that is missing, or fails its checksum, is work still to do."""
        if self.folder is not None:
            damage = (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile)
            with suppress(*damage), self._path(key).open("rb") as file:
                return dict(np.load(file))
        return None

    def put(self, key: str, arrays: Arrays) -> None:
        if self.folder is not None:
            np.savez(content := io.BytesIO(), **arrays)  # type: ignore[arg-type]
            replace_files({self._path(key): content.getvalue()})

    def publish(self, results: Results) -> None:
        """Write the tables. Those of an unfinished run never replace a complete run's."""
        if self.folder is not None and (results.run["complete"] or not self._holds_complete_run()):
            results.save(self.folder)

    def _holds_complete_run(self) -> bool:
        assert self.folder is not None
        with suppress(InputError):
            return bool(read_run(self.folder)["complete"])
        return False

    def _path(self, key: str) -> Path:
        assert self.folder is not None
        return self.folder / HIDDEN / "tasks" / f"{key}.npz"


@contextmanager
def open_store(folder: Path | None, fresh: bool) -> Iterator[Store]:
    """Hold a result folder against other runs. The lock goes with the process, however it ends."""
    if folder is None:
        yield Store(None)
        return
    from filelock import FileLock, Timeout

    _check_ours(folder)
    make_folder(folder / HIDDEN)
    lock = FileLock(folder / HIDDEN / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing to this folder") from None
    try:
        if fresh:
            shutil.rmtree(folder / HIDDEN / "tasks", ignore_errors=True)
        make_folder(folder / HIDDEN / "tasks")
        for pattern in (*(f".{name}.*.draft" for name in FILES), f"{HIDDEN}/tasks/.*.draft"):
            for draft in folder.glob(pattern):
                draft.unlink(missing_ok=True)
        yield Store(folder)
    finally:
        lock.release()


def _check_ours(folder: Path) -> None:
    """A run must not overwrite a user's own files, such as the spec that `rabbi import` wrote."""
    if (folder / "run.json").exists() and not (folder / HIDDEN).exists():
        read_run(folder)
    elif not (folder / HIDDEN).exists():
        for path in filter(Path.exists, (folder / name for name in FILES)):
            raise InputError(f"{path}: a run would overwrite this file; choose another --out")

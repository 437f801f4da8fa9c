"""Who may write to a result folder: one run at a time, of the spec that the folder belongs to.

A folder is named after its spec, and another spec of that name must not replace its tables. So the
folder records its origin, which is the spec's file. It does so twice: by the file's full path, and
by its path from the folder. The spec is then recognized after the folder has moved, and after both
have moved together.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.results.folder import REQUIRED_FILES, RUN_FILES
from rabbi_cli.results.run_record import read_run
from rabbi_cli.results.store import STORE_FOLDER, TASKS_FOLDER, Store
from rabbi_cli.results.user_files import keep_copies
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder
from rabbi_cli.support.log import notify

#: The file, within a result folder, that lists the paths to its origin. In that list, None stands
#: for a spec that was given as a dict.
_ORIGIN_FILE = Path(STORE_FOLDER, "origin.json")
#: The keys of a spec that describe its problem, as opposed to how the problem is studied.
_PROBLEM_KEYS = ("problem", "arrivals", "instances", "generate")


@contextmanager
def open_store(
    folder: Path | None, fresh: bool, spec_file: Path | None = None, spec_yaml: str = ""
) -> Iterator[Store]:
    """Claim a result folder for a spec, lock it against other runs, and yield its finished work.

    With `fresh`, that work is discarded first. The lock is released however the process ends.
    """
    if folder is None:
        yield Store(None)
        return
    _check_safe_to_write(folder)
    with _locked(folder):
        _claim(folder, spec_file, spec_yaml)
        if fresh:
            shutil.rmtree(folder / TASKS_FOLDER, ignore_errors=True)
        make_folder(folder / TASKS_FOLDER)
        _remove_drafts(folder)
        yield Store(folder)


def check_origin(folder: Path, spec_file: Path | None, spec_yaml: str) -> None:
    """Raise InputError if the folder has the results of a different spec file."""
    if spec_file is None or _belongs_to(folder, spec_file):
        return
    if not _has_tables_of_other_text(folder, spec_yaml):
        return
    owner = _existing_origin(folder)
    if owner is not None:
        raise InputError(
            f"{spec_file}: {folder} has the results of another spec, {owner}. Give this one its "
            f"own folder with `--set name=NAME` or `--out DIR`, or delete {folder} to replace them."
        )


def _check_safe_to_write(folder: Path) -> None:
    """A run must not overwrite a user's own files, such as the spec that `rabbi import` wrote."""
    if (folder / STORE_FOLDER).exists():
        return
    if (folder / "run.json").exists():
        # This raises an error unless rabbi wrote the file.
        read_run(folder)
        return
    for name in REQUIRED_FILES:
        path = folder / name
        if path.exists():
            raise InputError(f"{path}: a run would overwrite this file; choose another --out")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    make_folder(folder / STORE_FOLDER)
    lock = FileLock(folder / STORE_FOLDER / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing to this folder") from None
    try:
        yield
    finally:
        lock.release()


def _remove_drafts(folder: Path) -> None:
    """Remove the half-written files of a run that was killed."""
    drafts = list((folder / TASKS_FOLDER).glob(".*.draft"))
    for name in RUN_FILES:
        drafts.extend(folder.glob(f".{name}.*.draft"))
    for draft in drafts:
        draft.unlink(missing_ok=True)


def _claim(folder: Path, spec_file: Path | None, spec_yaml: str) -> None:
    """Record that the folder belongs to this spec, unless `check_origin` refuses it.

    Where nothing tells an edited spec from an unrelated one, a copy of the tables is kept.
    """
    check_origin(folder, spec_file, spec_yaml)
    if spec_file is not None and _is_saved_spec(spec_file, folder):
        return

    is_owner = _belongs_to(folder, spec_file)
    if _has_tables_of_other_text(folder, spec_yaml):
        # A dict has no file, so it counts as an edit of the last one only with the same problem.
        is_other_dict = spec_file is None and _has_other_problem(folder, spec_yaml)
        if is_other_dict or not is_owner:
            _keep_tables(folder)
    elif not is_owner and _existing_origin(folder) is not None:
        # A copy of the spec may run here, but the folder stays the original's.
        return
    paths = _paths_to_origin(spec_file, folder)
    (folder / _ORIGIN_FILE).write_text(json.dumps(paths), encoding="utf-8")


def _belongs_to(folder: Path, spec_file: Path | None) -> bool:
    """Whether the folder was written from this file, or is the one that the file was saved in."""
    recorded = _recorded_origins(folder)
    if spec_file is None:
        return None in recorded
    if _is_saved_spec(spec_file, folder):
        return True
    original = _original_of(spec_file)
    files = [path for path in recorded if path is not None]
    return any(_same_file(spec_file, path) or _same_file(original, path) for path in files)


def _original_of(spec_file: Path) -> Path:
    """Return the file that a result folder's spec.yaml was made from, or else the file itself."""
    if spec_file.name != "spec.yaml":
        return spec_file
    return _existing_origin(spec_file.parent) or spec_file


def _paths_to_origin(spec_file: Path | None, folder: Path) -> list[str | None]:
    if spec_file is None:
        return [None]
    origin = _original_of(spec_file).resolve()
    paths: list[str | None] = [str(origin)]
    # On Windows, no relative path leads to another drive.
    with suppress(ValueError):
        relative = os.path.relpath(origin, folder.resolve())
        paths.append(Path(relative).as_posix())
    return paths


def _recorded_origins(folder: Path) -> list[Path | None]:
    """Return the places where the folder's spec may be. There are none if it has no record."""
    try:
        paths = json.loads((folder / _ORIGIN_FILE).read_bytes())
        return [None if path is None else (folder / path).resolve() for path in paths]
    except (OSError, ValueError, TypeError):
        return []


def _existing_origin(folder: Path) -> Path | None:
    for path in _recorded_origins(folder):
        if path is not None and path.is_file():
            return path
    return None


def _is_saved_spec(spec_file: Path, folder: Path) -> bool:
    return _same_file(spec_file, folder / "spec.yaml")


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _has_tables_of_other_text(folder: Path, spec_yaml: str) -> bool:
    """Whether the folder has tables, and they are of a spec with another text."""
    has_tables = (folder / "spec.yaml").is_file() and (folder / "run.json").is_file()
    return has_tables and _saved_yaml(folder) != spec_yaml


def _has_other_problem(folder: Path, spec_yaml: str) -> bool:
    try:
        old = parse_yaml(_saved_yaml(folder), "spec")
        new = parse_yaml(spec_yaml, "spec")
    except InputError:
        return True
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return True
    return any(old.get(key) != new.get(key) for key in _PROBLEM_KEYS)


def _saved_yaml(folder: Path) -> str:
    return (folder / "spec.yaml").read_text(encoding="utf-8", errors="replace")


def _keep_tables(folder: Path) -> None:
    copies = keep_copies(folder, RUN_FILES)
    notify(f"The tables in {folder} may be of another spec, so a copy of them is kept in {copies}.")

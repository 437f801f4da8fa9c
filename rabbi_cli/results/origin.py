"""Which spec a result folder belongs to, so that another spec of its name can't replace its tables.

The spec's file is recorded twice: by its full path, and by its path from the folder. So it is
recognized after the folder has moved, and after both have moved together.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.results.earlier_files import keep_copies
from rabbi_cli.results.results import FILES, TABLE_FILES
from rabbi_cli.results.table_files import STORE_FOLDER
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import notify

_RECORD = Path(STORE_FOLDER, "origin.json")
#: In a list of paths, this stands for a spec that was given as a dict.
_NO_FILE = None
_PROBLEM_KEYS = ("problem", "arrivals", "instances", "generate")


def check_origin(folder: Path, spec_file: Path | None, spec_yaml: str) -> None:
    """Raise InputError if the folder has the results of a different spec file."""
    if spec_file is None or _is_known(folder, spec_file) or not _differs(folder, spec_yaml):
        return
    owner = _existing_origin(folder)
    if owner is not None:
        raise InputError(
            f"{spec_file}: {folder} has the results of another spec, {owner}. Give this one its "
            f"own folder with `--set name=NAME` or `--out DIR`, or delete {folder} to replace them."
        )


def claim(folder: Path, spec_file: Path | None, spec_yaml: str) -> None:
    """Record that the folder belongs to this spec, unless `check_origin` refuses it.

    Where nothing tells an edited spec from an unrelated one, a copy of the tables is kept.
    """
    check_origin(folder, spec_file, spec_yaml)
    if not _is_known(folder, spec_file):
        if _differs(folder, spec_yaml):
            _keep_tables(folder)
        elif _existing_origin(folder) is not None:
            return
    elif spec_file is None:
        if _differs(folder, spec_yaml) and _has_other_problem(folder, spec_yaml):
            _keep_tables(folder)
    elif _is_saved_spec(spec_file, folder):
        return
    (folder / _RECORD).write_text(json.dumps(_paths_to(spec_file, folder)), encoding="utf-8")


def _is_known(folder: Path, spec_file: Path | None) -> bool:
    """Whether the folder was written from this file, or is the one that the file was saved in."""
    recorded = _origins(folder)
    if spec_file is None:
        return _NO_FILE in recorded
    if _is_saved_spec(spec_file, folder):
        return True
    return any(_same_file(path, other) for path in _with_origins(spec_file) for other in recorded)


def _with_origins(spec_file: Path) -> list[Path]:
    """Return a spec's file and, if it is a result folder's copy, the file that it was made from."""
    origin = _existing_origin(spec_file.parent) if spec_file.name == "spec.yaml" else None
    return [spec_file] if origin is None else [spec_file, origin]


def _paths_to(spec_file: Path | None, folder: Path) -> list[str | None]:
    if spec_file is None:
        return [_NO_FILE]
    origin = _with_origins(spec_file)[-1].resolve()
    paths: list[str | None] = [str(origin)]
    # On Windows, no relative path leads to another drive.
    with suppress(ValueError):
        paths.append(Path(os.path.relpath(origin, folder.resolve())).as_posix())
    return paths


def _origins(folder: Path) -> list[Path | None]:
    """Return the places where the folder's spec may be. There are none if it has no record."""
    with suppress(OSError, ValueError, TypeError):
        paths = json.loads((folder / _RECORD).read_bytes())
        return [_NO_FILE if path is _NO_FILE else (folder / path).resolve() for path in paths]
    return []


def _existing_origin(folder: Path) -> Path | None:
    return next((path for path in _origins(folder) if path and path.is_file()), None)


def _is_saved_spec(spec_file: Path, folder: Path) -> bool:
    return _same_file(spec_file, folder / "spec.yaml")


def _same_file(path: Path, other: Path | None) -> bool:
    if other is None:
        return False
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _differs(folder: Path, spec_yaml: str) -> bool:
    """Whether the folder has tables, and they are of a spec with another text."""
    saved = folder / "spec.yaml"
    if not (saved.is_file() and (folder / "run.json").is_file()):
        return False
    return saved.read_text(encoding="utf-8", errors="replace") != spec_yaml


def _has_other_problem(folder: Path, spec_yaml: str) -> bool:
    """A dict has no file. It counts as an edit of the last one only if it has the same problem."""
    saved = (folder / "spec.yaml").read_text(encoding="utf-8", errors="replace")
    try:
        old, new = (parse_yaml(text, "spec") for text in (saved, spec_yaml))
    except InputError:
        return True
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return True
    return any(old.get(key) != new.get(key) for key in _PROBLEM_KEYS)


def _keep_tables(folder: Path) -> None:
    copy = keep_copies(folder, (*FILES, *TABLE_FILES))
    notify(f"The tables in {folder} may be of another spec, so a copy of them is kept in {copy}.")

"""The folders that hold compiled code, each named by a hash of what the code was compiled from.

Numba checks only a kernel's own file, although it compiles imported constants and functions into
the kernel. It also writes its index before the code, so after a failed write the index points at
older code. Neither matters in a folder that only ever holds the code of one set of sources.
`test_numbas_own_cache_keeps_an_old_value_of_an_imported_constant` shows the first of these.
"""

import ast
import hashlib
import os
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
#: How many versions of each module keep their code, so that switching back compiles nothing.
_KEPT_VERSIONS = 4


@cache
def sources_hash(module: str) -> str:
    """Hash a loaded module, the modules of this package that it imports, and the compiler."""
    parts = [sys.version, numba.__version__, np.__version__, str(_PACKAGE)]
    for name in sorted(_with_imports(module)):
        parts += [name, _source(name), _numbers(name)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def cache_folder(module: str) -> Path | None:
    """Return a writable folder for a module's compiled code, or None if there is no place for one.

    The folders of the module's least recently used versions are deleted.
    """
    for root in _cache_roots():
        folder = root.absolute() / "rabbi-kernels" / module / sources_hash(module)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # This tests the folder, and its new modification time marks it as used.
            TemporaryFile(dir=folder).close()
            os.utime(folder)
        except OSError:
            continue
        _delete_old_versions(folder)
        return folder
    return None


def is_used_by_numba(folder: Path) -> bool:
    """Whether Numba has made its own folder inside this one, and can write to it.

    If it can't, it silently picks another place, which may hold older code.
    """
    try:
        inner_folders = [path for path in folder.iterdir() if path.is_dir()]
        for inner_folder in inner_folders:
            TemporaryFile(dir=inner_folder).close()
    except OSError:
        return False
    return bool(inner_folders)


def _cache_roots() -> list[Path]:
    """The places for a cache, in the order in which Numba would try them."""
    roots = [numba.config.CACHE_DIR, _PACKAGE / "__pycache__", os.environ.get("XDG_CACHE_HOME")]
    with suppress(RuntimeError):  # A container's user may have no home.
        roots.append(Path.home() / ".cache")
    return [Path(root) for root in roots if root]


def _delete_old_versions(current: Path) -> None:
    # Another process may be deleting them too.
    with suppress(OSError):
        others = [folder for folder in current.parent.iterdir() if folder != current]
        others.sort(key=lambda folder: folder.stat().st_mtime_ns, reverse=True)
        for folder in others[_KEPT_VERSIONS - 1 :]:
            shutil.rmtree(folder, ignore_errors=True)


def _with_imports(module: str) -> set[str]:
    """Return the names of a module and of all that it imports, directly or not."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imports(module: str) -> frozenset[str]:
    """The modules of this package that a module imports at its top, where a kernel can use them."""
    names = []
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            names += [statement.module]
            names += [f"{statement.module}.{alias.name}" for alias in statement.names]
    return frozenset(
        name for name in names if name.startswith("rabbi_cli.") and name in sys.modules
    )


@cache
def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")


def _numbers(module: str) -> str:
    """A module's constants as they were loaded, since an upgrade may have replaced its file."""
    values = vars(sys.modules[module])
    numbers = {name: value for name, value in values.items() if isinstance(value, int | float)}
    return repr(numbers)

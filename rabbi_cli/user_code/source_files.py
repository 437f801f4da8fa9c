"""Find a user's module and the neighbouring modules that it imports."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import expand_path
from rabbi_cli.support.files import MEGABYTE, read_text

#: A module is sent with every task, so its size is limited.
_MAX_BYTES = 5 * MEGABYTE
INSTALL_FOLDERS = ("site-packages", "dist-packages")


def source_files(location: str, folder: Path | None) -> tuple[Path, str, dict[str, str]]:
    """Return the root folder, the module's name, and the text of each file by relative path.

    `location` is `file.py` or `module`. Without a `folder` to search, a module must be on Python's
    path.
    """
    if location.endswith(".py"):
        path = expand_path(location, folder or Path.cwd()).absolute()
        root, module = path.parent, path.stem.replace(".", "_")
        # A file such as `random.py` must not shadow the module of that name.
        module += "_" * _is_reserved(module)
        files = {f"{module}.py": read_text(path, _MAX_BYTES)}
    else:
        root, module = _root_of(location, folder), location
        files = dict(_read(root, module))
    _add_imports(files, root, module.split(".")[0])
    return root, module, files


def _is_reserved(name: str) -> bool:
    return name in sys.stdlib_module_names or name == "rabbi_cli"


def _root_of(module: str, folder: Path | None) -> Path:
    top = module.split(".")[0]
    if all(part.isidentifier() for part in module.split(".")):
        roots = [] if folder is None else [folder.absolute(), Path.cwd()]
        if (found := importlib.util.find_spec(top)) is not None:
            locations = found.submodule_search_locations or [found.origin or ""]
            roots += [Path(location).parent for location in locations]
        for root in roots:
            if _file_of(root, module):
                return root
    raise InputError(
        f"can't find the module {module!r} next to the spec, in the current folder or on "
        "Python's path"
    )


def _file_of(root: Path, module: str) -> str | None:
    stem = module.replace(".", "/")
    return next((f for f in (f"{stem}/__init__.py", f"{stem}.py") if (root / f).is_file()), None)


def _read(root: Path, module: str) -> Iterator[tuple[str, str]]:
    """Yield the files that importing a module runs: those of its packages, then the module."""
    if _file_of(root, module):
        parts = module.split(".")
        for name in (".".join(parts[: count + 1]) for count in range(len(parts))):
            if file := _file_of(root, name):
                yield file, read_text(root / file, _MAX_BYTES)
            else:
                yield name.replace(".", "/") + "/__init__.py", ""


def _add_imports(files: dict[str, str], root: Path, package: str) -> None:
    """Add the modules under `root` that the files import, but no other installed packages."""
    installed = root.name in INSTALL_FOLDERS
    todo = list(files)
    while todo:
        file = todo.pop()
        for module in _imported(files[file], file):
            top = module.split(".")[0]
            if _is_reserved(top) or (installed and top != package):
                continue
            found = {path: text for path, text in _read(root, module) if path not in files}
            files.update(found)
            todo += found


def _imported(text: str, file: str) -> Iterator[str]:
    try:
        tree = ast.parse(text)
    except SyntaxError:
        return  # Importing the file will report the error and its line.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = file.split("/")[: -node.level] if node.level else []
            parts += [node.module] if node.module else []
            yield from (".".join([*parts, alias.name]) for alias in node.names)
            yield from [".".join(parts)] if parts else []

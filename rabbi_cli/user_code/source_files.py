"""Find a user's module and the neighbouring modules that it imports."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import expand_path
from rabbi_cli.support.files import MEGABYTE, read_text

#: A module is sent with every task, so its size is limited.
_MAX_BYTES = 5 * MEGABYTE
#: The names of the folders that installed packages are in.
INSTALL_FOLDERS = ("site-packages", "dist-packages")

#: Some modules, each as its path under a root folder and its text. They are sorted by path.
Files = tuple[tuple[str, str], ...]


class Sources(NamedTuple):
    """A user's module, and all the files that are needed to import it."""

    root: Path
    module: str
    files: Files


def source_files(location: str, folder: Path | None) -> Sources:
    """Read the module at a location, which is `file.py` or `module`, and its neighbours.

    Without a `folder` to search, a module must be on Python's path.
    """
    if location.endswith(".py"):
        path = expand_path(location, folder or Path.cwd()).absolute()
        root = path.parent
        module = path.stem.replace(".", "_")
        if _is_reserved(module):
            # A file such as `random.py` must not shadow the module of that name.
            module += "_"
        texts = {f"{module}.py": read_text(path, _MAX_BYTES)}
    else:
        root = _root_of(location, folder)
        module = location
        texts = _read_module(root, module)
    _add_neighbours(texts, root, package=module.split(".")[0])
    return Sources(root, module, tuple(sorted(texts.items())))


def imported_names(node: ast.AST, file: str) -> list[str]:
    """Return the absolute dotted names of what a node of a file imports, if it is an import."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    # Each leading dot of a relative import removes one part of the file's path.
    parts = file.split("/")[: -node.level] if node.level else []
    if node.module:
        parts.append(node.module)
    return [".".join([*parts, alias.name]) for alias in node.names]


def _is_reserved(name: str) -> bool:
    return name in sys.stdlib_module_names or name == "rabbi_cli"


def _root_of(module: str, folder: Path | None) -> Path:
    """Return the folder that holds a module's top package."""
    parts = module.split(".")
    if all(part.isidentifier() for part in parts):
        roots = [] if folder is None else [folder.absolute(), Path.cwd()]
        for root in roots + _roots_on_path(parts[0]):
            if _file_of(root, module):
                return root
    raise InputError(
        f"can't find the module {module!r} next to the spec, in the current folder or on "
        "Python's path"
    )


def _roots_on_path(package: str) -> list[Path]:
    found = importlib.util.find_spec(package)
    if found is None:
        return []
    locations = found.submodule_search_locations or [found.origin or ""]
    return [Path(location).parent for location in locations]


def _file_of(root: Path, module: str) -> str | None:
    """Return the path of a module's file under the root, or None if it has none."""
    stem = module.replace(".", "/")
    for file in (f"{stem}/__init__.py", f"{stem}.py"):
        if (root / file).is_file():
            return file
    return None


def _read_module(root: Path, module: str) -> dict[str, str]:
    """Return the text of each file that importing a module runs: its packages', and its own."""
    if _file_of(root, module) is None:
        return {}
    texts = {}
    parts = module.split(".")
    for depth in range(1, len(parts) + 1):
        file = _file_of(root, ".".join(parts[:depth]))
        if file is None:
            # A namespace package is sent as an empty one.
            texts["/".join([*parts[:depth], "__init__.py"])] = ""
        else:
            texts[file] = read_text(root / file, _MAX_BYTES)
    return texts


def _add_neighbours(texts: dict[str, str], root: Path, package: str) -> None:
    """Add the modules under `root` that the texts import, but no other installed packages."""
    is_installed = root.name in INSTALL_FOLDERS
    unsearched = list(texts)
    while unsearched:
        file = unsearched.pop()
        for module in _possible_modules(texts[file], file):
            top = module.split(".")[0]
            if _is_reserved(top) or (is_installed and top != package):
                continue
            for path, text in _read_module(root, module).items():
                if path not in texts:
                    texts[path] = text
                    unsearched.append(path)


def _possible_modules(text: str, file: str) -> Iterator[str]:
    """Yield the names that a file imports. In `from a import b`, both a and a.b may be modules."""
    try:
        tree = ast.parse(text)
    except SyntaxError:
        return  # Importing the file will report the error and its line.
    for node in ast.walk(tree):
        names = imported_names(node, file)
        yield from names
        if isinstance(node, ast.ImportFrom) and "." in names[0]:
            yield names[0].rpartition(".")[0]

"""A user's code as plain data, which travels with a task and enters its hash."""

import ast
import builtins
import hashlib
import importlib
import importlib.util
import linecache
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.fields import expand_path
from rabbi_cli.support.files import MEGABYTE, read_text


class Code(ABC):
    @abstractmethod
    def load(self) -> type: ...


@dataclass(frozen=True)
class Source(Code):
    """A class's module and the modules beside it that it imports, by their paths below `root`."""

    module: str
    name: str
    files: tuple[tuple[str, str], ...]
    root: str = field(compare=False)
    written: str = field(compare=False)

    def __str__(self) -> str:
        return self.written

    def load(self) -> type:
        prefix = "_rabbi_" + hashlib.sha256(repr(self).encode()).hexdigest()[:16]
        if prefix not in sys.modules:
            sys.meta_path.insert(0, _Importer(prefix, self))
        module = importlib.import_module(f"{prefix}.{self.module}")
        if not isinstance(found := getattr(module, self.name, None), type):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise SpecError(unknown("class", self.name, classes))
        return found


@dataclass(frozen=True)
class Pickled(Code):
    """A class that was handed over as an object, from a notebook or a script."""

    name: str
    fingerprint: bytes
    pickle: bytes = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.name

    def load(self) -> type:
        import cloudpickle

        return cloudpickle.loads(self.pickle)


@dataclass(frozen=True)
class Unavailable(Code):
    """A class that couldn't be loaded, in a spec whose other policies can still be used."""

    written: str
    cause: str

    def __str__(self) -> str:
        return self.written

    def load(self) -> type:
        raise SpecError(self.cause)


def find_code(reference: object, folder: Path) -> Code:
    if isinstance(reference, type):
        return _pickled(reference)
    place, _, name = str(reference).rpartition(":")
    if not place or not name.isidentifier():
        raise ValueError("expected `file.py:Class` or `module:Class`")
    if place == "__main__":
        raise ValueError(
            f"{name} was defined in the script or notebook that ran this spec, so it can't be "
            f"loaded from here; save it in a file, and give `class` as `file.py:{name}`"
        )
    if place.endswith(".py"):
        path = expand_path(place, folder).absolute()
        root, module = path.parent, path.stem.replace(".", "_")
        files = {f"{module}.py": read_text(path, 5 * MEGABYTE)}
    else:
        root, module = _root_of(place, folder), place
        files = dict(_read(root, module))
    _add_imports(files, root, module.split(".")[0])
    return Source(module, name, tuple(sorted(files.items())), str(root), str(reference))


def _pickled(cls: type) -> Pickled:
    import cloudpickle

    # By value, or a change to the class would go unnoticed and a worker might not find it.
    module = sys.modules.get(cls.__module__)
    register = module and cls.__module__ not in cloudpickle.list_registry_pickle_by_value()
    try:
        if register:
            cloudpickle.register_pickle_by_value(module)
        pickle = cloudpickle.dumps(cls)
    except Exception as error:
        raise ValueError(f"{cls.__name__} can't be sent to a worker: {error}") from None
    finally:
        if register:
            cloudpickle.unregister_pickle_by_value(module)
    # Cloudpickle tags each class with a random 32-digit id, which is no part of its code.
    fingerprint = hashlib.sha256(re.sub(rb"\x8c [0-9a-f]{32}", b"", pickle)).digest()
    return Pickled(cls.__name__, fingerprint, pickle)


def _root_of(module: str, folder: Path) -> Path:
    top = module.split(".")[0]
    if all(part.isidentifier() for part in module.split(".")):
        roots = [folder.absolute(), Path.cwd()]
        if (found := importlib.util.find_spec(top)) is not None:
            places = found.submodule_search_locations or [found.origin or ""]
            roots += [Path(place).parent for place in places]
        for root in roots:
            if _file_of(root, module):
                return root
    raise InputError(f"no module {module!r} beside the spec, in this folder or on Python's path")


def _file_of(root: Path, module: str) -> str | None:
    stem = module.replace(".", "/")
    return next((f for f in (f"{stem}/__init__.py", f"{stem}.py") if (root / f).is_file()), None)


def _read(root: Path, module: str) -> Iterator[tuple[str, str]]:
    """The files that importing a module runs: its packages', then its own."""
    if _file_of(root, module):
        parts = module.split(".")
        for name in (".".join(parts[: count + 1]) for count in range(len(parts))):
            if file := _file_of(root, name):
                yield file, read_text(root / file, 5 * MEGABYTE)
            else:
                yield name.replace(".", "/") + "/__init__.py", ""


def _add_imports(files: dict[str, str], root: Path, package: str) -> None:
    """Add what the files import from below `root`. Other installed packages stay where they are."""
    installed = root.name in ("site-packages", "dist-packages")
    todo = list(files)
    while todo:
        file = todo.pop()
        for module in _imported(files[file], file):
            top = module.split(".")[0]
            if (
                top in sys.stdlib_module_names
                or top == "rabbi_cli"
                or (installed and top != package)
            ):
                continue
            found = {path: text for path, text in _read(root, module) if path not in files}
            files.update(found)
            todo += found


def _imported(text: str, file: str) -> Iterator[str]:
    try:
        tree = ast.parse(text)
    except SyntaxError:
        return  # Loading it will say where.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = file.split("/")[: -node.level] if node.level else []
            parts += [node.module] if node.module else []
            yield from (".".join([*parts, alias.name]) for alias in node.names)
            yield from [".".join(parts)] if parts else []


class _Importer(MetaPathFinder, Loader):
    """Serves a Source's modules below a package of their own, so that no two versions clash."""

    def __init__(self, prefix: str, source: Source) -> None:
        self._prefix, self._root = prefix, Path(source.root)
        self._files = {prefix: ("__init__.py", "")}
        for file, text in source.files:
            module = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            self._files[f"{prefix}.{module}"] = file, text

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._files:
            return None
        file = self._root / self._files[name][0]
        folders = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        file, text = str(module.__file__), self._files[module.__name__][1]
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = name.split(".")[0]
        if level or top in sys.stdlib_module_names or f"{self._prefix}.{top}" not in self._files:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self._prefix}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self._prefix}.{top}"]

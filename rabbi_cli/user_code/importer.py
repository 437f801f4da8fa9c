"""Import modules from source text, under their original names."""

import importlib.util
import linecache
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from rabbi_cli.user_code.source_files import Files

#: All threads share `sys.modules`, so only one importer may be active at a time.
_MODULES_LOCK = threading.RLock()


class _Source(NamedTuple):
    """A module's text, and the path that it was read from, perhaps on another machine."""

    path: Path
    text: str


class _TextLoader(SourceFileLoader):
    """Runs the given text. Data files beside the module are read from the disk as usual."""

    def __init__(self, name: str, path: str, text: str) -> None:
        super().__init__(name, path)
        self._text = text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)


class SourceImporter(MetaPathFinder):
    """An importer whose modules are in `sys.modules` only while it is active.

    This keeps them from clashing with other versions of themselves or with the caller's modules.
    """

    def __init__(self, root: Path, files: Files) -> None:
        self._sources = {_module_name(file): _Source(root / file, text) for file, text in files}
        self._packages = {_top_package(name) for name in self._sources}
        #: The modules that have been imported, while the importer isn't active.
        self._modules: dict[str, ModuleType] = {}

    def provides(self, module: str) -> bool:
        """Whether the module with this name is one of the importer's files."""
        return module in self._sources

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let `import` find the importer's modules inside this context, which may be nested."""
        with _MODULES_LOCK:
            if self in sys.meta_path:
                yield
                return
            hidden = self._take_modules()
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)
            self._offer_lines()
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._modules = self._take_modules()
                sys.modules.update(hidden)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        file, text = self._sources[name]
        folders = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name,
            file,
            loader=_TextLoader(name, str(file), text),
            submodule_search_locations=folders,
        )

    def _take_modules(self) -> dict[str, ModuleType]:
        """Remove from `sys.modules` whatever has the name of one of our packages, and return it."""
        loaded = self._packages & sys.modules.keys()
        if not loaded:
            return {}
        names = [name for name in list(sys.modules) if _top_package(name) in loaded]
        return {name: sys.modules.pop(name) for name in names}

    def _offer_lines(self) -> None:
        """Have tracebacks and `inspect` show the text that runs, even if the file is missing."""
        for path, text in self._sources.values():
            # An entry without a time of change is never checked against the disk.
            lines = text.splitlines(keepends=True)
            linecache.cache[str(path)] = (len(text), None, lines, str(path))


def _module_name(file: str) -> str:
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _top_package(module: str) -> str:
    return module.partition(".")[0]


_importers: dict[tuple[str, Files], SourceImporter] = {}


def importer_for(root: str, files: Files) -> SourceImporter:
    """Return the importer of these files, which runs each of them once."""
    with _MODULES_LOCK:
        if (root, files) not in _importers:
            _importers[root, files] = SourceImporter(Path(root), files)
        return _importers[root, files]


def forget_imports() -> None:
    """Have each module run again at its next use, since the data that it read may have changed."""
    with _MODULES_LOCK:
        _importers.clear()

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

#: All threads share `sys.modules`, so only one importer may be active at a time.
_MODULES_LOCK = threading.RLock()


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

    def __init__(self, root: Path, files: Sequence[tuple[str, str]]) -> None:
        self.files = {
            file.removesuffix(".py").removesuffix("/__init__").replace("/", "."): (
                root / file,
                text,
            )
            for file, text in files
        }
        self._packages = {name.partition(".")[0] for name in self.files}
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        with _MODULES_LOCK:
            if self in sys.meta_path:
                yield
                return
            hidden = self._exchange(self._modules)
            sys.meta_path.insert(0, self)
            for path, text in self.files.values():
                linecache.cache[str(path)] = (len(text), None, text.splitlines(True), str(path))
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._modules = self._exchange(hidden)

    def _exchange(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        """Put modules in `sys.modules`. Remove and return those loaded from the same packages."""
        present = self._packages & sys.modules.keys()
        names = [n for n in list(sys.modules) if n.partition(".")[0] in present] if present else []
        removed = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(modules)
        return removed

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.files:
            return None
        file, text = self.files[name]
        folders = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name,
            file,
            loader=_TextLoader(name, str(file), text),
            submodule_search_locations=folders,
        )


_importers: dict[tuple[str, tuple[tuple[str, str], ...]], SourceImporter] = {}


def importer_for(root: str, files: tuple[tuple[str, str], ...]) -> SourceImporter:
    """Return the importer of these files, which runs each of them once."""
    with _MODULES_LOCK:
        if (root, files) not in _importers:
            _importers[root, files] = SourceImporter(Path(root), files)
        return _importers[root, files]


def forget_imports() -> None:
    """Have each module run again at its next use, since the data that it read may have changed."""
    with _MODULES_LOCK:
        _importers.clear()

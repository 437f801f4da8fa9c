"""A user's class or function as plain data, which is sent with a task and is part of its hash.

Code that is passed as an object is pickled by value, with cloudpickle. Code in a file is sent as
source text and run by Python's import system. Pickling wouldn't work for files: it omits what a
function imports when it is called, and it fails on a module with an `lru_cache` or a lock. See
`test_a_file_travels_as_text_since_pickling_by_value_would_fail`.
"""

import importlib
import pickle
import sys
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import cloudpickle
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.user_code.errors import user_traceback
from rabbi_cli.user_code.identity import identity
from rabbi_cli.user_code.importer import importer_for
from rabbi_cli.user_code.self_contained import is_self_contained
from rabbi_cli.user_code.source_files import INSTALL_FOLDERS, Files, source_files


class Code(ABC):
    """A user's class or function, in a form that can be hashed and sent to a worker."""

    @abstractmethod
    def load(self) -> Any:
        """Return the class or function itself."""

    def fingerprint(self) -> bytes:
        """Return bytes that change whenever the code does."""
        return _pickled(self.load())

    def is_self_contained(self) -> bool:
        """Whether the code is known to read nothing but its arguments."""
        return False

    def importable(self) -> AbstractContextManager[object]:
        """Return a context in which the code can import the modules that were sent with it."""
        return nullcontext()

    def identity(self) -> str:
        """Return a hash of the code's statements that is the same on any machine."""
        target = self.load()
        with self.importable():
            return identity(target, self._is_user_module)

    def _is_user_module(self, module: str) -> bool:
        return module == getattr(self.load(), "__module__", None)


@dataclass(frozen=True)
class SourceCode(Code):
    """Code in a file, with the text of its module and of the neighbours that the module imports."""

    module: str
    #: The name in the module. It may have dots.
    name: str
    files: Files
    #: The folder that the files were read from.
    root: str = field(compare=False)
    #: How the spec names the code.
    written: str = field(compare=False)

    def __str__(self) -> str:
        return self.written

    def load(self) -> Any:
        with self.importable():
            module = importlib.import_module(self.module)
        try:
            return reduce(getattr, self.name.split("."), module)
        except AttributeError:
            names = [name for name, value in vars(module).items() if callable(value)]
            raise SpecError(unknown("name", self.name, names)) from None

    def fingerprint(self) -> bytes:
        return repr((self.module, self.name, self.files)).encode()

    def is_self_contained(self) -> bool:
        return is_self_contained(self.files)

    def importable(self) -> AbstractContextManager[object]:
        return importer_for(self.root, self.files).active()

    def _is_user_module(self, module: str) -> bool:
        return importer_for(self.root, self.files).provides(module)


class ObjectCode(Code):
    """Code that was passed as an object, from a notebook or a script.

    It is pickled each time that it is hashed or sent, since it may have changed, for example during
    training.
    """

    def __init__(self, target: Any) -> None:
        self._target = target

    def __str__(self) -> str:
        return getattr(self._target, "__name__", type(self._target).__name__)

    def load(self) -> Any:
        return self._target

    def __reduce__(self) -> tuple[Any, ...]:
        return _PickledCode, (_pickled(self._target), str(self))


@dataclass(frozen=True)
class _PickledCode(Code):
    """An `ObjectCode` on a worker."""

    content: bytes
    name: str

    def __str__(self) -> str:
        return self.name

    def load(self) -> Any:
        return self._target

    @cached_property
    def _target(self) -> Any:
        return pickle.loads(self.content)


@dataclass(frozen=True)
class UnavailableCode(Code):
    """Code that couldn't be loaded, in a spec whose other policies can still be used."""

    written: str
    cause: str

    def __str__(self) -> str:
        return self.written

    def load(self) -> Any:
        raise SpecError(self.cause)


def load_code(reference: object, folder: Path | None) -> Code:
    """Load `file.py:name`, `module:name` or a Python object. Raises ValueError on failure."""
    code = _object_code(reference) if callable(reference) else _source_code(str(reference), folder)
    try:
        code.load()
    except SpecError as invalid:
        raise ValueError(invalid.cause) from None
    except (Exception, SystemExit) as error:
        raise ValueError(f"importing it failed:\n{user_traceback(error)}") from None
    return code


def _validated(reference: object, info: ValidationInfo) -> Code:
    if isinstance(reference, Code):
        return reference
    context = info.context or {}
    try:
        return load_code(reference, context.get("folder", Path.cwd()))
    except ValueError as error:
        if context.get("one_policy"):
            return UnavailableCode(str(reference), str(error))
        raise


#: The type of a spec's key that names a class or a function.
CodeField = Annotated[Code, PlainValidator(_validated), WithJsonSchema({"type": "string"})]


def _source_code(reference: str, folder: Path | None) -> SourceCode:
    location, _, name = reference.rpartition(":")
    if not location or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError("expected `file.py:name` or `module:name`")
    if location == "__main__":
        raise ValueError(
            f"{name} was defined in the script or notebook that ran this spec, so it can't be "
            f"loaded from here; save it in a file, and give it as `file.py:{name}`"
        )
    sources = source_files(location, folder)
    return SourceCode(sources.module, name, sources.files, str(sources.root), written=reference)


def _object_code(target: Any) -> ObjectCode:
    try:
        _pickled(target)
    except Exception as error:
        raise ValueError(f"{ObjectCode(target)} can't be sent to a worker: {error}") from None
    return ObjectCode(target)


def _pickled(target: Any) -> bytes:
    """Pickle a class, function or object by value, so that a worker needs no copy of its module."""
    module = _module_to_pickle_by_value(target)
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        return cloudpickle.dumps(target)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(target)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _module_to_pickle_by_value(target: Any) -> ModuleType | None:
    """Return the target's module, or None for a library's function or object."""
    while isinstance(target, partial):
        target = target.func
    module = sys.modules.get(getattr(target, "__module__", None) or "")
    if module is None or module.__name__.partition(".")[0] in sys.stdlib_module_names:
        return None
    file = str(getattr(module, "__file__", ""))
    is_installed = any(folder in file for folder in INSTALL_FOLDERS)
    if is_installed and not isinstance(target, type):
        return None
    return module

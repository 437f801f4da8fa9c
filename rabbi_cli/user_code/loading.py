"""A user's class or function as plain data, which is sent with a task and is part of its hash.

Code that is passed as an object is pickled by value, with cloudpickle. Code in a file is sent as
source text and run by Python's import system. Pickling wouldn't work for files: it omits what a
function imports when it is called, and it fails on a module with an `lru_cache` or a lock.
"""

import importlib
import pickle
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.user_code.errors import user_traceback
from rabbi_cli.user_code.identity import identity
from rabbi_cli.user_code.importer import importer_for
from rabbi_cli.user_code.pickling import pickled
from rabbi_cli.user_code.self_contained import is_self_contained
from rabbi_cli.user_code.source_files import source_files


class Code(ABC):
    @abstractmethod
    def load(self) -> Any: ...

    def fingerprint(self) -> bytes:
        """Bytes that change whenever the code does."""
        return pickled(self.load())

    def is_self_contained(self) -> bool:
        """Whether the code is known to read nothing but its arguments."""
        return False

    def importable(self) -> AbstractContextManager[object]:
        """A context in which the code can import the modules that were sent with it."""
        return nullcontext()

    def identity(self) -> str:
        target = self.load()
        with self.importable():
            return identity(target, self._is_user_module)

    def _is_user_module(self, module: str) -> bool:
        return module == getattr(self.load(), "__module__", None)


@dataclass(frozen=True)
class SourceCode(Code):
    """A module and the neighbouring modules that it imports, keyed by their paths under `root`."""

    module: str
    name: str
    files: tuple[tuple[str, str], ...]
    root: str = field(compare=False)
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
        return module in importer_for(self.root, self.files).files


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
        return _PickledCode, (pickled(self._target), str(self))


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
    code = _object(reference) if callable(reference) else _source(str(reference), folder)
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


def _source(reference: str, folder: Path | None) -> SourceCode:
    location, _, name = reference.rpartition(":")
    if not location or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError("expected `file.py:name` or `module:name`")
    if location == "__main__":
        raise ValueError(
            f"{name} was defined in the script or notebook that ran this spec, so it can't be "
            f"loaded from here; save it in a file, and give it as `file.py:{name}`"
        )
    root, module, files = source_files(location, folder)
    return SourceCode(module, name, tuple(sorted(files.items())), str(root), reference)


def _object(target: Any) -> ObjectCode:
    try:
        pickled(target)
    except Exception as error:
        raise ValueError(f"{ObjectCode(target)} can't be sent to a worker: {error}") from None
    return ObjectCode(target)

"""A user's class or function as plain data, which travels with a task and enters its hash.

One that is handed over as an object is pickled by value, with cloudpickle. One in a file travels as
source text, and Python's own import system runs it. Pickling can't replace that: it leaves out what
a function imports when it is called, and fails on a module with an `lru_cache` or a lock.
"""

import importlib
import pickle
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, PlainValidator, ValidationInfo, WithJsonSchema

from rabbi_cli.support.code_identity import identity
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.pickling import pickled
from rabbi_cli.support.source_files import source_files
from rabbi_cli.support.source_importer import importer_for
from rabbi_cli.support.user_errors import users_traceback


class Code(ABC):
    @abstractmethod
    def load(self) -> Any: ...

    def fingerprint(self) -> bytes:
        """Bytes that change whenever the code does."""
        return pickled(self.load(), repeatable=True)

    def importable(self) -> AbstractContextManager[object]:
        """Inside this, the code can import the modules that came with it."""
        return nullcontext()

    def identity(self) -> str:
        target = self.load()
        with self.importable():
            return identity(target, self._is_own)

    def _is_own(self, module: str) -> bool:
        return module == getattr(self.load(), "__module__", None)


@dataclass(frozen=True)
class SourceCode(Code):
    """A module and the modules beside it that it imports, by their paths below `root`."""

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

    def importable(self) -> AbstractContextManager[object]:
        return importer_for(self.root, self.files).active()

    def _is_own(self, module: str) -> bool:
        return module in importer_for(self.root, self.files).files


class ObjectCode(Code):
    """What was handed over as an object, from a notebook or a script.

    It is pickled each time that it is hashed or sent, since it may have changed, as in training.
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
    """What couldn't be loaded, in a spec whose other policies can still be used."""

    written: str
    cause: str

    def __str__(self) -> str:
        return self.written

    def load(self) -> Any:
        raise SpecError(self.cause)


def load_code(reference: object, folder: Path | None) -> Code:
    """From `file.py:name`, `module:name` or the object itself. Raises ValueError."""
    code = _object(reference) if callable(reference) else _source(str(reference), folder)
    try:
        code.load()
    except SpecError as invalid:
        raise ValueError(invalid.cause) from None
    except (Exception, SystemExit) as error:
        raise ValueError(f"importing it failed:\n{users_traceback(error)}") from None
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


def holds_code(value: object) -> bool:
    """Whether a part of a spec names a user's class or function anywhere."""
    if isinstance(value, BaseModel | dict):
        return any(map(holds_code, dict(value).values()))
    return any(map(holds_code, value)) if isinstance(value, list) else isinstance(value, Code)


def _source(reference: str, folder: Path | None) -> SourceCode:
    place, _, name = reference.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError("expected `file.py:name` or `module:name`")
    if place == "__main__":
        raise ValueError(
            f"{name} was defined in the script or notebook that ran this spec, so it can't be "
            f"loaded from here; save it in a file, and give it as `file.py:{name}`"
        )
    root, module, files = source_files(place, folder)
    return SourceCode(module, name, tuple(sorted(files.items())), str(root), reference)


def _object(target: Any) -> ObjectCode:
    try:
        pickled(target)
    except Exception as error:
        raise ValueError(f"{ObjectCode(target)} can't be sent to a worker: {error}") from None
    return ObjectCode(target)

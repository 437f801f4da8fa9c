"""A user's class or function as plain data, which travels with a task and enters its hash.

One that is handed over as an object is pickled by value, with cloudpickle. One in a file travels as
source text, and Python's own import system runs it. Pickling can't replace that: it leaves out what
a function imports when it is called, and fails on a module with an `lru_cache` or a lock.
"""

import hashlib
import importlib
import inspect
import io
import sys
import traceback
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from rabbi_cli.support.errors import EpisodeError, SpecError, unknown
from rabbi_cli.support.source_files import source_files
from rabbi_cli.support.source_importer import importer_for

_PACKAGE = str(Path(__file__).parents[1])


class Code(ABC):
    @abstractmethod
    def load(self) -> Any: ...

    def importable(self) -> AbstractContextManager[object]:
        """Inside this, the code can import the modules that came with it."""
        return nullcontext()

    def identity(self) -> str:
        """A hash of its name and its own lines, without comments: not of its file or its place."""
        target = self.load()
        lines = [getattr(target, "__name__", type(target).__name__)]
        with self.importable():
            for part in getattr(target, "__mro__", [target]):
                lines += self._lines_of(part)
        kept = (line.strip() for line in lines if line.strip()[:1] not in ("", "#"))
        return hashlib.sha256("\n".join(kept).encode()).hexdigest()

    def _lines_of(self, part: Any) -> list[str]:
        """Nothing for what is installed, which an upgrade may change."""
        with suppress(OSError, TypeError):
            if self._owns(part):
                return inspect.getsourcelines(part)[0]
        return []

    def _owns(self, part: Any) -> bool:
        return bool(part.__module__ == self.load().__module__)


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

    def importable(self) -> AbstractContextManager[object]:
        return importer_for(self.root, self.files).active()

    def _owns(self, part: Any) -> bool:
        return part.__module__ in importer_for(self.root, self.files).files


@dataclass(frozen=True)
class PickledCode(Code):
    """What was handed over as an object, from a notebook or a script."""

    name: str
    pickle: bytes = field(repr=False)
    #: The object itself, in the process where it was handed over.
    original: Any = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return self.name

    def load(self) -> Any:
        return cloudpickle.loads(self.pickle) if self.original is None else self.original

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledCode, (self.name, self.pickle)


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
    code = _pickled(reference) if callable(reference) else _source(str(reference), folder)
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


def call_user(batch_index: int | None, function: Any, /, *args: Any, **keywords: Any) -> Any:
    """Call a user's code. What it raises becomes a failure of that episode, with its traceback."""
    try:
        return function(*args, **keywords)
    except EpisodeError:
        raise
    except (Exception, SystemExit) as error:
        raise EpisodeError(batch_index, users_traceback(error)) from None


def users_traceback(error: BaseException) -> str:
    """The traceback from the user's own first frame on."""
    frames, ours = error.__traceback__, (_PACKAGE, "<frozen", importlib.__file__)
    while frames and frames.tb_frame.f_code.co_filename.startswith(ours):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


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


def _pickled(target: Any) -> PickledCode:
    """By value, or a change to it would go unnoticed, and a worker might not find it."""
    name = getattr(target, "__name__", type(target).__name__)
    module = sys.modules.get(getattr(target, "__module__", ""))
    register = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    try:
        if register:
            cloudpickle.register_pickle_by_value(module)
        _RepeatablePickler(content := io.BytesIO()).dump(target)
    except Exception as error:
        raise ValueError(f"{name} can't be sent to a worker: {error}") from None
    finally:
        if register:
            cloudpickle.unregister_pickle_by_value(module)
    return PickledCode(name, content.getvalue(), target)


class _RepeatablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out the random id that cloudpickle gives each class, so that the bytes repeat."""

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or reduced is NotImplemented or len(reduced) == 2:
            return reduced
        build, (*arguments, _random_id, extra), *state = reduced
        return build, (*arguments, None, extra), *state

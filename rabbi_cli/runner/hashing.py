"""The hash of a job, which covers its data and the code that computes its results."""

import dataclasses
import hashlib
import pickle
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pydantic

from rabbi_cli.simulation.setting import Setting
from rabbi_cli.user_code.loading import ObjectCode

_PACKAGE = Path(__file__).parents[1]
#: The code that no result depends on, or only through data that is hashed itself.
_UNHASHED_PACKAGES = ("cli", "report", "live", "plotting", "importing", "experiment", "configs")
_LIBRARIES = ("numpy", "scipy", "pulp", "highspy", "numba")
_SETTING_DIGESTS: WeakKeyDictionary[Setting, bytes] = WeakKeyDictionary()


def versions(solvers: Iterable[str]) -> dict[str, str]:
    """The versions that results depend on: those of the libraries, and of CBC if it is used."""
    if "cbc" not in solvers:
        return _library_versions()
    from rabbi_cli.solvers.cbc import cbc_version

    return _library_versions() | {"cbc": cbc_version()}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


@cache
def program_hash() -> bytes:
    """Hash the code that computes results."""
    files = [
        file
        for file in sorted(_PACKAGE.rglob("*.py"))
        if file.relative_to(_PACKAGE).parts[0] not in _UNHASHED_PACKAGES
    ]
    return digest([file.read_text(encoding="utf-8") for file in files])


def content_hash(job: object, solver: str) -> str:
    return digest([program_hash(), versions([solver]), job]).hex()[:32]


def digest(value: Any) -> bytes:
    """Hash a value's content, regardless of its identity and of the order of its keys."""
    if isinstance(value, Setting) and value in _SETTING_DIGESTS:
        return _SETTING_DIGESTS[value]
    hasher = hashlib.sha256(type(value).__name__.encode())
    if isinstance(value, np.ndarray) and value.dtype != object:
        hasher.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        hasher.update(digest([getattr(value, name) for name in names]))
    elif isinstance(value, ObjectCode):
        hasher.update(value.fingerprint())
    elif isinstance(value, pydantic.BaseModel):
        hasher.update(digest(dict(value)))
    elif isinstance(value, dict):
        hasher.update(b"".join(sorted(digest(item) for item in value.items())))
    elif isinstance(value, list | tuple):
        hasher.update(b"".join(map(digest, value)))
    elif isinstance(value, str | bytes | int | float | range | None):
        hasher.update(value if isinstance(value, bytes) else repr(value).encode())
    else:
        import cloudpickle

        hasher.update(cloudpickle.dumps(value, pickle.DEFAULT_PROTOCOL))
    if isinstance(value, Setting):
        _SETTING_DIGESTS[value] = hasher.digest()
    return hasher.digest()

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

import cloudpickle
import numpy as np
import pydantic

from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.cbc import cbc_version
from rabbi_cli.user_code.loading import ObjectCode

_PACKAGE = Path(__file__).parents[1]
#: The code that no result depends on, or only through data that is hashed itself.
_UNHASHED_PACKAGES = ("cli", "report", "live", "plotting", "importing", "experiment", "configs")
#: The libraries whose versions may change a result.
_LIBRARIES = ("numpy", "scipy", "pulp", "highspy", "numba")
#: The number of hexadecimal digits in a job's hash.
_HASH_DIGITS = 32
#: Many jobs share a setting, which may hold a large log, so each setting is hashed only once.
_SETTING_DIGESTS: WeakKeyDictionary[Setting, bytes] = WeakKeyDictionary()


def job_hash(job: object, solver: str) -> str:
    """Hash a job's data, together with the code and the versions that would compute it."""
    return _digest([program_hash(), versions([solver]), job]).hex()[:_HASH_DIGITS]


@cache
def program_hash() -> bytes:
    """Hash the package's code that computes results."""
    texts = [
        file.read_text(encoding="utf-8")
        for file in sorted(_PACKAGE.rglob("*.py"))
        if file.relative_to(_PACKAGE).parts[0] not in _UNHASHED_PACKAGES
    ]
    return _digest(texts)


def versions(solvers: Iterable[str]) -> dict[str, str]:
    """Return the versions that results depend on: the libraries', and CBC's if it is used."""
    if "cbc" in solvers:
        return _library_versions() | {"cbc": cbc_version()}
    return _library_versions()


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


def _digest(value: Any) -> bytes:
    """Hash a value's type and content, regardless of its identity and of the order of its keys."""
    if isinstance(value, Setting) and value in _SETTING_DIGESTS:
        return _SETTING_DIGESTS[value]
    hasher = hashlib.sha256(type(value).__name__.encode())
    hasher.update(_content(value))
    if isinstance(value, Setting):
        _SETTING_DIGESTS[value] = hasher.digest()
    return hasher.digest()


def _content(value: Any) -> bytes:
    """Return bytes that are the same for two values of one type only if the values are equal."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return _digest([getattr(value, name) for name in names])
    if isinstance(value, ObjectCode):
        return value.fingerprint()
    if isinstance(value, pydantic.BaseModel):
        return _digest(dict(value))
    if isinstance(value, dict):
        return b"".join(sorted(_digest(item) for item in value.items()))
    if isinstance(value, list | tuple):
        return b"".join(_digest(item) for item in value)
    if isinstance(value, bytes):
        return value
    if isinstance(value, str | int | float | range | None):
        return repr(value).encode()
    return cloudpickle.dumps(value, pickle.DEFAULT_PROTOCOL)

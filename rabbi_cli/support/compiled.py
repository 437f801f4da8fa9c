"""Numba's settings for the few kernels that need it. Import a kernel's module where it is used."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.event import Listener, register
from numba.core.runtime import rtsys

from rabbi_cli.support.startup import announce_compiling

Result = TypeVar("Result")


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file or a full disk only costs a compilation."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba notices changes to a kernel's own file only. Add the files of imported kernels."""
        stamps = (Path(path).stat().st_mtime_ns for path in sorted(_imported_files(self._py_func)))
        return super()._index_key(sig, codegen), tuple(stamps)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first load all of its compiler, which takes longer than a small run does."""
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Saving reads the index first, which may be damaged and read-only.
        with suppress(Exception):
            super().save_overload(sig, data)


class _Announcer(Listener):  # type: ignore[misc]
    """Says when one of our kernels is compiled, and not loaded from the cache."""

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("rabbi_cli.") and function.__module__ != __name__:
            announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


register("numba:compile", _Announcer())


def _imported_files(function: Any) -> set[str]:
    """The files of the kernels that a function's module imports, directly or through others."""
    kernels = filter(numba.extending.is_jitted, function.__globals__.values())
    others = [k.py_func for k in kernels if k.py_func.__module__ != function.__module__]
    return {path for f in others for path in (f.__code__.co_filename, *_imported_files(f))}


def compiled(function: Callable[..., Result], **options: bool) -> Callable[..., Result]:
    """Compile on first use, and keep the machine code if there is a folder to keep it in."""
    # Sums may be reordered, so that they vectorise; infinities keep their meaning.
    fastmath = {"reassoc", "contract"}
    kernel = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath, **options)
    # This is what `cache=True` does, which has no way to choose the cache's class.
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)
    return kernel


def compiled_without_arrays(
    function: Callable[..., Result], **options: bool
) -> Callable[..., Result]:
    """For a kernel that makes no array.

    It counts no references to the arrays that it is given, which for a tuple of them would take
    longer than a short loop does.
    """
    return compiled(function, _nrt=False, no_cfunc_wrapper=True, **options)


def helper(function: Callable[..., Result]) -> Callable[..., Result]:
    """The same for one that only kernels call. With no entry for Python, it compiles faster."""
    return compiled_without_arrays(function, no_cpython_wrapper=True, forceinline=True)


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile into each kernel that calls it, since passing arrays slows an inner loop."""
    return numba.njit(function, inline="always")


@compiled
def wake_up() -> int:
    """Calling any kernel loads Numba's own machinery, which takes a moment."""
    return 0

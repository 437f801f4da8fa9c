"""Numba's settings for the few kernels that need compiling.

Import a kernel's module inside the function that uses it.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.event import Listener, register
from numba.core.runtime import rtsys

from rabbi_cli.support.log import announce_compiling

Result = TypeVar("Result")

#: Sums may be reordered so that they can be vectorised. Infinities are still handled correctly.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_WITHOUT_ARRAYS = {"_nrt": False, "no_cfunc_wrapper": True}


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file or a full disk only costs a compilation."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Include the files of imported kernels, since Numba only checks the kernel's own file."""
        stamps = (Path(path).stat().st_mtime_ns for path in sorted(_imported_files(self._py_func)))
        return super()._index_key(sig, codegen), tuple(stamps)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a kernel without loading Numba's whole compiler, which can outlast a small run."""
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


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Do nothing: a helper is optimised with its kernel. Doing it twice slows the first run."""


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class _Announcer(Listener):  # type: ignore[misc]
    """Notifies the user when one of our kernels has to be compiled because it isn't cached."""

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("rabbi_cli."):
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
    """Compile a kernel on first use, and cache the machine code if a cache folder is available."""
    kernel = numba.njit(function, **_OPTIONS, **options)
    # This is equivalent to `cache=True`, which doesn't allow a custom cache class.
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)
    return kernel


def compiled_without_arrays(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a kernel that allocates no arrays.

    The kernel skips reference counting for its array arguments. For a tuple of arrays, the counting
    would take longer than a short loop does.
    """
    return compiled(function, **_WITHOUT_ARRAYS)


def helper(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a function that only kernels call and that allocates no arrays.

    Its compiled code is inlined into each kernel that calls it.
    """
    options = {"no_cpython_wrapper": True, "forceinline": True, "pipeline_class": _HelperCompiler}
    return numba.njit(function, **_OPTIONS, **_WITHOUT_ARRAYS, **options)


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """Inline a function into each calling kernel, since passing arrays slows an inner loop."""
    return numba.njit(function, inline="always")

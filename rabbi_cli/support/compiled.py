"""Numba's settings for the few kernels that need compiling.

Import a kernel's module inside the function that uses it.
"""

import shutil
import threading
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, TypeVar

import numba
from numba.core.errors import NumbaError
from numba.core.event import Listener, register
from numba.extending import typeof_impl

from rabbi_cli.support.kernel_cache import cache_folder, sources_hash
from rabbi_cli.support.log import announce_compiling

Result = TypeVar("Result")

#: Sums may be reordered so that they can be vectorised. Infinities are still handled correctly.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
#: Numba has no public option that turns reference counting off. With it on, a run on the dense
#: simplex takes about a fifth longer, and so does compiling.
_WITHOUT_ARRAYS = {"_nrt": False, "no_cfunc_wrapper": True}
#: Numba has one setting for the cache folder, which all threads share.
_CACHE_SETTING_LOCK = threading.Lock()


class _Kernel(Generic[Result]):
    """A compiled function, for which a damaged cache or a full disk costs only a compilation."""

    def __init__(self, function: Callable[..., Result], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self.uncached = numba.njit(function, **options)
        self._dispatcher: Any = None
        self._folder: Path | None = None
        # The sources are read now, since an upgrade may replace them before the first call.
        sources_hash(function.__module__)

    def __call__(self, *arguments: Any) -> Result:
        if self._dispatcher is None:
            self._folder = cache_folder(self._function.__module__)
            self._dispatcher = self._cached_in(self._folder) if self._folder else self.uncached
        for _ in range(2):
            try:
                return self._dispatcher(*arguments)
            except Exception as error:
                if self._folder is None or not self._is_cache_error(error, arguments):
                    raise
                shutil.rmtree(self._folder, ignore_errors=True)
        self._dispatcher, self._folder = self.uncached, None
        return self.uncached(*arguments)

    def _cached_in(self, folder: Path) -> Any:
        """Numba reads its setting as it wraps a function, so the user's is put back at once."""
        with _CACHE_SETTING_LOCK:
            users_setting = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                dispatcher = numba.njit(self._function, cache=True, **self._options)
            except RuntimeError:
                return self.uncached
            finally:
                numba.config.CACHE_DIR = users_setting
        # If Numba can't write to the folder, it picks another, which may hold older code.
        in_folder = Path(dispatcher.stats.cache_path).is_relative_to(folder)
        return dispatcher if in_folder else self.uncached

    def _is_cache_error(self, error: Exception, arguments: tuple[Any, ...]) -> bool:
        """Whether loading or saving the code failed. The kernel itself has then not run."""
        if isinstance(error, NumbaError):
            return False
        is_loaded = tuple(map(numba.typeof, arguments)) in self._dispatcher.signatures
        return isinstance(error, OSError) or not is_loaded


@typeof_impl.register(_Kernel)  # type: ignore[untyped-decorator]
def _type_of_kernel(kernel: _Kernel[Any], context: Any) -> Any:
    """Let kernels call kernels. The callee's code is cached as a part of the caller's."""
    return numba.typeof(kernel.uncached)


class _Announcer(Listener):  # type: ignore[misc]
    """Notifies the user when one of our kernels has to be compiled because it isn't cached."""

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("rabbi_cli."):
            announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


register("numba:compile", _Announcer())


def compiled(function: Callable[..., Result], **options: bool) -> Callable[..., Result]:
    """Compile a kernel on first use, and cache the machine code if a cache folder is available.

    The kernel takes its arguments by position.
    """
    if numba.config.DISABLE_JIT:
        return function
    return _Kernel(function, _OPTIONS | options)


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
    options = {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(function, **_OPTIONS, **_WITHOUT_ARRAYS, **options)


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """Inline a function into each calling kernel, since passing arrays slows an inner loop."""
    return numba.njit(function, inline="always")

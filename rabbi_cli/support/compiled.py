"""The decorators for the few loops that Numba compiles.

A kernel is a compiled function that Python calls. Import a kernel's module inside the function that
uses it, since Numba takes long to import.
"""

import inspect
import shutil
import threading
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, TypeVar

import numba
from numba.core.errors import NumbaError
from numba.core.event import Listener, register
from numba.extending import overload, register_jitable, typeof_impl

from rabbi_cli.support.kernel_cache import cache_folder, is_used_by_numba, sources_hash
from rabbi_cli.support.log import announce_compiling

Result = TypeVar("Result")

#: Sums may be reordered so that they can be vectorised. Infinities are still handled correctly.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
#: Numba has one setting for the cache folder, which all threads share.
_CACHE_SETTING_LOCK = threading.Lock()
#: A kernel tries its cache as it finds it, and then once more after emptying it.
_CACHE_ATTEMPTS = 2


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a kernel on first use, and cache the machine code if a cache folder is available.

    The kernel takes its arguments by position.
    """
    if numba.config.DISABLE_JIT:
        return function
    return _Kernel(function)


def compiled_without_arrays(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a kernel that neither allocates nor returns arrays, and whose loops are short.

    Numba counts the references to each array that is sliced or passed to a helper, which can take
    several times as long as the arithmetic. This kernel gets views that have no reference count,
    while its caller, whether Python or another kernel, keeps the arrays alive.

    Nothing checks the two rules that make this safe. The kernel must not return or store a view,
    which would outlive its array. And it must write only to arrays that are meant for writing,
    since a view is writable even if its array is read-only.
    """
    if numba.config.DISABLE_JIT:
        return function
    parameters = list(inspect.signature(function).parameters)
    entry = _calling_with_views(inlined(function), parameters, parameters)
    entry.__module__ = function.__module__
    entry.__qualname__ = function.__qualname__
    return _Kernel(entry)


def helper(function: Callable[..., Result]) -> Callable[..., Result]:
    """Let kernels call a function, whose compiled code is inlined into each of them.

    Called from Python, it runs uncompiled.
    """
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """Paste a function's source into each kernel or helper that calls it, before compiling."""
    return numba.njit(function, inline="always")


def _calling_with_views(
    function: Callable[..., Result], parameters: list[str], arguments: list[str]
) -> Callable[..., Result]:
    """Write a function such as `lambda a, b: function(_view(a), _view(b))`.

    Compiled code can't loop over values of different types, and a recursion compiles slowly.
    """
    views = [f"_view({argument})" for argument in arguments]
    source = f"lambda {', '.join(parameters)}: _function({', '.join(views)})"
    names = {"__name__": __name__, "_function": function, "_view": _view}
    return eval(compile(source, __file__, "eval"), names)


def _view(value: Any) -> Any:
    """In compiled code, return an array or a named tuple of arrays without reference counts.

    Any other value, and an array that isn't C-contiguous, is returned as it is.
    """
    return value


@overload(_view, jit_options={"forceinline": True})
def _compile_view(value):  # type: ignore[no-untyped-def]
    """Choose the code of `_view` for a type. Numba wants the same signature as the lambdas'."""
    if isinstance(value, numba.types.Array) and value.layout == "C":
        return lambda value: numba.carray(_address(value), value.shape, value.dtype)
    if isinstance(value, numba.types.BaseNamedTuple):
        fields = [f"value.{field}" for field in value.fields]
        return _calling_with_views(value.instance_class, ["value"], fields)
    return lambda value: value


@register_jitable(forceinline=True, locals={"address": numba.types.voidptr})  # type: ignore[untyped-decorator]
def _address(array: Any) -> Any:
    """Return the address of an array's data. The assignment converts it to a pointer."""
    # Converting `array.ctypes` itself would never release its reference to the array.
    address = array.ctypes.data
    return address


class _Kernel(Generic[Result]):
    """A compiled function, for which a damaged cache or a full disk costs only a compilation."""

    def __init__(self, function: Callable[..., Result]) -> None:
        update_wrapper(self, function)
        self._function = function
        self.uncached = numba.njit(function, **_OPTIONS)
        self._dispatcher: Any = None
        self._folder: Path | None = None
        # The sources are read at once, since an upgrade may replace them before the first call.
        sources_hash(function.__module__)

    def __call__(self, *arguments: Any) -> Result:
        if self._dispatcher is None:
            self._folder = cache_folder(self._function.__module__)
            self._dispatcher = self._cached_in(self._folder) if self._folder else self.uncached
        for _ in range(_CACHE_ATTEMPTS):
            try:
                return self._dispatcher(*arguments)
            except Exception as error:
                if self._folder is None or not self._is_cache_error(error, arguments):
                    raise
                shutil.rmtree(self._folder, ignore_errors=True)
        self._dispatcher = self.uncached
        self._folder = None
        return self.uncached(*arguments)

    def _cached_in(self, folder: Path) -> Any:
        """Numba reads its setting as it wraps a function, so the user's is put back at once."""
        with _CACHE_SETTING_LOCK:
            users_setting = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                dispatcher = numba.njit(self._function, cache=True, **_OPTIONS)
            except RuntimeError:
                return self.uncached
            finally:
                numba.config.CACHE_DIR = users_setting
        return dispatcher if is_used_by_numba(folder) else self.uncached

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

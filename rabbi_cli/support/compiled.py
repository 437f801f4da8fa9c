"""Numba's settings for the few kernels that need it. Import a kernel's module where it is used."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Result = TypeVar("Result")


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file or a full disk only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Saving reads the index first, which may be damaged and read-only.
        with suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first use, and keep the machine code if there is a folder to keep it in.

    Numba notices changes to a kernel's own file only, so a kernel calls none in another file.
    """
    # Sums may be reordered, so that they vectorise; infinities keep their meaning.
    kernel = numba.njit(function, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    # This is what `cache=True` does, which has no way to choose the cache's class.
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)
    return kernel


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile into each kernel that calls it, since passing arrays slows an inner loop."""
    return numba.njit(function, inline="always")


@compiled
def wake_up() -> int:
    """Calling any kernel loads Numba's own machinery, which takes half a second."""
    return 0

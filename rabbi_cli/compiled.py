"""Numba's settings for the few kernels that need it. Import a kernel's module where it is used."""

from collections.abc import Callable
from typing import TypeVar

import numba

Result = TypeVar("Result")


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first use, and keep the machine code if there is a folder to keep it in.

    Numba notices changes to a kernel's own file only, so a kernel calls none in another file.
    """
    # Sums may be reordered, so that they vectorise; infinities keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


@compiled
def wake_up() -> int:
    """Calling any kernel loads Numba's own machinery, which takes half a second."""
    return 0

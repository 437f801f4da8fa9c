"""The start of a process: settings for one that is all ours, and word of a long first start."""

import gc
import logging
import os
import sys
from functools import cache
from importlib.util import LazyLoader, find_spec, module_from_spec

#: Allocations between garbage collections. With Python's default, they slow the imports down.
_GC_THRESHOLD = 250_000
_REUSED_BYTES = 16 * 2**20
COMPILING_LOGGER = "rabbi.compiling"


def tune_interpreter() -> None:
    """Frequent collections and idle BLAS threads only slow the start."""
    gc.set_threshold(_GC_THRESHOLD)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Once glibc has freed a block, it keeps smaller ones for reuse. Otherwise each step's arrays
    # come fresh from the system, a page at a time.
    bytes(_REUSED_BYTES)


def defer_unused_imports() -> None:
    """SciPy imports every part of NumPy. Two large ones that it doesn't need can wait."""
    import numpy

    for part in ("f2py", "testing"):
        if (
            (name := f"numpy.{part}") not in sys.modules
            and (spec := find_spec(name))
            and spec.loader
        ):
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)


@cache
def announce_compiling() -> None:
    logging.getLogger(COMPILING_LOGGER).warning(
        "Compiling code for its first use, which can take half a minute. Later runs reuse it."
    )

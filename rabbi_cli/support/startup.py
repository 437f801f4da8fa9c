"""Interpreter settings that speed up the start of the command and of its workers."""

import gc
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

#: Allocations between garbage collections. With Python's default, they slow the imports down.
_GC_THRESHOLD = 250_000
_REUSED_BYTES = 16 * 2**20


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

"""Interpreter settings that speed up the start of the command and of its workers."""

import gc
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

#: The number of allocations between garbage collections. Python's default slows down imports.
_GC_THRESHOLD = 250_000
_REUSED_BYTES = 16 * 2**20


def tune_interpreter() -> None:
    """Avoid frequent garbage collections and idle BLAS threads, which slow down the start."""
    gc.set_threshold(_GC_THRESHOLD)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pandas loads PyArrow, whose own allocator reserves 1 GB of address space in each process.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Once glibc has freed a large block, it keeps smaller ones for reuse. Otherwise the memory for
    # each step's arrays would be requested from the system again, a page at a time.
    bytes(_REUSED_BYTES)


def defer_unused_imports() -> None:
    """Load two large parts of NumPy lazily. SciPy imports them but doesn't need them."""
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

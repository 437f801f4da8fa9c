"""Settings for a process that is all ours."""

import gc
import os

#: Allocations between garbage collections. With Python's default, they slow the imports down.
_GC_THRESHOLD = 50_000


def tune_interpreter() -> None:
    """Frequent collections and idle BLAS threads only slow the start."""
    gc.set_threshold(_GC_THRESHOLD)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

"""The start of a process: settings for one that is all ours, and word of a long first start."""

import gc
import logging
import os
from functools import cache

#: Allocations between garbage collections. With Python's default, they slow the imports down.
_GC_THRESHOLD = 50_000
COMPILING_LOGGER = "rabbi.compiling"


def tune_interpreter() -> None:
    """Frequent collections and idle BLAS threads only slow the start."""
    gc.set_threshold(_GC_THRESHOLD)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@cache
def announce_compiling() -> None:
    logging.getLogger(COMPILING_LOGGER).warning(
        "Compiling code for its first use, which can take half a minute. Later runs reuse it."
    )

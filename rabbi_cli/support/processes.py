"""Prepare, check on and stop the processes that the package starts."""

import gc
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

import psutil

#: The number of allocations between garbage collections. With Python's default, the collections
#: during imports add about 0.3 s to a command's start, which may take 2 s in all.
_GC_THRESHOLD = 250_000
#: A block of this size is larger than a step's arrays, and within what glibc is willing to keep.
_LARGE_BLOCK_BYTES = 16 * 2**20
#: A shell reports a signal as this status plus the signal's number.
_SIGNAL_STATUS = 128


def prepare_process() -> None:
    """Set up the command's process or a worker, before it imports any numerical library."""
    # Address space may be limited, as by `ulimit -v`. OpenBLAS reserves some for a thread on each
    # core, and PyArrow's own allocator reserves 1 GB.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.set_threshold(_GC_THRESHOLD)
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """Have glibc keep the memory of one step's arrays for the next step.

    It returns large blocks to the system, and gets them back a page at a time, until it has seen a
    larger one freed. Without this, a decision on the airline instances takes 1.5 times as long.
    """
    bytes(_LARGE_BLOCK_BYTES)


class _Terminated(BaseException):
    """Unwinds the stack. SystemExit wouldn't do, since it is caught around a user's code."""


@contextmanager
def orderly_termination() -> Iterator[None]:
    """On SIGTERM, leave the block as on Ctrl-C, and then exit with the status 143.

    If the program already handles or ignores the signal, nothing changes.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    terminated = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal terminated
        # `timeout` sends its signal twice, and the second mustn't interrupt the clean-up.
        if not terminated:
            terminated = True
            raise _Terminated

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if terminated:
            raise SystemExit(_SIGNAL_STATUS + signal.SIGTERM) from None
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def stop_children(pid: int) -> None:
    """Kill a process's descendants, such as CBC in the middle of a solve."""
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            child.kill()


def is_alive(pid: int) -> bool:
    """Whether a process still runs. One that has ended, but hasn't been waited for, doesn't."""
    with suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return psutil.pid_exists(pid)


def stop_process_tree(pid: int) -> None:
    """Kill a process and its descendants. It is suspended first, so that it can't start more."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        try:
            process.suspend()
            stop_children(pid)
        finally:
            process.kill()

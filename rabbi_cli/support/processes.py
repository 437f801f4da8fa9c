"""Ending the processes that we started."""

from contextlib import suppress

import psutil


def stop_children(pid: int) -> None:
    """End what a process started, such as a CBC in the middle of a solve."""
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            child.kill()


def stop_process_tree(pid: int) -> None:
    """End a process and all that it started. It is suspended first, so that it starts no more."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        try:
            process.suspend()
            stop_children(pid)
        finally:
            process.kill()

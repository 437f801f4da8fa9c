"""The processes that we start."""

from contextlib import suppress

import psutil


def stop_children(pid: int) -> None:
    """End what a process started, such as a CBC in the middle of a solve."""
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            child.kill()


def is_alive(pid: int) -> bool:
    with suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return psutil.pid_exists(pid)


def stop_process_tree(pid: int) -> None:
    """End a process and all that it started. It is suspended first, so that it starts no more."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        try:
            process.suspend()
            stop_children(pid)
        finally:
            process.kill()

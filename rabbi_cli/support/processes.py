"""Check on and stop the processes that the package starts."""

from contextlib import suppress

import psutil


def stop_children(pid: int) -> None:
    """Kill a process's descendants, such as CBC in the middle of a solve."""
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            child.kill()


def is_alive(pid: int) -> bool:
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

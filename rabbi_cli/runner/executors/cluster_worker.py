"""What a Dask worker runs first.

This file is sent as text to workers that may have another Python version, or no rabbi. So it uses
only what any Dask worker has until it has checked for both.
"""

from __future__ import annotations

import sys
from importlib import import_module


def python_version() -> str:
    """Return the part of Python's version that its bytecode depends on."""
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def run_task(python: str, solver: str, expected: bytes, task: bytes) -> bytes | str:
    """Return the task's pickled result or, as text, the reason why this worker can't be used."""
    if python_version() != python:
        return f"{_this_worker()} has Python {python_version()} instead of {python}"
    try:
        cluster = import_module("rabbi_cli.runner.executors.cluster")
        differences = cluster.installation_differences(solver, expected)
        if differences:
            return f"{_this_worker()} has {', '.join(differences)}"
        return cluster.execute_pickled(task)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return f"{_this_worker()} can't run this version of rabbi ({cause})"


def _this_worker() -> str:
    from distributed import get_worker

    worker = get_worker()
    if worker.name == worker.address:
        return f"the Dask worker {worker.address}"
    return f"the Dask worker {worker.address} ({worker.name})"

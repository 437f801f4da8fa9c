"""What a Dask worker runs first.

This file is sent as text to workers that may have another Python version, or no rabbi. So it uses
only what any Dask worker has until it has checked for both.
"""

from __future__ import annotations

import sys
from importlib import import_module


def python_version() -> str:
    """The part of Python's version that its bytecode depends on."""
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def run_task(python: str, solver: str, expected: bytes, task: bytes) -> bytes | str:
    """Return the task's pickled result, or the reason why this worker can't be used."""
    from distributed import get_worker

    answer: bytes | str
    if python_version() != python:
        answer = f"has Python {python_version()} instead of {python}"
    else:
        try:
            cluster = import_module("rabbi_cli.runner.executors.cluster")
            answer = cluster.execute_if_same(solver, expected, task)
        except Exception as error:
            answer = f"can't run this version of rabbi ({type(error).__name__}: {error})"
    if isinstance(answer, bytes):
        return answer
    worker = get_worker()
    name = "" if worker.name == worker.address else f" ({worker.name})"
    return f"the Dask worker {worker.address}{name} {answer}"

"""A user's policy that holds its worker, so that a test can act in the middle of a run."""

from pathlib import Path

import psutil

from tests.helpers import wait_until, write_spec

#: At the largest scale it says that it has started, and waits until a file `go` is there.
WAITER = """
import os, time
from pathlib import Path

class Waiter:
    def __init__(self, problem, history, rng, folder):
        if problem.horizon == 24:
            return
        Path(folder, f"started-{os.getpid()}").touch()
        while not Path(folder, "go").exists():
            time.sleep(0.02)

    def decide(self, period, type, stock):
        return 0 if stock[0] and type == 0 else None
"""


def write_waiting_spec(folder):
    (folder / "waiter.py").write_text(WAITER)
    waiter = {
        "kind": "python",
        "class": "waiter.py:Waiter",
        "params": {"folder": str(folder)},
        "label": "waiter",
    }
    return write_spec(folder, policies=["rabbi", waiter], scaling=[1, 2], solver="highs")


def waiting_process():
    """Wait until a process has said that it has started, and return it."""
    wait_until(lambda: list(Path().glob("started-*")))
    marker = next(Path().glob("started-*"))
    return psutil.Process(int(marker.name.removeprefix("started-")))

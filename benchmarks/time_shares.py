"""Measure where the time of a run goes, by sampling its Python stack."""

import signal
import time
import traceback
from collections import Counter
from pathlib import Path

from benchmarks.commands import PACKAGE
from rabbi_cli import load_spec, run

SAMPLING_SECONDS = 0.001
#: A sample belongs to the first of these parts that has code on the stack.
_PARTS = {
    "the hindsight optimum": PACKAGE / "simulation" / "hindsight.py",
    "the solver": PACKAGE / "solvers",
}


def _part_of(frame):
    """Return the part of the program that a frame is working for."""
    files = [caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame)]
    for part, path in _PARTS.items():
        if any(file.startswith(str(path)) for file in files):
            return part
    return "the rest"


def time_shares(spec: Path, settings):
    """Run a spec in this process, and return each part's share of the time after start-up."""
    run(load_spec(spec, [*settings, "episodes=2"]))
    loaded = load_spec(spec, settings)
    seconds = Counter()
    last_sample = time.perf_counter()

    def sample(_, frame):
        # A signal waits for compiled code to return, so it stands for all the time since the last.
        nonlocal last_sample
        waited = time.perf_counter() - last_sample
        seconds[_part_of(frame)] += waited
        signal.setitimer(signal.ITIMER_REAL, SAMPLING_SECONDS)
        last_sample = time.perf_counter()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, SAMPLING_SECONDS)
    run(loaded)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    return {part: seconds[part] / seconds.total() for part in sorted(seconds)}

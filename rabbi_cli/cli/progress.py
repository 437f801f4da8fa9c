"""The progress of a run: a bar on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rabbi_cli.cli.console import say

#: The time between progress lines when there is no terminal. It keeps a log file short.
_QUIET_SECONDS = 10


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[float, float], None]]:
    """A bar with the time left on a terminal; elsewhere, a plain line now and then."""
    if not sys.stderr.isatty():
        with _progress_lines(name) as update:
            yield update
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task(name, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _progress_lines(name: str) -> Iterator[Callable[[float, float], None]]:
    """A thread writes the lines, so that they continue while one long task runs."""
    started, finished, share = time.monotonic(), threading.Event(), 0.0

    def update(done: float, total: float) -> None:
        nonlocal share
        share = done / total

    def write_lines() -> None:
        while not finished.wait(_QUIET_SECONDS):
            taken = time.monotonic() - started
            # The longest tasks start first, so the first few percent say little about the pace.
            guess = f", about {taken * (1 - share) / share:,.0f} s left" if share > 0.05 else ""
            say(f"{name}: {share:.0%} done after {taken:,.0f} s{guess}")

    (writer := threading.Thread(target=write_lines, daemon=True)).start()
    try:
        yield update
    finally:
        finished.set()
        writer.join()

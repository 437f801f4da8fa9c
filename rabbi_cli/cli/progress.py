"""The progress of a run: a bar on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from rabbi_cli.cli.console import say

if TYPE_CHECKING:
    from rabbi_cli.runner.progress import ProgressCallback

#: The time between progress lines when there is no terminal. It keeps a log file short.
_QUIET_SECONDS = 10
#: The longest tasks start first, so this share of a run must be done before its pace says much.
_MIN_SHARE_FOR_ESTIMATE = 0.05
#: How often the bar is drawn.
_FRAMES_PER_SECOND = 10


def progress_bar(name: str) -> AbstractContextManager["ProgressCallback"]:
    """Show the progress of the run with this name, as long as the context lasts."""
    return _bar(name) if sys.stderr.isatty() else _lines(name)


@contextmanager
def _bar(name: str) -> Iterator["ProgressCallback"]:
    """Show a bar, with the lines about the cases below it.

    The time left is our own estimate, since Rich's starts again whenever the total changes.
    """
    from rich import progress
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    started = time.monotonic()
    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
    )
    task = bar.add_task(name, total=None, left="")
    with Live(bar, console=console, transient=True, refresh_per_second=_FRAMES_PER_SECOND) as live:

        def update(done: float, total: float, case_lines: list[str]) -> None:
            if total > 0:
                left = _time_left(done / total, time.monotonic() - started)
                bar.update(task, completed=done, total=total, left=left)
            live.update(Group(bar, *map(Text, case_lines)))

        yield update


@contextmanager
def _lines(name: str) -> Iterator["ProgressCallback"]:
    """A thread writes the share that is done, so that it continues while one long task runs.

    The lines about the cases are written when they change, which is once in a round at most.
    """
    started = time.monotonic()
    finished = threading.Event()
    share = 0.0
    written: list[str] = []

    def update(done: float, total: float, case_lines: list[str]) -> None:
        nonlocal share, written
        if total > 0:
            share = done / total
        if case_lines and case_lines != written:
            say(f"{name}: " + "\n".join(case_lines))
            written = case_lines

    def write_lines() -> None:
        while not finished.wait(_QUIET_SECONDS):
            say(_line(name, share, time.monotonic() - started))

    writer = threading.Thread(target=write_lines, daemon=True)
    writer.start()
    try:
        yield update
    finally:
        finished.set()
        writer.join()


def _line(name: str, share: float, seconds: float) -> str:
    line = f"{name}: {share:.0%} done after {seconds:,.0f} s"
    left = _time_left(share, seconds)
    return f"{line}, {left}" if left else line


def _time_left(share: float, seconds: float) -> str:
    """Say how long the rest will take if a share took these seconds, unless it is too early."""
    if share <= _MIN_SHARE_FOR_ESTIMATE:
        return ""
    seconds_left = seconds * (1 - share) / share
    return f"about {seconds_left:,.0f} s left"

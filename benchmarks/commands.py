"""Run whole `rabbi` commands as subprocesses, and measure their time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

import psutil

import rabbi_cli
from benchmarks.inputs import CANCELLATIONS, CONFIGS, HOTEL, overrides
from rabbi_cli import Results, load_results

#: The package that this process has imported. The commands run the same one.
PACKAGE = Path(rabbi_cli.__file__).resolve().parent

#: The first start date of the hotel's documented backtest.
BACKTEST_START = date(2016, 6, 27)
#: Flags for `import_hotel`: the documented backtest, and leaving out the cancelled rows.
CALENDAR = (*CANCELLATIONS, "--from", str(BACKTEST_START))
KEPT = ("--where", "IsCanceled = 0")


class Timing(NamedTuple):
    """What one command took, including its start-up."""

    seconds: float
    cpu_seconds: float  #: of all processes; the same as `seconds` on Windows, which doesn't tell
    megabytes: float  #: the peak memory of the largest process
    total_megabytes: float  #: the peak memory of all processes together


def timed(*arguments, input="") -> Timing:
    """Run `rabbi` with some arguments and a short standard input, and measure it."""
    command = [sys.executable, "-P", "-m", "rabbi_cli", *map(str, arguments)]
    search_path = [str(PACKAGE.parent)]
    if os.environ.get("PYTHONPATH"):
        search_path.append(os.environ["PYTHONPATH"])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path)}

    with tempfile.TemporaryFile("w+") as output:
        cpu_before = cpu_of_children()
        started = time.perf_counter()
        process = psutil.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=output, env=environment
        )
        with process.stdin:
            process.stdin.write(input.encode())
        megabytes, total_megabytes = _peak_memory(process)
        seconds = time.perf_counter() - started
        if process.returncode:
            output.seek(0)
            raise subprocess.SubprocessError(output.read())
    cpu_seconds = seconds if os.name == "nt" else cpu_of_children() - cpu_before
    return Timing(seconds, cpu_seconds, megabytes, total_megabytes)


def _peak_memory(process):
    """Wait for a process. Return the peak megabytes of its family's largest member, and of all."""
    largest = 0
    total = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children()]
            sizes = [member.memory_info().rss for member in family]
            largest = max(largest, *sizes)
            total = max(total, sum(sizes))
        time.sleep(0.02)
    return largest / 1e6, total / 1e6


def cpu_of_children():
    """Return the CPU seconds of all the subprocesses that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def timed_run(config, settings, workers=1) -> tuple[Timing, Results]:
    """Run a config into an empty folder. With `workers=None`, the command chooses their number."""
    flags = overrides(settings)
    if workers is not None:
        flags += ["--workers", workers]
    with tempfile.TemporaryDirectory() as out:
        timing = timed("run", CONFIGS / config, "--out", out, *flags)
        (folder,) = Path(out).iterdir()
        return timing, load_results(folder)


def import_hotel(log, out, *more, rooms=100) -> Timing:
    """Import a file with the resort hotel's columns, with some more flags."""
    return timed("import", log, "--out", out, *HOTEL, "--capacity", rooms, *more)

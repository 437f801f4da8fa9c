"""Run whole `rabbi` commands as subprocesses, and measure their time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from rabbi_cli import Results, load_results

CONFIGS = Path(__file__).parents[1] / "configs"
DATA = Path(os.environ["RABBI_DATA"]) if os.environ.get("RABBI_DATA") else None


class Timing(NamedTuple):
    seconds: float
    megabytes: float  #: the peak memory of the largest process
    total_megabytes: float  #: the peak memory of all processes together
    cpu_seconds: float  #: the CPU time of all processes; 0 on Windows


def timed(*arguments):
    started, cpu_before, peak, total = time.perf_counter(), _cpu_of_children(), 0, 0
    command = [sys.executable, "-m", "rabbi_cli", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children()]
                sizes = [member.memory_info().rss for member in family]
                peak, total = max(peak, *sizes), max(total, sum(sizes))
            time.sleep(0.02)
        if process.returncode:
            output.seek(0)
            raise subprocess.SubprocessError(output.read())
    seconds = time.perf_counter() - started
    return Timing(seconds, peak / 1e6, total / 1e6, _cpu_of_children() - cpu_before)


def _cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system


def timed_run(config, settings, workers=1) -> tuple[Timing, Results]:
    with tempfile.TemporaryDirectory() as out:
        flags = [word for setting in settings for word in ("--set", setting)]
        flags += ["--workers", workers] if workers else []
        timing = timed("run", CONFIGS / config, "--out", out, *flags)
        return timing, load_results(next(Path(out).iterdir()))


KEPT = ("--where", "IsCanceled = 0")
CALENDAR = ("--cancelled", "cancelled", "--from", "2016-06-27")


def import_hotel(log, out, *more, rooms=100):
    arrival = "concat_ws(' ', ArrivalDateYear, ArrivalDateMonth, ArrivalDateDayOfMonth)"
    columns = [
        f"arrival=strptime({arrival}, '%Y %B %d')",
        "booked=arrival - to_days(LeadTime)",
        "nights=StaysInWeekendNights + StaysInWeekNights",
        "revenue=ADR * nights",
        "cancelled=CASE WHEN IsCanceled = 1 THEN ReservationStatusDate END",
    ]
    flags = "--time booked --start arrival --duration nights --reward revenue"
    flags += f" --period 1d --capacity {rooms}"
    derived = [
        word for column in columns[: 4 + ("--cancelled" in more)] for word in ("--column", column)
    ]
    return timed("import", log, "--out", out, *derived, *flags.split(), *more)

"""Whole `rabbi` commands, timed from outside."""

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
    megabytes: float  #: the peak of the largest process


def timed(*arguments):
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "rabbi_cli", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children()]
                peak = max(peak, *(member.memory_info().rss for member in family))
            time.sleep(0.02)
        if process.returncode:
            output.seek(0)
            raise subprocess.SubprocessError(output.read())
    return Timing(time.perf_counter() - started, peak / 1e6)


def timed_run(config, settings, workers=1) -> tuple[Timing, Results]:
    with tempfile.TemporaryDirectory() as out:
        flags = [word for setting in settings for word in ("--set", setting)]
        timing = timed("run", CONFIGS / config, "--out", out, "--workers", workers, *flags)
        return timing, load_results(next(Path(out).iterdir()))


def import_hotel(log, out, *more):
    arrival = "concat_ws(' ', ArrivalDateYear, ArrivalDateMonth, ArrivalDateDayOfMonth)"
    columns = [
        f"arrival=strptime({arrival}, '%Y %B %d')",
        "booked=arrival - to_days(LeadTime)",
        "nights=StaysInWeekendNights + StaysInWeekNights",
        "revenue=ADR * nights",
    ]
    flags = "--time booked --start arrival --duration nights --reward revenue"
    flags += " --episode week --period 1d --capacity 100"
    derived = [word for column in columns for word in ("--column", column)]
    where = ["--where", "IsCanceled = 0"]
    return timed("import", log, "--out", out, *where, *derived, *flags.split(), *more)

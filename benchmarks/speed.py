"""`make bench`: time whole commands against plain loops that do the same work, in one run.

`python -m benchmarks.speed NAME...` runs only the named benchmarks.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.against_loops import (
    AIRLINE,
    RABBI_ALONE,
    airline,
    cbc,
    count_current,
    hotel,
    online_lp,
    reusable,
)
from benchmarks.commands import CALENDAR, DATA, import_hotel, timed, timed_run
from benchmarks.details import share_of_run
from rabbi_cli import Allocator, InputError

_HELD_OUT = datetime(2017, 6, 1)
#: The requests from this day on are enough for a journal of this many records.
_JOURNAL_START, _RECORDS = datetime(2016, 8, 15), 20_000


def smoke():
    timings = [timed_run("smoke.yaml", [], workers=None)[0] for _ in range(6)][1:]
    print(f"The smoke run: {np.median([t.cpu_seconds for t in timings]):.2f} s of CPU")


def own():
    """Compare a user's batched class with the built-in policy that has the same rule.

    The runs are short, so each is repeated eight times.
    """
    for config, settings in (
        ("fig1.yaml", ["scaling=100", "episodes=1000", "solver=auto"]),
        *[("airline.yaml", [*AIRLINE[1:], "episodes=10000"])] * (DATA is not None),
    ):
        for kind in ("greedy", "rabbi"):
            cls = f"{Path(__file__).parent}/own_policies.py:Own{kind.title()}"
            blocks = f"{{kind: {kind}, label: P}}", f"{{kind: python, class: '{cls}', label: P}}"
            seconds, rewards = np.zeros(2), {}
            for turn in (0, 1, 1, 0) * 4:
                _, results = timed_run(
                    config, [*settings, f"policies=[{blocks[turn]}]", "baseline=P"]
                )
                seconds[turn] += results.run["cells"][0]["seconds"]
                rewards[turn] = results.episodes["reward"]
            np.testing.assert_allclose(rewards[0], rewards[1])
            print(f"A user's {kind} on {config}: {seconds[1] / seconds[0]:.2f} times as long")


def details():
    greedy = ["policies=[greedy]", "baseline=greedy"]
    for title, config, settings in (
        ("Figure 1", "fig1.yaml", ["solver=auto"]),
        ("Figure 1, rabbi only", "fig1.yaml", [*RABBI_ALONE, "solver=auto", "episodes=1000"]),
        ("Figure 1, greedy only", "fig1.yaml", [*greedy, "solver=auto", "episodes=1000"]),
        ("matching", "matching.yaml", []),
        *[("airline", "airline.yaml", [*AIRLINE, "episodes=10000"])] * (DATA is not None),
    ):
        print(f"types.csv and stock.csv, {title}: {share_of_run(config, settings):.1%} of the run")


def horizon():
    short, long = (
        timed_run("fig1.yaml", [*RABBI_ALONE, f"scaling={k}", "episodes=400"])[0]
        for k in (100, 1000)
    )
    print(f"From k = 100 to 1,000: {long.seconds / short.seconds:.1f} times as long")


def memory():
    timing, _ = timed_run(
        "fig1.yaml", [*RABBI_ALONE, "scaling=10000", "episodes=100", "solver=auto"]
    )
    print(f"A horizon of 10⁶, 100 episodes: {timing.megabytes:.0f} MB, {timing.seconds:.0f} s")


def workers():
    seconds = {1: 0.0, 2: 0.0}
    for count in (1, 2, 2, 1):
        seconds[count] += timed_run("airline.yaml", [*AIRLINE, "episodes=100000"], count)[0].seconds
    speedup = seconds[1] / seconds[2]
    print(f"Two workers: {speedup:.2f} times as fast (one worker: {seconds[1] / 2:.0f} s)")


def figure():
    timing, _ = timed_run("fig1.yaml", [], workers=2)
    helping = min(timed("--help").seconds for _ in range(3))
    print(f"Figure 1: {timing.seconds:.0f} s, {timing.megabytes:.0f} MB. --help: {helping:.2f} s")


def hotel_copies(path, copies):
    """Write copies of the hotel's rows, each with slightly different prices and lead times."""
    with (DATA / "resort_hotel.csv").open() as source, path.open("w", newline="") as file:
        rows = list(reader := csv.DictReader(source))
        (writer := csv.DictWriter(file, reader.fieldnames)).writeheader()
        for copy in range(copies):
            for row in rows:
                price, lead = float(row["ADR"]) * (1 + copy / 200), int(row["LeadTime"])
                writer.writerow(row | {"ADR": price, "LeadTime": lead + copy * (lead > 20)})
    return len(rows) * copies


def million():
    with tempfile.TemporaryDirectory() as folder:
        rows = hotel_copies(log := Path(folder, "log.csv"), 25)
        timing = import_hotel(log, Path(folder, "out"), *CALENDAR)
    print(f"Import of {rows:,} rows: {timing.seconds:.1f} s, {timing.megabytes:.0f} MB")


def calendar():
    """Time the hotel's calendar from import to report on two workers, at 1× and 10× its size."""

    def whole(folder, copies, *settings):
        hotel_copies(log := folder / "log.csv", copies)
        timings = [
            import_hotel(log, folder / "hotel", *CALENDAR, rooms=100 * copies),
            timed(
                "run",
                folder / "hotel/spec.yaml",
                "--out",
                folder / "out",
                "--workers",
                2,
                *settings,
            ),
            timed("report", folder / "out"),
        ]
        return sum(t.seconds for t in timings), max(t.total_megabytes for t in timings)

    with tempfile.TemporaryDirectory() as folder:
        whole(Path(folder), 1, "--set", "episodes=1")  # Compile first.
        (one, memory), (ten, more) = (whole(Path(folder), copies) for copies in (1, 10))
    print(f"The hotel's calendar: {one:.0f} s, {memory:.0f} MB in all processes together")
    print(f"Ten times its bookings and rooms: {ten / one:.1f} times as long, {more:.0f} MB")


def live():
    """The hotel's requests from June 2017 on, held out of the log and fed in as raw rows."""
    with tempfile.TemporaryDirectory() as folder:
        rows = _held_out_rows(_HELD_OUT, folder)
        for policy in ("rabbi", "bid_price", "lookahead"):
            seconds, journal = [], Path(folder, policy)
            with Allocator(Path(folder, "spec.yaml"), policy, journal=journal) as allocator:
                for row in rows:
                    started = time.perf_counter()
                    with suppress(InputError):  # Some rows have no nights.
                        allocator.decide(**row)
                        seconds.append(time.perf_counter() - started)
            median, high = 1e3 * np.quantile(seconds, [0.5, 0.99])
            print(
                f"Live {policy}, raw rows and a journal: median {median:.1f} ms, 99% {high:.1f} ms"
            )


def restart():
    """Time `rabbi decide` from its start to its first answer, with a long journal."""
    with tempfile.TemporaryDirectory() as folder:
        rows, spec = _held_out_rows(_JOURNAL_START, folder), Path(folder, "spec.yaml")
        _fill_journal(spec, rows)
        line = json.dumps(rows[-1] | {"commit": False})
        for title, flags in (("", []), (", another capacity", ["--set", "problem.capacity=220"])):
            command = [sys.executable, "-m", "rabbi_cli", "decide", spec, "--policy", "lookahead"]
            started = time.perf_counter()
            subprocess.run(
                [*command, *flags], input=line, text=True, capture_output=True, check=True
            )
            seconds = time.perf_counter() - started
            print(f"A restart from {_RECORDS:,} records{title}: {seconds:.1f} s")


def _fill_journal(spec, rows):
    """Decide requests, and release the cancelled ones at once, until the journal is full."""
    records = 0
    with Allocator(spec, "greedy") as allocator:
        for id, row in enumerate(rows):
            with suppress(InputError):
                allocator.decide(id=id, **row)
                records += 1
                if row["IsCanceled"] == "1" and records < _RECORDS:
                    allocator.release(id)
                    records += 1
            if records == _RECORDS:
                return
    raise ValueError(f"the rows make only {records:,} records")


def _held_out_rows(day, folder):
    """Import the hotel as it was on a day, and return the later rows in order of booking."""
    with (DATA / "resort_hotel.csv").open() as source:
        rows = sorted(csv.DictReader(source), key=_booked)
    _known_on(day, log := Path(folder, "log.csv"))
    import_hotel(log, folder, *CALENDAR, "--where", f"booked < DATE '{day:%Y-%m-%d}'", rooms=210)
    return [row for row in rows if _booked(row) >= day]


def _booked(row):
    arrival = " ".join(row[f"ArrivalDate{part}"] for part in ("Year", "Month", "DayOfMonth"))
    return datetime.strptime(arrival, "%Y %B %d") - timedelta(days=int(row["LeadTime"]))


def _known_on(day, path):
    """Write the hotel's log without the cancellations made on or after `day`."""
    with (DATA / "resort_hotel.csv").open() as source, path.open("w", newline="") as file:
        reader = csv.DictReader(source)
        (writer := csv.DictWriter(file, reader.fieldnames)).writeheader()
        for row in reader:
            later = datetime.fromisoformat(row["ReservationStatusDate"]) >= day
            writer.writerow(row | {"IsCanceled": 0} if later else row)


if __name__ == "__main__":
    for benchmark in (
        cbc,
        airline,
        reusable,
        count_current,
        hotel,
        online_lp,
        smoke,
        own,
        details,
        horizon,
        workers,
        figure,
        million,
        calendar,
        live,
        restart,
        memory,
    ):
        if sys.argv[1:] and benchmark.__name__ not in sys.argv[1:]:
            continue
        if DATA is None and benchmark in (
            airline,
            hotel,
            workers,
            million,
            calendar,
            live,
            restart,
        ):
            print(f"{benchmark.__name__}: skipped, since RABBI_DATA isn't set")
        else:
            benchmark()
        sys.stdout.flush()

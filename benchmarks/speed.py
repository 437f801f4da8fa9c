"""`make bench`: measure the cost of a decision, of start-up, and of some whole commands.

`python -m benchmarks.speed NAME...` runs only the named benchmarks. PYTHONPATH chooses another copy
of the code than this checkout's.
"""

import csv
import os
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.against_loops import (
    AIRLINE,
    LARGE_RUNS,
    RABBI_ALONE,
    airline,
    cbc,
    count_current,
    hotel,
    online_lp,
    reusable,
)
from benchmarks.commands import (
    BACKTEST_START,
    CALENDAR,
    PACKAGE,
    Timing,
    import_hotel,
    timed,
    timed_run,
)
from benchmarks.decision_cost import SMALLEST, DecisionCost, alternate
from benchmarks.inputs import CONFIGS, DATA, OWN_POLICIES, hotel_rows, overrides
from benchmarks.live_use import live, restart
from benchmarks.selection import run_named
from benchmarks.time_shares import time_shares

#: The most that a warm run may take to start.
_START_UP_SECONDS = 2
#: The length of the hotel's documented backtest.
_BACKTEST_LENGTH = timedelta(weeks=62)


def smoke():
    """Time start-up, as the median of five warm runs of a config that has almost no work."""
    timed_run("smoke.yaml", [], workers=None)  # Fill the caches first.
    timings = [timed_run("smoke.yaml", [], workers=None)[0] for _ in range(5)]
    seconds = np.median([timing.seconds for timing in timings])
    cpu_seconds = np.median([timing.cpu_seconds for timing in timings])
    print(
        f"Start-up, as the warm smoke run: {cpu_seconds:.2f} s of CPU, {seconds:.2f} s elapsed "
        f"(the limit is {_START_UP_SECONDS} s)"
    )


def compiling():
    """Time the first run of each compiled solver and policy, beyond a later run."""
    for config, policy in (
        ("fig1", "rabbi"),
        ("fig1", "dp"),
        ("fig1", "decomposition"),
        ("fig1", "lookahead"),
        ("fig2_scaling", "rabbi"),
        ("fig2_scaling", "lookahead"),
        ("choice", "decomposition"),
    ):
        settings = [f"policies=[{policy}]", f"baseline={policy}", "solver=auto", *SMALLEST]
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            first, _ = timed_run(f"{config}.yaml", settings)
            later, _ = timed_run(f"{config}.yaml", settings)
        print(f"Compiling {policy} on {config}: {first.seconds - later.seconds:.0f} s")


def shares():
    """Measure where the time of `rabbi` goes, in three of the comparisons with a loop."""
    for config, settings in LARGE_RUNS.items():
        by_part = time_shares(CONFIGS / config, [*RABBI_ALONE, *settings])
        print(f"{config}:", ", ".join(f"{part} {share:.0%}" for part, share in by_part.items()))


def own():
    """Compare a user's batched class with the built-in policy that has the same rule."""
    problems = {"fig1.yaml": ["scaling=100", "episodes=1000", "solver=auto"]}
    if DATA is not None:
        problems["airline.yaml"] = LARGE_RUNS["airline.yaml"]
    for config, settings in problems.items():
        for kind, class_name in (("greedy", "OwnGreedy"), ("rabbi", "OwnRabbi")):
            built_in = _cost_of_policy(config, settings, f"kind: {kind}")
            users = _cost_of_policy(
                config, settings, f"kind: python, class: '{OWN_POLICIES}:{class_name}'"
            )
            alternate(built_in, users)
            np.testing.assert_allclose(
                users.results.episodes["reward"], built_in.results.episodes["reward"]
            )
            ratio = users.cpu_seconds / built_in.cpu_seconds
            print(
                f"A user's {kind} on {config}: {ratio:.2f} times as long "
                f"({users}; built in: {1e6 * built_in.cpu_seconds:.2f} µs)"
            )


def _cost_of_policy(config, settings, keys):
    return DecisionCost(config, [*settings, f"policies=[{{{keys}, label: P}}]", "baseline=P"])


def details():
    """Measure the share of a run that goes into types.csv and stock.csv."""
    # Only this benchmark needs the package's internals, which another copy may not have.
    from benchmarks.details import share_of_run

    many = ["solver=auto", "episodes=1000"]
    runs = [
        ("Figure 1", "fig1.yaml", ["solver=auto"]),
        ("Figure 1, rabbi only", "fig1.yaml", [*RABBI_ALONE, *many]),
        ("Figure 1, greedy only", "fig1.yaml", ["policies=[greedy]", "baseline=greedy", *many]),
        ("matching", "matching.yaml", []),
    ]
    if DATA is not None:
        runs.append(("airline", "airline.yaml", [*RABBI_ALONE, *AIRLINE, "episodes=10000"]))
    for title, config, settings in runs:
        print(f"types.csv and stock.csv, {title}: {share_of_run(config, settings):.1%} of the run")


def horizon():
    """Compare the cost of a decision on Figure 1's instance at two horizons."""
    short = DecisionCost("fig1.yaml", [*RABBI_ALONE, "scaling=100", "episodes=400"])
    long = DecisionCost("fig1.yaml", [*RABBI_ALONE, "scaling=1000", "episodes=400"])
    alternate(short, long, turns=2)
    ratio = long.cpu_seconds / short.cpu_seconds
    print(
        f"From k = 100 to 1,000: a decision takes {ratio:.2f} times as long "
        f"({long}; at k = 100: {1e6 * short.cpu_seconds:.2f} µs)"
    )


def memory():
    """Measure the memory of a run with the longest horizon that a spec may have."""
    settings = [*RABBI_ALONE, "scaling=10000", "episodes=100", "solver=auto"]
    timing, _ = timed_run("fig1.yaml", settings)
    print(f"A horizon of 10⁶, 100 episodes: {timing.megabytes:.0f} MB, {timing.seconds:.0f} s")


def random_values():
    """Measure the memory of long episodes in which each request has its own values."""
    for config, policy, scale, episodes in (
        ("uniform_secretary", "dual_descent", 1000, 100),
        ("online_lp", "rabbi", 20, 200),
    ):
        settings = [f"policies=[{policy}]", "traces=1", f"scaling={scale}", f"episodes={episodes}"]
        timing, _ = timed_run(f"{config}.yaml", settings)
        print(f"{policy} on {config}, k = {scale}, {episodes} episodes: {timing.megabytes:.0f} MB")


def losses():
    """Compare a replay of 5,000 requests with its losses against one without them."""
    for config, policy in (
        ("fig1", "rabbi"),
        ("fig1", "greedy"),
        ("online_lp", "rabbi"),
        ("uniform_secretary", "greedy"),
        ("random_durations", "greedy"),
        ("fig2_scaling", "greedy"),
        ("fig2_scaling", "rabbi"),
    ):
        settings = [f"policies=[{policy}]", f"baseline={policy}", "scaling=50", "solver=auto"]
        command = ["replay", CONFIGS / f"{config}.yaml", "--episode", 0, *overrides(settings)]
        # This compiles whatever the commands need.
        timed(*command, "--losses")
        without = timed(*command).cpu_seconds
        with_losses = timed(*command, "--losses").cpu_seconds
        print(
            f"The losses of {policy} on {config}: {with_losses / without:.2f} times as long "
            f"({with_losses:.1f} s, against {without:.1f} s)"
        )


def workers():
    """Compare the elapsed time of one more decision on two workers with that on one."""
    settings = [*RABBI_ALONE, *AIRLINE, "episodes=120000"]
    # The smaller run is long enough to start the workers too.
    smaller = ["episodes=20000"]
    one = DecisionCost("airline.yaml", settings, smaller, workers=1)
    two = DecisionCost("airline.yaml", settings, smaller, workers=2)
    alternate(one, two, turns=2)
    print(
        f"Two workers: {one.seconds / two.seconds:.2f} times as fast "
        f"({1e6 * two.seconds:.2f} µs elapsed a decision, against {1e6 * one.seconds:.2f} µs)"
    )


def figure():
    """Time the whole of Figure 1 on two workers, and `rabbi --help`."""
    timing, _ = timed_run("fig1.yaml", [], workers=2)
    helping = min(timed("--help").seconds for _ in range(3))
    print(f"Figure 1: {timing.seconds:.0f} s, {timing.megabytes:.0f} MB. --help: {helping:.2f} s")


def _write_hotel_copies(path, copies):
    """Write copies of the hotel's rows, each with slightly different prices and lead times.

    Return the number of rows.
    """
    rows = hotel_rows()
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        for copy in range(copies):
            for row in rows:
                price = float(row["ADR"]) * (1 + copy / 200)
                lead = int(row["LeadTime"])
                if lead > 20:
                    lead += copy
                writer.writerow(row | {"ADR": price, "LeadTime": lead})
    return len(rows) * copies


def million():
    """Time the import of a million rows as a calendar."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        rows = _write_hotel_copies(log, 25)
        timing = import_hotel(log, Path(folder, "out"), *CALENDAR)
    print(f"Import of {rows:,} rows: {timing.seconds:.1f} s, {timing.megabytes:.0f} MB")


def _write_hotel_years(path, repeats):
    """Write the hotel's rows, with its backtested weeks repeated one after the other."""
    rows = hotel_rows()
    backtested = [row for row in rows if _arrival(row) >= BACKTEST_START]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        writer.writerows(rows)
        for repeat in range(1, repeats):
            writer.writerows(_delayed(row, repeat * _BACKTEST_LENGTH) for row in backtested)


def _arrival(row):
    text = f"{row['ArrivalDateYear']} {row['ArrivalDateMonth']} {row['ArrivalDateDayOfMonth']}"
    return datetime.strptime(text, "%Y %B %d").date()


def _delayed(row, delay):
    arrival = _arrival(row) + delay
    return row | {
        "ArrivalDateYear": arrival.year,
        "ArrivalDateMonth": arrival.strftime("%B"),
        "ArrivalDateDayOfMonth": arrival.day,
        "ReservationStatusDate": date.fromisoformat(row["ReservationStatusDate"]) + delay,
    }


def calendar():
    """Time the hotel's calendar from import to report on two workers, at 1× and 10× its size."""
    with tempfile.TemporaryDirectory() as folder:
        export = DATA / "resort_hotel.csv"
        _import_run_and_report(export, 100, "--set", "episodes=1")  # Compile first.
        usual = _import_run_and_report(export, 100)
        print(
            f"The hotel's calendar: {usual.seconds:.0f} s, {usual.cpu_seconds:.0f} s of CPU, "
            f"{usual.total_megabytes:.0f} MB in all processes together"
        )
        log = Path(folder, "log.csv")
        _write_hotel_copies(log, 10)
        _print_ratios("Ten times its bookings and rooms", _import_run_and_report(log, 1000), usual)
        _write_hotel_years(log, 10)
        _print_ratios("Ten times its backtested weeks", _import_run_and_report(log, 100), usual)


def _print_ratios(title, larger, usual):
    print(
        f"{title}: {larger.seconds / usual.seconds:.1f} times as long, "
        f"{larger.cpu_seconds / usual.cpu_seconds:.1f} times the CPU, "
        f"{larger.total_megabytes:.0f} MB"
    )


def _import_run_and_report(log, rooms, *flags):
    """Return what the three commands take together, on a file with the hotel's columns."""
    with tempfile.TemporaryDirectory() as folder:
        imported = Path(folder, "hotel")
        out = Path(folder, "out")
        timings = [
            import_hotel(log, imported, *CALENDAR, rooms=rooms),
            timed("run", imported / "spec.yaml", "--out", out, "--workers", 2, *flags),
            timed("report", out),
        ]
    return Timing(
        seconds=sum(timing.seconds for timing in timings),
        cpu_seconds=sum(timing.cpu_seconds for timing in timings),
        megabytes=max(timing.megabytes for timing in timings),
        total_megabytes=max(timing.total_megabytes for timing in timings),
    )


def short_periods():
    """Compare the memory of a calendar of a few rows over a year, at two lengths of period."""
    _run_few_rows("1d")  # Compile first.
    days = _run_few_rows("1d")
    seconds = _run_few_rows("10s")
    print(
        f"Periods of 10 seconds against days: {seconds.megabytes / days.megabytes:.2f} times "
        f"the memory ({seconds.megabytes:.0f} MB, against {days.megabytes:.0f} MB)"
    )


def _run_few_rows(period):
    """Backtest a booking of an hour every 60 days, each made a month ahead, with a year's lag."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        imported = Path(folder, "rows")
        with log.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "start", "end", "reward"])
            for day in range(0, 480, 60):
                made = datetime(2024, 1, 1, 9) + timedelta(days=day)
                start = made + timedelta(days=30)
                writer.writerow([made, start, start + timedelta(hours=1), 100])
        columns = ["--time", "time", "--start", "start", "--end", "end", "--reward", "reward"]
        calendar = ["--capacity", 1, "--period", period, "--lag", "364d"]
        timed("import", log, "--out", imported, *columns, *calendar)
        return timed("run", imported / "spec.yaml", "--out", Path(folder, "out"), "--workers", 1)


BENCHMARKS = (
    cbc, airline, reusable, count_current, hotel, online_lp, shares, smoke, compiling, own, details,
    horizon, workers, figure, million, calendar, short_periods, live, restart, losses,
    random_values, memory,
)  # fmt: skip
NEED_DATA = (airline, hotel, shares, workers, million, calendar, live, restart)


if __name__ == "__main__":
    print(f"The code is in {PACKAGE}", flush=True)
    run_named(BENCHMARKS, NEED_DATA)

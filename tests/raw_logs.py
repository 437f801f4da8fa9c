"""Made-up raw logs of each kind, and their import."""

import csv
import math
from datetime import datetime, timedelta
from operator import itemgetter
from pathlib import Path

import numpy as np

from rabbi_cli import load_spec
from tests.helpers import rabbi

MONDAY = datetime(2024, 5, 6)
HOURS_PER_WEEK = 168
#: Bookings of nights, uses that start at once, and stock that is used up, one request an hour.
FLAGS = {
    "bookings": "--resource pool --start start --duration length --period 1d --capacity 3",
    "uses": "--resource pool --duration length --period 6h --capacity 1",
    "sales": "--resource pool --period 1h --capacity 7",
    "sales of one pool": "--period 1h --capacity 14",
}
PERIOD_HOURS = {"bookings": 24, "uses": 6}
#: The kinds that can be decided live in episodes.
SALES = ["sales", "sales of one pool"]


def weeks_of(kind, weeks, seed=0):
    """Each week's rows, in order of time. Rewards tie often, and vary from week to week."""
    rng = np.random.default_rng(seed)
    log = []
    for week in range(weeks):
        hours = np.sort(rng.choice(HOURS_PER_WEEK, 30, replace=False)).tolist()
        rows = [_random_row(kind, week, hour, rng) for hour in hours]
        log.append(sorted(rows, key=itemgetter("time")))
    return log


def _random_row(kind, week, hour, rng):
    start = MONDAY + timedelta(weeks=week, hours=hour)
    length = int(rng.integers(1, 4))
    if kind in PERIOD_HOURS:
        # No booking runs past the end of its week.
        periods_left = math.ceil((HOURS_PER_WEEK - hour) / PERIOD_HOURS[kind])
        length = min(length, periods_left)
    days_ahead = int(rng.integers(6))
    time = start
    if kind == "bookings":
        # Nor is it made while the week before, which is its trace, still gets requests.
        time -= min(timedelta(days=days_ahead), timedelta(hours=hour))
    reward = length * int(rng.choice([20, 50, 100, 100 + 30 * week]))
    pool = str(rng.choice(["b", "c"]))
    return row(start, time=time, length=length, reward=reward, pool=pool)


def row(start, time=None, length=1, reward=100, pool="b"):
    """One row of a raw log. By default, it starts as it is made."""
    times = {"time": str(time or start), "start": str(start)}
    return times | {"length": length, "reward": reward, "pool": pool}


def imported(kind, weeks, out, **keys):
    """The imported spec as a dict, with these keys changed."""
    with Path("raw.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(row(MONDAY)))
        writer.writeheader()
        for rows in weeks:
            writer.writerows(rows)
    flags = f"--time time --reward reward --episode week --lag 1 {FLAGS[kind]}"
    rabbi("import", "raw.csv", "--out", out, *flags.split())
    document = dict(load_spec(f"{out}/spec.yaml").document)
    document["arrivals"] = document["arrivals"] | {"path": f"{out}/requests.csv"}
    return document | keys

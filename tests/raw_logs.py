"""Made-up raw logs of each kind, and their import."""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rabbi_cli import load_spec
from tests.helpers import rabbi

MONDAY = datetime(2024, 5, 6)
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
    rng, log = np.random.default_rng(seed), []
    for week in range(weeks):
        rows = []
        for hour in np.sort(rng.choice(168, 30, replace=False)).tolist():
            start, length = MONDAY + timedelta(weeks=week, hours=hour), int(rng.integers(1, 4))
            # No booking runs past the end of its week.
            if kind in PERIOD_HOURS:
                length = min(length, (167 - hour) // PERIOD_HOURS[kind] + 1)
            lead = timedelta(days=int(rng.integers(6)) * (kind == "bookings"))
            # Nor is it made while the week before, which is its trace, still gets requests.
            lead = min(lead, timedelta(hours=hour))
            reward = length * int(rng.choice([20, 50, 100, 100 + 30 * week]))
            pool = str(rng.choice(["b", "c"]))
            rows.append(row(start, time=start - lead, length=length, reward=reward, pool=pool))
        log.append(sorted(rows, key=lambda row: row["time"]))
    return log


def row(start, time=None, length=1, reward=100, pool="b"):
    times = {"time": str(time or start), "start": str(start)}
    return times | {"length": length, "reward": reward, "pool": pool}


def imported(kind, weeks, out, **keys):
    """The imported spec as a dict, with these keys changed."""
    with Path("raw.csv").open("w", newline="") as file:
        (writer := csv.DictWriter(file, list(row(MONDAY)))).writeheader()
        writer.writerows(row for week in weeks for row in week)
    common = "--time time --reward reward --episode week --lag 1"
    rabbi("import", "raw.csv", "--out", out, *common.split(), *FLAGS[kind].split())
    document = dict(load_spec(f"{out}/spec.yaml").document)
    return document | {"arrivals": document["arrivals"] | {"path": f"{out}/requests.csv"}} | keys

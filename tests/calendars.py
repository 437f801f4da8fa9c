"""Small made-up calendars, and plain loops that say what they should earn."""

import csv
import math
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commands import CALENDAR
from benchmarks.inputs import HOTEL
from tests.helpers import DATA, rabbi

MONDAY = datetime(2024, 5, 6)
POLICIES = ["greedy", "rabbi", "bid_price", "lookahead"]
#: The steps into which a period is divided, and the hours of a period.
NIGHTS = (1, 24)
HALF_HOURS = (4, 2)


class Booking(NamedTuple):
    """Times are in periods since MONDAY."""

    time: float
    start: float
    end: float
    reward: float
    quantity: float = 1
    resource: str = ""
    cancelled: float | None = None
    type: str = ""


def text(periods, hours=24):
    """A time in periods of this many hours, as a log writes it."""
    return "" if periods is None else str(MONDAY + timedelta(hours=hours * periods))


def line_of(booking, hours=24, **keys):
    """A booking as a line of live use."""
    times = {name: text(getattr(booking, name), hours) for name in ("time", "start", "end")}
    line = booking._asdict() | times | keys
    return {key: value for key, value in line.items() if value != "" and key != "cancelled"}


def write_rows(path, rows):
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_bookings(path, bookings, hours=24, ids=None):
    """The default id of a booking is its place in the list, after `b`."""
    rows = []
    for place, booking in enumerate(bookings):
        times = ("time", "start", "end", "cancelled")
        texts = {name: text(getattr(booking, name), hours) for name in times}
        rows.append({"id": ids[place] if ids else f"b{place}"} | booking._asdict() | texts)
    write_rows(path, rows)


def calendar(bookings, capacity, policies=POLICIES, hours=24, first=0, lag=7, ids=None, **problem):
    """A spec, whose log is written to bookings.csv."""
    write_bookings("bookings.csv", bookings, hours, ids)
    arrivals = {"kind": "bookings", "path": "bookings.csv", "lag": f"{lag * hours}h"}
    return {
        "name": "test",
        "solver": "auto",
        "problem": {"kind": "calendar", "period": f"{hours}h", "capacity": capacity} | problem,
        "arrivals": arrivals | {"from": text(first, hours)},
        "policies": policies,
    }


def import_resort(out, *flags, rooms=100):
    """Import the real hotel's log as the docs do. It is in the data folder."""
    log = DATA / "resort_hotel.csv"
    rabbi("import", log, "--out", out, *HOTEL, *CALENDAR, "--capacity", rooms, *flags)


def random_bookings(seed, count, days, steps=1, pools=("",), largest=1):
    """In order of time, on a grid of `steps` to a period, so that many times are equal."""
    rng = np.random.default_rng(seed)
    bookings = []
    for _ in range(count):
        start = rng.integers(days * steps) / steps
        lead = rng.integers(5 * steps) / steps
        length = rng.integers(1, 3 * steps + 1) / steps
        quantity = int(rng.integers(largest)) + 1
        rate = rng.choice([20, 50, 100, rng.uniform(20, 200)])
        reward = round(float(length * quantity * rate), 2)
        cancelled = None
        if rng.random() < 0.3:
            cancelled = start - rng.integers(-1, 6 * steps) / steps
        pool = str(rng.choice(pools))
        kind = str(rng.choice(["x", "y"]))
        bookings.append(
            Booking(start - lead, start, start + length, reward, quantity, pool, cancelled, kind)
        )
    return sorted(bookings, key=lambda booking: booking.time)


def played_from(first, bookings):
    """The bookings of a backtest. One that spans its beginning is cut, and so is its reward."""
    played = []
    for booking in bookings:
        if booking.start >= first:
            played.append(booking)
        elif booking.end > first:
            reward = booking.reward * (booking.end - first) / (booking.end - booking.start)
            played.append(booking._replace(start=first, reward=reward))
    return played


def held_at(time, pool, placed):
    """The units in use at a time. `placed` has pairs of a booking and the pool that it got."""
    return sum(b.quantity for b, own in placed if own == pool and b.start <= time < b.end)


def peak(start, end, pool, placed):
    """The most units that are in use at once during an interval."""
    times = [start, *(b.start for b, _ in placed if start < b.start < end)]
    return max(held_at(time, pool, placed) for time in times)


def standing(bookings, pools, time):
    """What is held when a request comes at a time. A cancellation at that time is still to come."""
    return [
        (booking, pool)
        for booking, pool in zip(bookings, pools, strict=False)
        if pool is not None
        and (booking.cancelled is None or max(booking.cancelled, booking.time) >= time)
    ]


def first_come_first_served(bookings, capacity, upgrades):
    """The first pool with room for each booking, or None."""
    pools = []
    for booking in bookings:
        placed = standing(bookings, pools, booking.time)
        fitting = [
            pool
            for pool in (booking.resource, *upgrades.get(booking.resource, []))
            if peak(booking.start, booking.end, pool, placed) + booking.quantity <= capacity[pool]
        ]
        pools.append(fitting[0] if fitting else None)
    return pools


def earned(bookings, pools, capacity, cost):
    """What giving these pools earns. It is −∞ if a capacity is passed and `cost` is None."""
    placed = standing(bookings, pools, math.inf)
    reward = sum(booking.reward for booking, _ in placed)
    periods = range(math.ceil(max(booking.end for booking in bookings)))
    excess = 0
    for pool, units in capacity.items():
        for period in periods:
            excess += max(peak(period, period + 1, pool, placed) - units, 0)
    if not excess:
        return reward
    return -math.inf if cost is None else reward - excess * cost


def best_possible(bookings, capacity, upgrades, cost):
    """The hindsight optimum, by trying every allocation."""
    ways = []
    for booking in bookings:
        if booking.cancelled is None:
            ways.append([None, booking.resource, *upgrades.get(booking.resource, [])])
        else:
            ways.append([None])
    return max(earned(bookings, pools, capacity, cost) for pools in product(*ways))

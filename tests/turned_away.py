"""Made-up demand, what a seller accepts of it, and the import's estimate of the rest."""

from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np

from tests.calendars import MONDAY, Booking, text, write_bookings
from tests.helpers import rabbi, rows_of

FLAGS = (
    *("--id", "id", "--time", "time", "--start", "start", "--end", "end", "--reward", "reward"),
    *("--quantity", "quantity", "--cancelled", "cancelled"),
)
#: The demand is high on these days, and a fifth of that on the others.
BUSY = range(42, 112)
DAYS = 154


def demand(per_day, seed=0, pools=("",), largest=1):
    """Requests in order of time. They stay for two nights on average, and a fifth cancel."""
    rng = np.random.default_rng(seed)
    requests = []
    for day in range(DAYS):
        for _ in range(rng.poisson(per_day if day in BUSY else per_day / 5)):
            lead = int(rng.exponential(15))
            nights = int(rng.integers(1, 4))
            quantity = int(rng.integers(largest)) + 1
            rate = (200 if day in BUSY else 100) * rng.lognormal(0, 0.3)
            reward = round(rate * nights * quantity, 2)
            cancelled = day - int(rng.integers(lead + 1)) if rng.random() < 0.2 else None
            pool = str(rng.choice(pools))
            requests.append(
                Booking(day - lead, day, day + nights, reward, quantity, pool, cancelled)
            )
    rng.shuffle(requests)
    return sorted(requests, key=lambda request: request.time)


def sold(requests, rooms, counts_cancelled=True, price=lambda request, fullness: 0):
    """The requests that fit `rooms(night)`, and whose rate is at least the price."""
    holders = {}
    accepted = []
    for request in requests:
        nights = [(request.resource, night) for night in range(request.start, request.end)]
        fullness = 0
        for key in nights:
            standing = [b for b in holders.get(key, []) if not _is_gone(b, request.time)]
            units = request.quantity + sum(booking.quantity for booking in standing)
            fullness = max(fullness, units / rooms(key[1]))
        if fullness <= 1 and rate_of(request) >= price(request, fullness):
            accepted.append(request)
            if counts_cancelled or request.cancelled is None:
                for key in nights:
                    holders.setdefault(key, []).append(request)
    return accepted


def _is_gone(booking, time):
    return booking.cancelled is not None and booking.cancelled < time


def rate_of(booking):
    return booking.reward / booking.quantity / (booking.end - booking.start)


def by_night(bookings, pool=""):
    """The units that a pool's uncancelled bookings use on each night."""
    units = Counter()
    for booking in bookings:
        if booking.cancelled is None and booking.resource == pool:
            for night in range(int(booking.start), int(booking.end)):
                units[night] += booking.quantity
    return np.array([units[night] for night in range(DAYS)])


def import_log(bookings, capacity, *flags, first=0, period="1d", status=0):
    """Import bookings into the folder `out`, with a lag of two weeks."""
    write_bookings("export.csv", bookings)
    given = ("--capacity", capacity, "--period", period, "--lag", "14d", "--from", text(first))
    return rabbi("import", "export.csv", "--out", "out", *FLAGS, *given, *flags, status=status)


def estimated(bookings, capacity, *flags, **keys):
    """Import bookings with `--unconstrain`, and return the requests of turned_away.csv."""
    import_log(bookings, capacity, "--unconstrain", *flags, **keys)
    return [
        Booking(
            *(_days(row[name]) for name in ("time", "start", "end")),
            reward=float(row["reward"]),
            quantity=float(row["quantity"]),
            resource=row.get("resource", ""),
            cancelled=_days(row["cancelled"]) if row.get("cancelled") else None,
        )
        for row in written_rows()
    ]


def written_rows():
    return rows_of(Path("out/turned_away.csv").read_text(encoding="utf-8"))


def _days(time):
    return (datetime.fromisoformat(time) - MONDAY).total_seconds() / 86400

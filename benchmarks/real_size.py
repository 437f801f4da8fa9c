"""Measure `lookahead` in an owner's position, for docs/reference/policy-comparison.md.

Every log is made from the resort hotel's. `python -m benchmarks.real_size NAME...` runs only the
named benchmarks.
"""

import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import CALENDAR, import_hotel
from benchmarks.inputs import DATA
from benchmarks.selection import run_named
from rabbi_cli import load_spec, run
from rabbi_cli.live.calendar.bid_prices import outlook_of
from rabbi_cli.runner.executors.registry import usable_cores
from rabbi_cli.runner.selection import Selection

ROOMS = 187
FROM = pd.Timestamp("2016-06-27")
LAG = pd.Timedelta(days=364)
#: The most rooms of each type that the hotel assigned for one night. It has one of type L.
ROOM_TYPES = {"A": 75, "B": 2, "C": 13, "D": 53, "E": 33, "F": 13, "G": 9, "H": 4, "L": 1}
FORECAST_NIGHTS = 90


@cache
def _resort_log():
    with tempfile.TemporaryDirectory() as folder:
        import_hotel(DATA / "resort_hotel.csv", folder, *CALENDAR, "--resource", "ReservedRoomType")
        dates = ["time", "start", "end", "cancelled"]
        return pd.read_csv(Path(folder, "bookings.csv"), parse_dates=dates)


def _spec(log, folder, **problem):
    """Write a log, and return a spec for it."""
    path = Path(folder, "log.csv")
    if "upgrades" not in problem:
        log = log.drop(columns="resource")
    log.to_csv(path, index=False)
    dates = {"from": str(FROM.date()), "until": "2017-09-01"}
    return {
        "solver": "auto",
        "problem": {"kind": "calendar", "period": "1d", **problem},
        "arrivals": {"kind": "bookings", "path": path, **dates},
        "policies": ["greedy", "lookahead"],
    }


def _over_greedy(log, **problem):
    with tempfile.TemporaryDirectory() as folder:
        results = run(_spec(log, folder, **problem), workers=usable_cores())
    rewards = results.regret.set_index("policy").reward
    return rewards["lookahead"] / rewards["greedy"]


def room_types():
    """The hotel at its real size, by room type and with upgrades to every later letter."""
    types = list(ROOM_TYPES)
    upgrades = {type: types[place + 1 :] for place, type in enumerate(types[:-1])}
    print(f"{_over_greedy(_resort_log(), capacity=ROOM_TYPES, upgrades=upgrades):.4f}")


def small():
    """Ten small hotels, each with a fortieth of the bookings, at several capacities."""
    log = _resort_log()
    ratios = {}
    for rooms, remainder in product((2, 3, 4, 5, 6, 8), range(10)):
        thinned = log[log.id % 40 == remainder]
        ratios[rooms, remainder] = _over_greedy(thinned, capacity=rooms)
    by_rooms = pd.Series(ratios).groupby(level=0)
    print(by_rooms.agg(["mean", "min"]).round(4).T.to_string())


def changes():
    """With 100 rooms, some of the bookings with an odd id are dropped."""
    log = _resort_log()
    is_odd = log.id % 2 == 1
    for title, is_dropped in (
        ("halves, for the starts that are played", is_odd & (log.start >= FROM)),
        ("halves, for the starts from 2017", is_odd & (log.start >= "2017-01-01")),
        ("halves, for the requests made from the first played date", is_odd & (log.time >= FROM)),
        ("doubles, for the starts that are played", is_odd & (log.start < FROM)),
        ("stops, for the requests made from March 2017", log.time >= "2017-03-01"),
    ):
        print(f"{title}: {_over_greedy(log[~is_dropped], capacity=100):.4f}", flush=True)


def _rooms(log, nights):
    """Return the rooms that some bookings occupy on each night."""
    return np.array([((log.start <= night) & (night < log.end)).sum() for night in nights])


def _books(log, day, nights):
    """Return the rooms that were booked for each night, at the end of a day."""
    return _rooms(log[(log.time <= day) & ~(log.cancelled <= day)], nights)


def forecast():
    """The mean error of `rabbi bid-prices`' forecast, from the first of twelve months."""
    log = _resort_log()
    with tempfile.TemporaryDirectory() as folder:
        _print_forecast_errors(log, load_spec(_spec(log, folder, capacity=ROOMS)))


def _print_forecast_errors(log, spec):
    kept = log[log.cancelled.isna()]
    errors = []
    for day in pd.date_range("2016-07-01", periods=12, freq="MS"):
        nights = pd.date_range(day, periods=FORECAST_NIGHTS)
        outlook = outlook_of(spec, Selection(), False, str(day.date()), FORECAST_NIGHTS)
        last_years_pickup = _rooms(kept, nights - LAG) - _books(log, day - LAG, nights - LAG)
        forecasts = {
            "forecast": outlook.pools[0].forecast,
            "bookings plus last year's pickup": _books(log, day, nights) + last_years_pickup,
        }
        errors.append(pd.DataFrame(forecasts).sub(_rooms(kept, nights), axis=0).abs().mean())
    print(pd.DataFrame(errors).mean().round(2).to_string())


if __name__ == "__main__":
    benchmarks = [room_types, small, changes, forecast]
    run_named(benchmarks, need_data=benchmarks)

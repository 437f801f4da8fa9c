"""`lookahead` against first come, first served, where there is little or nothing to gain."""

import numpy as np
import pandas as pd

from benchmarks.made_up_logs import FIRST_DAY, YEAR, Hotel, hotel_log
from rabbi_cli import replay, run
from tests.calendars import Booking, calendar

SECOND_YEAR = (FIRST_DAY + pd.Timedelta(days=YEAR)).date()


def over_greedy(log, rooms):
    log.to_csv("bookings.csv", index=False)
    spec = {
        "solver": "auto",
        "problem": {"kind": "calendar", "period": "1d", "capacity": rooms},
        "arrivals": {"kind": "bookings", "path": "bookings.csv", "from": str(SECOND_YEAR)},
        "policies": ["greedy", "lookahead"],
    }
    rewards = run(spec).regret.set_index("policy").reward
    return rewards["lookahead"] / rewards["greedy"]


def test_a_guest_house_loses_nothing_on_its_own_log():
    log = hotel_log(Hotel(rooms=4, groups=0, cancelling=0, real_rooms=3, days=550), seed=0)
    assert over_greedy(log, rooms=3) > 0.995


def test_little_is_lost_when_demand_falls_to_what_fits():
    log = hotel_log(Hotel(rooms=24, season=0, groups=0, lead=30, days=550), seed=0)
    is_kept = (log.start < SECOND_YEAR) | (np.arange(len(log)) % 3 == 0)
    assert over_greedy(log[is_kept], rooms=12) > 0.97


def test_no_guest_is_upgraded_while_the_requested_pool_has_room():
    """Each night has two late requests for the one room, and none for the many suites."""
    log = [Booking(day, day + 1, day + 2, 100, resource="room") for day in range(28)] * 2
    log.sort(key=lambda booking: booking.time)
    spec = calendar(log, {"room": 1, "suite": 9}, "lookahead", first=14, upgrades={"room": "suite"})
    options = replay(spec, "lookahead").option.tolist()
    assert options == ["room", "suite"] * (len(options) // 2)


def test_a_guest_is_upgraded_to_keep_a_pool_for_those_who_cant_be():
    """Each night two singles follow one double. They may move to the double, but not the suite."""
    log = []
    for day in range(28):
        log += [Booking(day, day + 3, day + 4, 100, resource="double")]
        log += [Booking(day + 1, day + 3, day + 4, 100, resource="single")] * 2
    log.sort(key=lambda booking: booking.time)
    capacity = {"single": 1, "double": 1, "suite": 1}
    upgrades = {"single": "double", "double": "suite"}
    spec = calendar(log, capacity, "lookahead", first=21, upgrades=upgrades)
    assert run(spec).regret.ratio.item() == 1

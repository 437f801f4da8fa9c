"""The outlook of a calendar: what is booked, forecast and asked for in each coming period.

Live use works it out, and `rabbi bid-prices` shows it as a table and as a page.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.support.arrays import Floats, Ints

_VALUE_COLUMNS = ("capacity", "booked", "expected", "price", "forecast", "last_year")


class DisplacedBooking(NamedTuple):
    """A booking that holds a pool while a closure leaves too few units."""

    name: str
    periods: range  #: those that it occupies, counted from the outlook's first


@dataclass(frozen=True, eq=False)
class PoolOutlook:
    """One pool's values in each period. One that is unknown is NaN."""

    name: str
    capacity: Floats  #: the fewest units that the pool has
    booked: Floats  #: the most units that are occupied at once
    expected: Floats  #: the demand that is still to come, net of its cancellations
    price: Floats  #: the bid price of a unit, or infinity if none is for sale
    forecast: Floats  #: the units that will finally be occupied
    last_year: Floats  #: `booked` as it was one lag ago, for the period one lag earlier
    #: The lowest stock. It is negative where the pool is oversold.
    free: Floats
    #: The units by which the pool is oversold during a closure.
    displaced: Floats
    displaced_bookings: list[DisplacedBooking]  #: the newest first


@dataclass(frozen=True, eq=False)
class Outlook:
    """The coming periods of each pool, as they are known at one time."""

    name: str  #: the spec's
    calendar: Calendar
    lag: int  #: in seconds
    now: str  #: in ISO 8601, like the edges
    #: The local time at which each period starts, and at which the last one ends.
    edges: list[str]
    pools: list[PoolOutlook]
    unit: float  #: the quantity that counts as one unit, usually the smallest booking's
    mean_rate: float  #: what the bookings so far pay per unit and period, or 0 if there are none
    has_turned_away: bool  #: whether the history has requests that the log's seller turned away
    #: The files that describe the calendar. The journal may not exist yet.
    inputs: list[Path]

    def rows(self) -> list[list[Any]]:
        """Return a header, and a row for each pool and period."""
        rows: list[list[Any]] = [["resource", "start", *_VALUE_COLUMNS]]
        for pool in self.pools:
            columns = [getattr(pool, name).tolist() for name in _VALUE_COLUMNS]
            for cells in zip(self.edges[:-1], *columns, strict=True):
                rows.append([pool.name, *cells])
        return rows


def decimals_of(unit: float) -> int:
    """Return the decimals that are needed to show a unit: none for 1 or more, and 2 for 0.05."""
    return max(-math.floor(math.log10(unit)), 0)


def final_occupancy(demand: Floats, capacity: Floats, choices: Ints) -> Floats:
    """[pools, periods] the units that a demand occupies. It is NaN where the demand is.

    A pool serves its own demand first. The rest goes to its upgrades, in the order of `choices`.
    """
    occupied = np.clip(demand, 0, capacity)
    unserved = np.fmax(demand - occupied, 0)
    for pool, (_, *upgrades) in enumerate(choices.tolist()):
        for upgrade in upgrades:
            if upgrade != NO_POOL:
                room = np.fmax(capacity[upgrade] - occupied[upgrade], 0)
                upgraded = np.minimum(unserved[pool], room)
                occupied[upgrade] += upgraded
                unserved[pool] -= upgraded
    return occupied

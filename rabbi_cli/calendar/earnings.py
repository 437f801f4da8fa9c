"""The reward and occupancy of an allocation of a calendar's bookings, by week and by date."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.simulation.stock_record import recorded_periods
from rabbi_cli.support.arrays import Bools, Floats, Ints, sums_by
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Allocation(NamedTuple):
    """Some bookings, by their index, each with the share of it that is served in a pool."""

    booking: Ints
    pool: Ints
    share: Floats


class WeeklyTotals:
    """Totals over the backtested requests of a calendar. Each counts in the week of its start."""

    def __init__(self, log: BookingLog, episode: int) -> None:
        self._calendar, self._capacity = log.calendar, log.problem.capacity
        self._local_time, self.requests = log.local_time, log.played(episode)
        self._mondays, self._types = log.mondays(episode), len(log.problem.types)
        self._week = self._week_of(log.start_clock[log.backtested(episode)])

    def sums(self, values: Floats | Bools) -> Floats:
        """Sum a value for each request by week, giving [weeks]."""
        return sums_by(self._week, values.astype(float), len(self._mondays))

    def sums_by_type(self, values: Floats | Bools) -> Floats:
        """Sum a value for each request by type, giving [n]."""
        return sums_by(self.requests.type, values.astype(float), self._types)

    def stock(self, allocation: Allocation) -> Floats:
        """Return the stock [periods, pools] at the recorded periods, from the first Monday on."""
        horizon = len(self._mondays) * WEEK // self._calendar.period
        times = self._local_time.periods(self._mondays[0]) + recorded_periods(horizon)
        return (
            self._capacity
            - np.array([pool_load.at(times) for pool_load in self.loads(allocation)]).T
        )

    def use(self, share: Floats | Bools) -> Floats:
        """Return the nights or hours [weeks] held by this share of each request, for all units."""
        lengths = (self.requests.end - self.requests.start) * self._calendar.units_per_period
        return self.sums(share * self.requests.quantity * lengths)

    def earnings(self, allocation: Allocation) -> dict[str, Floats]:
        """Return the totals for an allocation of bookings that were never cancelled.

        `occupied` has the shape [pools, dates], and the others [weeks].
        """
        share = sums_by(allocation.booking, allocation.share, self.requests.size)
        loads = self.loads(allocation)
        cost = self._overbooking_cost(loads)
        return {
            "reward": self.sums(share * self.requests.reward) - cost,
            "overbooking_cost": cost,
            "use": self.use(share),
            "occupied": self.peaks_by_date(loads),
        }

    def loads(self, allocation: Allocation) -> list[Steps]:
        served: Bookings = self.requests.take(allocation.booking)
        units = allocation.share * served.quantity
        pools = (allocation.pool == pool for pool in range(len(self._capacity)))
        return [
            load(served.start[in_pool], served.end[in_pool], units[in_pool]) for in_pool in pools
        ]

    def peaks_by_date(self, loads: list[Steps]) -> Floats:
        midnights = self._mondays[0] + DAY * np.arange(7 * len(self._mondays) + 1)
        edges = self._local_time.periods(midnights)
        return np.array([pool_load.highest(edges) for pool_load in loads])

    def _overbooking_cost(self, loads: list[Steps]) -> Floats:
        """Return the cost [weeks]. Each pool is charged for its peak excess in each period."""
        costs, price = np.zeros(len(self._mondays)), self._calendar.overbooking_cost
        for pool_load, capacity in zip(loads, self._capacity, strict=True):
            if (
                price
                and (over := np.flatnonzero(pool_load.values > capacity * (1 + NEGLIGIBLE))).size
            ):
                edges = np.arange(
                    np.floor(pool_load.times[over[0]]), pool_load.times[over[-1] + 1] + 1
                )
                excess = np.maximum(pool_load.highest(edges) - capacity, 0)
                week = self._week_of(self._local_time.clock(edges[:-1]))
                costs += price * sums_by(week, excess, len(costs))
        return costs

    def _week_of(self, clock: Floats) -> Ints:
        weeks = ((clock - self._mondays[0]) // WEEK).astype(np.int64)
        return np.clip(weeks, 0, len(self._mondays) - 1)

"""What an allocation of a calendar's bookings earns and holds, by week and by date."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.arrivals.booking_log import BookingLog
from rabbi_cli.model.arrays import Bools, Floats, Ints, sums_by
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.loads import Steps, load
from rabbi_cli.simulation.stock_record import recorded_periods
from rabbi_cli.support.times import DAY, WEEK
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Allocation(NamedTuple):
    """Some bookings, by their index, each with the share of it that is served in a pool."""

    booking: Ints
    pool: Ints
    share: Floats


class WeeklyTotals:
    """The played requests of a calendar's episode. Each counts in the week of its start."""

    def __init__(self, log: BookingLog, episode: int) -> None:
        self._calendar, self._capacity = log.calendar, log.problem.capacity
        self.requests = log.bookings.take(played := log.played(episode))
        self._mondays, self._types = log.mondays(episode), len(log.problem.types)
        self._week = self._week_of(log.start_clock[played])

    def sums(self, values: Floats | Bools) -> Floats:
        """[weeks] of a value for each request."""
        return sums_by(self._week, values.astype(float), len(self._mondays))

    def sums_by_type(self, values: Floats | Bools) -> Floats:
        """[n] of a value for each request."""
        return sums_by(self.requests.type, values.astype(float), self._types)

    def stock(self, allocation: Allocation) -> Floats:
        """[periods, pools] what is free at some periods, which count from the first Monday."""
        horizon = len(self._mondays) * WEEK // self._calendar.period
        times = self._calendar.periods_on_clock(self._mondays[0]) + recorded_periods(horizon)
        return self._capacity - np.array([own.at(times) for own in self.loads(allocation)]).T

    def use(self, share: Floats | Bools) -> Floats:
        """[weeks] the nights or hours that this share of each request holds, over all its units."""
        lengths = (self.requests.end - self.requests.start) * self._calendar.units_per_period
        return self.sums(share * self.requests.quantity * lengths)

    def earnings(self, allocation: Allocation) -> dict[str, Floats]:
        """Of bookings that were never cancelled. `occupied` is [pools, dates], others [weeks]."""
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
        return [load(served.start[own], served.end[own], units[own]) for own in pools]

    def peaks_by_date(self, loads: list[Steps]) -> Floats:
        midnights = self._mondays[0] + DAY * np.arange(7 * len(self._mondays) + 1)
        edges = self._calendar.periods_on_clock(midnights)
        return np.array([own.highest(edges) for own in loads])

    def _overbooking_cost(self, loads: list[Steps]) -> Floats:
        """Each pool and period costs its peak excess, in the week of that period."""
        costs, price = np.zeros(len(self._mondays)), self._calendar.overbooking_cost
        for own, capacity in zip(loads, self._capacity, strict=True):
            if price and (over := np.flatnonzero(own.values > capacity * (1 + NEGLIGIBLE))).size:
                edges = np.arange(np.floor(own.times[over[0]]), own.times[over[-1] + 1] + 1)
                excess = np.maximum(own.highest(edges) - capacity, 0)
                week = self._week_of(self._calendar.clock(edges[:-1]))
                costs += price * sums_by(week, excess, len(costs))
        return costs

    def _week_of(self, clock: Floats) -> Ints:
        weeks = ((clock - self._mondays[0]) // WEEK).astype(np.int64)
        return np.clip(weeks, 0, len(self._mondays) - 1)

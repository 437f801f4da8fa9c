"""The stock of a calendar: each pool's capacity, less what bookings hold over their intervals.

Nothing else subtracts bookings from a capacity.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, held_by_period, load, midpoints
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Span(NamedTuple):
    """The times from `start` until just before `end`."""

    start: float
    end: float


class PoolChanges(NamedTuple):
    """The changes of one pool's capacity, with their times in periods."""

    place: Ints  #: each one's index among the calendar's changes
    start: Floats
    end: Floats
    units: Floats

    @classmethod
    def of(cls, calendar: Calendar, pool: str) -> "PoolChanges":
        """Select the changes that apply to a pool."""
        changes = calendar.capacity_changes
        places = [place for place, change in enumerate(changes) if change.pool in (pool, None)]
        return cls(
            place=np.array(places, np.int64),
            start=np.array([calendar.period_at(*changes[place].start) for place in places]),
            end=np.array([calendar.period_at(*changes[place].end) for place in places]),
            units=np.array([changes[place].units for place in places]),
        )

    def added_to(self, units: float) -> Steps:
        """Return the capacity over time of a pool that has these units without the changes."""
        times = np.unique([-np.inf, *self.start, *self.end[self.end < np.inf]])
        # A running sum would carry its rounding errors past the end of a change.
        totals = [units + self.units[self.in_force(time)].sum() for time in times]
        return Steps(times, np.array(totals))

    def in_force(self, time: float) -> Bools:
        """Return which of the changes apply at a time."""
        return (self.start <= time) & (time < self.end)


class Capacity:
    """How many units each of the d pools has over time, and how many a given load leaves free."""

    def __init__(self, problem: CalendarProblem) -> None:
        self._units = problem.capacity
        #: The changes of each pool that has any.
        self._changes: dict[int, PoolChanges] = {}
        self._steps = [Steps(np.array([-np.inf]), np.array([units])) for units in self._units]
        named = {change.pool for change in problem.calendar.capacity_changes}
        for pool, name in enumerate(problem.resources):
            if named.isdisjoint((name, None)):
                continue
            self._changes[pool] = PoolChanges.of(problem.calendar, name)
            times, units = self._changes[pool].added_to(self._units[pool])
            # Closing all of a fractional capacity may leave a rounding error below 0.
            self._steps[pool] = Steps(times, np.maximum(units, 0))
        self._most_units = [float(steps.values.max()) for steps in self._steps]

    @property
    def largest(self) -> float:
        """The most units that any pool ever has."""
        return max(self._most_units)

    def over_time(self, pool: int) -> Steps:
        """Return a pool's capacity at all times. Its first step begins at −∞."""
        return self._steps[pool]

    def at(self, pool: int, times: Floats) -> Floats:
        """Return a pool's capacity at each time."""
        return self._steps[pool].at(times)

    def by_period(self, window: range) -> Floats:
        """[d, periods] the capacity at the midpoint of each period of a window."""
        if not self._changes:
            # This saves a call for each of what may be thousands of pools.
            return np.broadcast_to(self._units[:, None], (len(self._units), len(window)))
        times = midpoints(window)
        return np.array([steps.at(times) for steps in self._steps])

    def has_closure(self, pool: int, times: Floats) -> Bools:
        """Return whether a change takes units away from a pool at each time."""
        if pool not in self._changes:
            return np.zeros(len(times), bool)
        changes = self._changes[pool]
        closed_units = load(changes.start, changes.end, np.maximum(-changes.units, 0))
        return closed_units.at(times) > 0

    def free(self, pool: int, held: Steps) -> Steps:
        """Return the stock that a pool's load leaves. It is negative where the pool is oversold."""
        capacity = self._steps[pool]
        times = np.union1d(held.times, capacity.times[capacity.times > held.times[0]])
        return Steps(times, capacity.at(times) - held.at(times))

    def free_by_period(
        self, bookings: Bookings, amounts: Floats, window: range, unit: float
    ) -> Floats:
        """[d, periods] the stock that bookings leave in their `held` pools, in each period.

        The stock is counted in `unit`, and so are the `amounts` that the bookings hold.
        """
        held = held_by_period(bookings, bookings.held, amounts, len(self._units), window)
        return counted_in(self.by_period(window), unit) - held

    def exceeded(self, pool: int, held: Steps) -> Span | None:
        """Return the span from the first to the last time at which a load oversells a pool.

        The load must return to 0. The result is None if it is never above the capacity by more
        than a rounding error.
        """
        times, free = self.free(pool, held)
        steps = np.flatnonzero(free < -self.tolerance(pool))
        if not len(steps):
            return None
        return Span(times[steps[0]], times[steps[-1] + 1])

    @property
    def is_whole(self) -> bool:
        """Whether every capacity is a whole number."""
        return not any((steps.values % 1).any() for steps in self._steps)

    def tolerance(self, pool: int) -> float:
        """Return the amount of a pool's stock that is only a rounding error."""
        return NEGLIGIBLE * self._most_units[pool]


class Oversold(NamedTuple):
    """When a pool is first oversold, and by how many units at the most."""

    since: float
    units: float

    @classmethod
    def of(cls, excess: Steps) -> "Oversold | None":
        """Summarise the units by which a pool is oversold over time. None means never."""
        if not excess.values.any():
            return None
        first_time = excess.times[excess.values > 0][0]
        return cls(since=float(first_time), units=float(excess.values.max()))


class IntervalInventory:
    """Stock that is held over intervals of one timeline, which may start at any time."""

    def __init__(self, problem: CalendarProblem) -> None:
        self.capacity = Capacity(problem)
        pools = range(len(problem.resources))
        self._stocks = [_PoolStock(self.capacity.over_time(pool)) for pool in pools]

    def fits(self, pool: int, start: float, end: float, amount: float) -> bool:
        """Whether the amount is free from `start` until just before `end`."""
        return bool(amount <= self._stocks[pool].level(start, end) + self.capacity.tolerance(pool))

    def level(self, start: float, end: float) -> Floats:
        """[d] the minimum stock during an interval. It is negative for an oversold pool."""
        return np.array([stock.level(start, end) for stock in self._stocks])

    def free(self, pool: int, start: float, end: float) -> Steps:
        """Return a pool's stock at each time of an interval."""
        return self._stocks[pool].free(start, end)

    def lowest(self, pool: int, edges: Floats) -> Floats:
        """Return the lowest stock between each of the edges and the next."""
        return self.free(pool, edges[0], edges[-1]).lowest(edges)

    def held(self, pool: int, edges: Floats) -> Floats:
        """Return the most units that are held at once between each of the edges and the next."""
        return self._stocks[pool].held(edges[0], edges[-1]).highest(edges)

    def fits_by_period(self, pool: int, edges: Floats, amount: float) -> Bools:
        """Whether the amount is free between each of the edges and the next."""
        return self.lowest(pool, edges) + self.capacity.tolerance(pool) >= amount

    def oversold(self, pool: int, since: float) -> Oversold | None:
        """Say how a pool is oversold from a time on, or return None if it isn't."""
        return Oversold.of(self._excess(pool, since))

    def displaced(self, pool: int, since: float) -> Steps:
        """Return the units by which a pool is oversold during its closures, from a time on."""
        times, excess = self._excess(pool, since)
        return Steps(times, np.where(self.capacity.has_closure(pool, times), excess, 0))

    def take(self, pool: int, start: float, end: float, amount: float) -> None:
        """Hold an amount over an interval, even if it doesn't fit. A negative one frees stock."""
        # The rounding error of 0.1 + 0.2 − 0.1 − 0.2 must not block a request for all the stock.
        negligible = min(NEGLIGIBLE * abs(amount), self.capacity.tolerance(pool))
        self._stocks[pool].take(start, end, amount, negligible)

    def _excess(self, pool: int, since: float) -> Steps:
        """Return the units by which a pool is oversold, from a time on."""
        times, free = self.free(pool, since, np.inf)
        is_oversold = free < -self.capacity.tolerance(pool)
        return Steps(np.maximum(times, since), np.where(is_oversold, -free, 0))


class _PoolStock:
    """One pool's units, in steps. A step begins wherever its capacity or its load changes."""

    def __init__(self, capacity: Steps) -> None:
        #: When each step begins. The other lists have the units from then until the next.
        self._times: list[float] = capacity.times.tolist()
        self._capacity: list[float] = capacity.values.tolist()
        self._held = [0.0] * len(self._times)
        self._free = self._capacity.copy()

    def level(self, start: float, end: float) -> float:
        return min(self._free[self._step_at(start) : bisect_left(self._times, end)])

    def free(self, start: float, end: float) -> Steps:
        return self._during(self._free, start, end)

    def held(self, start: float, end: float) -> Steps:
        return self._during(self._held, start, end)

    def take(self, start: float, end: float, amount: float, negligible: float) -> None:
        """Hold an amount over an interval. A total that is `negligible` or less becomes 0."""
        first = self._split_at(start)
        stop = self._split_at(end)
        for step in range(first, stop):
            total = self._held[step] + amount
            held = total if abs(total) > negligible else 0.0
            self._held[step] = held
            self._free[step] = self._capacity[step] - held

    def _during(self, units: list[float], start: float, end: float) -> Steps:
        steps = slice(self._step_at(start), self._step_at(end) + 1)
        return Steps(np.array(self._times[steps]), np.array(units[steps]))

    def _step_at(self, time: float) -> int:
        return bisect_right(self._times, time) - 1

    def _split_at(self, time: float) -> int:
        """Make a step begin at this time, and return its index."""
        step = self._step_at(time)
        if self._times[step] == time:
            return step
        self._times.insert(step + 1, time)
        for units in (self._capacity, self._held, self._free):
            units.insert(step + 1, units[step])
        return step + 1

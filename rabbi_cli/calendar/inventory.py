"""The stock of a calendar: each pool's capacity, less what bookings hold over their intervals.

Nothing else subtracts bookings from a capacity.
"""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, held_by_period, load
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

    def closed(self) -> Steps:
        """Return the units that closures take away, over time."""
        return load(self.start, self.end, np.maximum(-self.units, 0))


class Capacity:
    """How many units each of the d pools has over time, and how many a given load leaves free."""

    def __init__(self, problem: CalendarProblem) -> None:
        self._units = problem.capacity
        #: The changes of each pool that has any.
        self.changes: dict[int, PoolChanges] = {}
        self._steps = [Steps(np.array([-np.inf]), np.array([units])) for units in self._units]
        named = {change.pool for change in problem.calendar.capacity_changes}
        for pool, name in enumerate(problem.resources):
            if named.isdisjoint((name, None)):
                continue
            self.changes[pool] = PoolChanges.of(problem.calendar, name)
            times, units = self.changes[pool].added_to(self._units[pool])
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
        if not self.changes:
            return np.broadcast_to(self._units[:, None], (len(self._units), len(window)))
        midpoints = np.arange(window.start, window.stop) + 0.5
        return np.array([steps.at(midpoints) for steps in self._steps])

    def free(self, pool: int, held: Steps) -> Steps:
        """Return the stock that a pool's load leaves. It is negative where the pool is oversold."""
        if pool not in self.changes:
            return Steps(held.times, self._units[pool] - held.values)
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
        units = self.by_period(window) if self.changes else self._units[:, None]
        return counted_in(units, unit) - held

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


class IntervalInventory:
    """Stock that is held over intervals of one timeline, which may start at any time."""

    def __init__(self, problem: CalendarProblem) -> None:
        self.capacity = Capacity(problem)
        self._units = problem.capacity
        self._loads = [_Load() for _ in problem.resources]

    def fits(self, pool: int, start: float, end: float, amount: float) -> bool:
        """Whether the amount is free from `start` until just before `end`."""
        if pool in self.capacity.changes:
            return amount <= self._changing_level(pool, start, end) + self.capacity.tolerance(pool)
        held = self._loads[pool].peak(start, end) + amount
        return bool(held <= self._units[pool] * (1 + NEGLIGIBLE))

    def level(self, start: float, end: float) -> Floats:
        """[d] the minimum stock during an interval. It is negative for an oversold pool."""
        level = self._units - np.array([held.peak(start, end) for held in self._loads])
        for pool in self.capacity.changes:
            level[pool] = self._changing_level(pool, start, end)
        return level

    def free(self, pool: int, start: float, end: float) -> Steps:
        """Return a pool's stock at each time of an interval."""
        free = self.capacity.free(pool, self._loads[pool].during(start, end))
        # The capacity's steps reach beyond those of the load, which is known only in the interval.
        return free.during(start, end) if pool in self.capacity.changes else free

    def lowest(self, pool: int, edges: Floats) -> Floats:
        """Return the lowest stock between each of the edges and the next."""
        return self.free(pool, edges[0], edges[-1]).lowest(edges)

    def held(self, pool: int, edges: Floats) -> Floats:
        """Return the most units that are held at once between each of the edges and the next."""
        return self._loads[pool].during(edges[0], edges[-1]).highest(edges)

    def fits_by_period(self, pool: int, edges: Floats, amount: float) -> Bools:
        """Whether the amount is free between each of the edges and the next."""
        return self.lowest(pool, edges) + self.capacity.tolerance(pool) >= amount

    def oversold(self, pool: int, since: float) -> Oversold | None:
        """Say how a pool is oversold from a time on, or return None if it isn't."""
        times, free = self.free(pool, since, np.inf)
        is_oversold = free < -self.capacity.tolerance(pool)
        if not is_oversold.any():
            return None
        return Oversold(since=max(float(times[is_oversold][0]), since), units=float(-free.min()))

    def displaced(self, pool: int, since: float) -> Steps:
        """Return the units by which a pool is oversold during its closures, from a time on."""
        if pool not in self.capacity.changes:
            return Steps(np.array([since], float), np.zeros(1))
        free = self.free(pool, since, np.inf)
        times = np.maximum(free.times, since)
        is_closed = self.capacity.changes[pool].closed().at(times) > 0
        is_oversold = free.values < -self.capacity.tolerance(pool)
        return Steps(times, np.where(is_closed & is_oversold, -free.values, 0))

    def take(self, pool: int, start: float, end: float, amount: float) -> None:
        """Hold an amount over an interval, even if it doesn't fit. A negative one frees stock."""
        # The rounding error of 0.1 + 0.2 − 0.1 − 0.2 must not block a request for all the stock.
        negligible = min(NEGLIGIBLE * abs(amount), self.capacity.tolerance(pool))
        self._loads[pool].add(start, end, amount, negligible)

    def _changing_level(self, pool: int, start: float, end: float) -> float:
        """Return the minimum stock over the parts of an interval that each have one capacity."""
        times, capacities = self.capacity.over_time(pool)
        first = times.searchsorted(start, "right")
        stop = times.searchsorted(end)
        edges = [start, *times[first:stop].tolist(), end]
        peaks = [self._loads[pool].peak(*part) for part in pairwise(edges)]
        return float((capacities[first - 1 : stop] - peaks).min())


class _Load:
    """A step function that can be changed: `held[i]` is in use from `times[i]` to the next time."""

    def __init__(self) -> None:
        self._times = [-np.inf]
        self._held = [0.0]

    def peak(self, start: float, end: float) -> float:
        return max(self._held[self._step_at(start) : bisect_left(self._times, end)])

    def during(self, start: float, end: float) -> Steps:
        steps = slice(self._step_at(start), self._step_at(end) + 1)
        return Steps(np.array(self._times[steps]), np.array(self._held[steps]))

    def add(self, start: float, end: float, amount: float, negligible: float) -> None:
        """Add an amount over an interval. A total that is `negligible` or less becomes 0."""
        first = self._split_at(start)
        stop = self._split_at(end)
        for step in range(first, stop):
            total = self._held[step] + amount
            self._held[step] = total if abs(total) > negligible else 0.0

    def _step_at(self, time: float) -> int:
        return bisect_right(self._times, time) - 1

    def _split_at(self, time: float) -> int:
        """Make a step begin at this time, and return its index."""
        step = self._step_at(time)
        if self._times[step] == time:
            return step
        self._times.insert(step + 1, time)
        self._held.insert(step + 1, self._held[step])
        return step + 1

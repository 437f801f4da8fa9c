"""The stock of a calendar: each pool's capacity, less what bookings hold over their intervals.

Nothing else subtracts bookings from a capacity.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, held_by_period
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Span(NamedTuple):
    """The times from `start` until just before `end`."""

    start: float
    end: float


class Capacity:
    """How many units each of the d pools has, and how many of them a given load leaves free."""

    def __init__(self, problem: CalendarProblem) -> None:
        self._units = problem.capacity

    @property
    def largest(self) -> float:
        """The most units that any pool has."""
        return float(self._units.max())

    def at(self, pool: int, times: Floats) -> Floats:
        """Return a pool's capacity at each time."""
        return np.full(len(times), self._units[pool])

    def by_period(self, window: range) -> Floats:
        """[d, periods] the capacity in each period of a window."""
        return np.broadcast_to(self._units[:, None], (len(self._units), len(window)))

    def free(self, pool: int, held: Steps) -> Steps:
        """Return the stock that a pool's load leaves. It is negative where the pool is oversold."""
        return Steps(held.times, self._units[pool] - held.values)

    def free_by_period(
        self, bookings: Bookings, amounts: Floats, window: range, unit: float
    ) -> Floats:
        """[d, periods] the stock that bookings leave in their `held` pools, in each period.

        The stock is counted in `unit`, and so are the `amounts` that the bookings hold.
        """
        held = held_by_period(bookings, bookings.held, amounts, len(self._units), window)
        return counted_in(self._units, unit)[:, None] - held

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
        return not (self._units % 1).any()

    def tolerance(self, pool: int) -> float:
        """Return the amount of a pool's stock that is only a rounding error."""
        return NEGLIGIBLE * float(self._units[pool])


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
        held = self._loads[pool].peak(start, end) + amount
        return bool(held <= self._units[pool] * (1 + NEGLIGIBLE))

    def level(self, start: float, end: float) -> Floats:
        """[d] the minimum stock during an interval. It is negative for an oversold pool."""
        return self._units - np.array([load.peak(start, end) for load in self._loads])

    def free(self, pool: int, start: float, end: float) -> Steps:
        """Return a pool's stock at each time of an interval."""
        return self.capacity.free(pool, self._loads[pool].during(start, end))

    def lowest(self, pool: int, edges: Floats) -> Floats:
        """Return the lowest stock between each of the edges and the next."""
        return self.free(pool, edges[0], edges[-1]).lowest(edges)

    def held(self, pool: int, edges: Floats) -> Floats:
        """Return the most units that are held at once between each of the edges and the next."""
        return self.capacity.at(pool, edges[:-1]) - self.lowest(pool, edges)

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

    def take(self, pool: int, start: float, end: float, amount: float) -> None:
        """Hold an amount over an interval, even if it doesn't fit. A negative one frees stock."""
        # The rounding error of 0.1 + 0.2 − 0.1 − 0.2 must not block a request for all the stock.
        negligible = min(NEGLIGIBLE * abs(amount), self.capacity.tolerance(pool))
        self._loads[pool].add(start, end, amount, negligible)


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

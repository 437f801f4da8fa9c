"""The stock of a calendar, which is held over intervals of one timeline."""

from bisect import bisect_left, bisect_right

import numpy as np

from rabbi_cli.calendar.loads import Steps
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE


class IntervalInventory:
    """Stock that is held over intervals of one timeline, which may start at any time."""

    def __init__(self, capacity: Floats) -> None:
        self._capacity = capacity
        # For each resource, a step function: `held[i]` is in use from `times[i]` to the next time.
        self._steps: dict[int, tuple[list[float], list[float]]] = {}

    def fits(self, resource: int, start: float, end: float, amount: float) -> bool:
        """Whether the amount is free from `start` until just before `end`."""
        return not self._exceeds(resource, self._max_held(resource, start, end) + amount)

    def level(self, start: float, end: float) -> Floats:
        """[d] the minimum stock during an interval. It is negative for an oversold resource."""
        held = [self._max_held(resource, start, end) for resource in range(len(self._capacity))]
        return self._capacity - np.array(held)

    def free(self, resource: int, start: float, end: float) -> Steps:
        """A resource's stock at each time of an interval."""
        times, held = self._steps_of(resource)
        during = slice(bisect_right(times, start) - 1, bisect_right(times, end))
        return Steps(np.array(times[during]), self._capacity[resource] - np.array(held[during]))

    def take(self, resource: int, start: float, end: float, amount: float) -> None:
        """Hold an amount over an interval, even if it doesn't fit. A negative one frees stock."""
        times, held = self._steps_of(resource)
        for time in (start, end):
            if times[(index := bisect_right(times, time)) - 1] != time:
                times.insert(index, time)
                held.insert(index, held[index - 1])
        # The rounding error of 0.1 + 0.2 − 0.1 − 0.2 must not block a request for all the stock.
        negligible = NEGLIGIBLE * min(abs(amount), float(self._capacity[resource]))
        for index in range(bisect_left(times, start), bisect_left(times, end)):
            total = held[index] + amount
            held[index] = total if abs(total) > negligible else 0.0

    def _max_held(self, resource: int, start: float, end: float) -> float:
        times, held = self._steps_of(resource)
        return max(held[bisect_right(times, start) - 1 : bisect_left(times, end)])

    def _steps_of(self, resource: int) -> tuple[list[float], list[float]]:
        return self._steps.setdefault(resource, ([-np.inf], [0.0]))

    def _exceeds(self, resource: int, held: float) -> bool:
        return bool(held > self._capacity[resource] * (1 + NEGLIGIBLE))

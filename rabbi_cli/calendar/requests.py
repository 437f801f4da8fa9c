"""A calendar's bookings as a policy is shown them, in a backtest and in live use.

A calendar has d pools and n types. A type has up to p options: its own pool, and its upgrades.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.support.arrays import BATCH_OF_ONE, Bools, Floats


class RequestNumbers(NamedTuple):
    """How many requests came before a request."""

    in_all: int
    in_period: int


class Interval(NamedTuple):
    """When a request would occupy its units, and the stock that it would find."""

    start: float
    end: float
    fits: Bools  #: [1, p] the options that don't overbook
    free: Callable[[int, float, float], Steps]  #: `IntervalInventory.free`


@dataclass(slots=True)
class BookingRequests(Requests):
    """A request on a calendar, as a batch of one. Its `stock` is the minimum over its interval."""

    interval: Interval | None = None

    @property
    def start(self) -> Floats:
        """[1] when the booking would start, in periods."""
        return np.array([interval_of(self).start])

    @property
    def end(self) -> Floats:
        """[1] when it would end."""
        return np.array([interval_of(self).end])


def interval_of(requests: Requests) -> Interval:
    """Return the interval of a request on a calendar."""
    assert isinstance(requests, BookingRequests)
    assert requests.interval is not None
    return requests.interval


class RequestCounter:
    """Numbers the requests of a calendar."""

    def __init__(self) -> None:
        self._next = RequestNumbers(in_all=0, in_period=0)
        self._period: int | None = None

    def numbers(self, time: float) -> RequestNumbers:
        """Return the numbers of the next request, if it is made at this time."""
        if math.floor(time) == self._period:
            return self._next
        return RequestNumbers(self._next.in_all, in_period=0)

    def count(self, time: float) -> RequestNumbers:
        """Count a request, and return its numbers."""
        numbers = self.numbers(time)
        self._next = RequestNumbers(numbers.in_all + 1, numbers.in_period + 1)
        self._period = math.floor(time)
        return numbers


class CalendarRequests:
    """Builds a `Requests` from a booking and the current stock."""

    def __init__(
        self, problem: CalendarProblem, inventory: IntervalInventory, history: BookingHistory
    ) -> None:
        self._problem = problem
        self._inventory = inventory
        self._may_overbook = problem.calendar.overbooking_cost is not None
        #: [n, p, 1] the pool of each type's options.
        self._pools = problem.resource_index[problem.type_options]
        self._outlook = partial(_outlook, inventory, history, len(problem.resources))

    def of(self, row: Bookings, numbers: RequestNumbers) -> Requests:
        """Return the request that a single booking makes."""
        type = int(row.type[0])
        start = float(row.start[0])
        end = float(row.end[0])
        quantity = float(row.quantity[0])
        of_type = slice(type, type + 1)  # A slice keeps the axis of the batch.
        has_option = self._problem.has_option[of_type]
        pools = self._pools[of_type]
        pool_list = pools.ravel().tolist()
        has_room = [self._inventory.fits(pool, start, end, quantity) for pool in pool_list]
        fits = has_option & has_room
        return BookingRequests(
            batch_index=BATCH_OF_ONE,
            period=np.array([math.floor(row.time[0])]),
            type=np.array([type]),
            number=np.array([numbers.in_all]),
            number_in_period=np.array([numbers.in_period]),
            options=self._problem.type_options[of_type],
            rewards=np.where(has_option, row.reward[0], 0.0),
            resource_index=pools,
            amounts=np.where(has_option, quantity, 0.0)[:, :, None],
            durations=None,
            feasible=has_option if self._may_overbook else fits,
            stock=self._inventory.level(start, end)[None],
            outlook=self._outlook,
            interval=Interval(start, end, fits, self._inventory.free),
        )

    def outcome(self, requests: Requests, pool: int) -> Outcome:
        """Return the outcome of giving a request this pool, or NO_POOL."""
        if pool == NO_POOL:
            action = np.array([REJECT])
        else:
            is_chosen = requests.resource_index[:, :, 0] == pool
            action = is_chosen.argmax(axis=1)
        return self._problem.dynamics.outcome(requests, action, None)

    def cancellation(self, row: Bookings, numbers: RequestNumbers) -> tuple[Requests, Outcome]:
        """Return an accepted request, and the outcome that undoes its acceptance."""
        requests = self.of(row, numbers)
        outcome = self.outcome(requests, int(row.held[0]))
        outcome.reward = -outcome.reward
        outcome.amounts = -outcome.amounts
        outcome.cancelled = True
        return requests, outcome


def _outlook(
    inventory: IntervalInventory,
    history: BookingHistory,
    pool_count: int,
    batch_index: int,
    periods: int,
) -> Floats:
    """[periods, d] the lowest stock in the rest of this period, and in each of the next.

    This is `Requests.outlook`. Its `batch_index` is always 0 on a calendar.
    """
    edges = np.maximum(history.period + np.arange(periods + 1), history.now)
    return np.column_stack([inventory.lowest(pool, edges) for pool in range(pool_count)])

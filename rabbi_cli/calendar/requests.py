"""A calendar's bookings as a policy is shown them, in a backtest and in live use."""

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

#: How many requests came before a request: in all, and in its period.
RequestNumbers = tuple[int, int]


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
        return np.array([interval_of(self).start])

    @property
    def end(self) -> Floats:
        return np.array([interval_of(self).end])


def interval_of(requests: Requests) -> Interval:
    """Return the interval of a request on a calendar."""
    assert isinstance(requests, BookingRequests)
    assert requests.interval is not None
    return requests.interval


class RequestCounter:
    """Numbers the requests of a calendar."""

    def __init__(self) -> None:
        self._in_all = self._in_period = 0
        self._period: int | None = None

    def numbers(self, time: float) -> RequestNumbers:
        """Return the numbers of the next request, if it is made at this time."""
        return self._in_all, self._in_period if math.floor(time) == self._period else 0

    def count(self, time: float) -> RequestNumbers:
        """Count a request, and return its numbers."""
        in_all, in_period = self.numbers(time)
        self._in_all, self._in_period, self._period = in_all + 1, in_period + 1, math.floor(time)
        return in_all, in_period


class CalendarRequests:
    """Builds a `Requests` from a booking and the current stock."""

    def __init__(
        self, problem: CalendarProblem, inventory: IntervalInventory, history: BookingHistory
    ) -> None:
        self._problem, self._inventory = problem, inventory
        self._overbooks = problem.calendar.overbooking_cost is not None
        self._pools = problem.resource_index[problem.type_options]
        self._outlook = partial(_outlook, inventory, history, len(problem.resources))

    def of(self, row: Bookings, numbers: RequestNumbers) -> Requests:
        type, start, end = int(row.type[0]), float(row.start[0]), float(row.end[0])
        has_option, pools = self._problem.has_option[type : type + 1], self._pools[type : type + 1]
        quantity, fits = float(row.quantity[0]), self._inventory.fits
        fitting = has_option & [fits(pool, start, end, quantity) for pool in pools.ravel().tolist()]
        return BookingRequests(
            batch_index=BATCH_OF_ONE,
            period=np.array([math.floor(row.time[0])]),
            type=np.array([type]),
            number=np.array([numbers[0]]),
            number_in_period=np.array([numbers[1]]),
            options=self._problem.type_options[type : type + 1],
            rewards=has_option * row.reward[0],
            resource_index=pools,
            amounts=(has_option * quantity)[:, :, None],
            durations=None,
            feasible=has_option if self._overbooks else fitting,
            stock=self._inventory.level(start, end)[None],
            outlook=self._outlook,
            interval=Interval(start, end, fitting, self._inventory.free),
        )

    def outcome(self, requests: Requests, pool: int) -> Outcome:
        """Return the outcome of giving a request this pool, or NO_POOL."""
        is_chosen = requests.resource_index[:, :, 0] == pool
        action = np.where(pool == NO_POOL, REJECT, is_chosen.argmax(axis=1))
        return self._problem.dynamics.outcome(requests, action, None)

    def cancellation(self, row: Bookings, numbers: RequestNumbers) -> tuple[Requests, Outcome]:
        """Return an accepted request, and the outcome that undoes its acceptance."""
        requests = self.of(row, numbers)
        outcome = self.outcome(requests, int(row.held[0]))
        outcome.reward, outcome.amounts, outcome.cancelled = -outcome.reward, -outcome.amounts, True
        return requests, outcome


def _outlook(
    inventory: IntervalInventory,
    history: BookingHistory,
    pools: int,
    batch_index: int,
    periods: int,
) -> Floats:
    edges = np.maximum(history.period + np.arange(periods + 1), history.now)
    return np.column_stack(
        [inventory.free(pool, edges[0], edges[-1]).lowest(edges) for pool in range(pools)]
    )

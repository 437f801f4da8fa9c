"""A calendar's bookings as a policy is shown them, in a backtest and in live use.

A calendar has d pools and n types. A type has up to p options: its own pool, and its upgrades.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.history import BookingHistory, BookingRow
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.support.arrays import BATCH_OF_ONE, Bools, Floats, Ints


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


class _TypeOptions(NamedTuple):
    """The options of one type, padded as in a batch of one request."""

    options: Ints  #: [1, p] each one's index among all of the problem's options
    has_option: Bools  #: [1, p] which aren't padding
    resource_index: Ints  #: [1, p, 1]
    pools: list[int]  #: the same, without the padding


class CalendarRequests:
    """Builds a `Requests` from a booking and the current stock."""

    def __init__(
        self, problem: CalendarProblem, inventory: IntervalInventory, history: BookingHistory
    ) -> None:
        self._problem = problem
        self._inventory = inventory
        self._may_overbook = problem.calendar.overbooking_cost is not None
        #: The options of the types that have been requested so far.
        self._options: dict[int, _TypeOptions] = {}
        self._outlook = partial(_outlook, inventory, history, len(problem.resources))

    def of(self, row: BookingRow, numbers: RequestNumbers) -> Requests:
        """Return the request that a single booking makes."""
        start = row.start
        end = row.end
        of_type = self._options_of(row.type)
        fits = np.zeros(of_type.options.shape, bool)
        rewards = np.zeros(of_type.options.shape)
        amounts = np.zeros(of_type.resource_index.shape)
        for option, pool in enumerate(of_type.pools):
            fits[0, option] = self._inventory.fits(pool, start, end, row.quantity)
            rewards[0, option] = row.reward
            amounts[0, option, 0] = row.quantity
        return BookingRequests(
            batch_index=BATCH_OF_ONE,
            period=np.array([math.floor(row.time)]),
            type=np.array([row.type]),
            number=np.array([numbers.in_all]),
            number_in_period=np.array([numbers.in_period]),
            options=of_type.options,
            rewards=rewards,
            resource_index=of_type.resource_index,
            amounts=amounts,
            durations=None,
            feasible=of_type.has_option if self._may_overbook else fits,
            stock=self._inventory.level(start, end)[None],
            outlook=self._outlook,
            interval=Interval(start, end, fits, self._inventory.free),
        )

    def _options_of(self, type: int) -> _TypeOptions:
        if type not in self._options:
            options = self._problem.type_options[type][None]
            has_option = self._problem.has_option[type][None]
            resource_index = self._problem.resource_index[options]
            pools = resource_index[has_option].ravel().tolist()
            self._options[type] = _TypeOptions(options, has_option, resource_index, pools)
        return self._options[type]

    def outcome(self, requests: Requests, pool: int) -> Outcome:
        """Return the outcome of giving a request this pool, or NO_POOL."""
        if pool == NO_POOL:
            action = np.array([REJECT])
        else:
            is_chosen = requests.resource_index[:, :, 0] == pool
            action = is_chosen.argmax(axis=1)
        return self._problem.dynamics.outcome(requests, action, None)

    def cancellation(self, row: BookingRow, numbers: RequestNumbers) -> tuple[Requests, Outcome]:
        """Return an accepted request, and the outcome that undoes its acceptance."""
        requests = self.of(row, numbers)
        outcome = self.outcome(requests, row.held)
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

"""Prices on a calendar.

They are computed for a block of periods when a request first needs it, and are cached until the
current period ends.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.calendar.lp.relaxation import period_edges
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats

#: A block is this many margins long, so that it makes up most of its window.
_MARGINS_PER_BLOCK = 4
#: A longer booking is priced from only this many blocks, starting with its first.
_MAX_BLOCKS = 8
PriceTable = TypeVar("PriceTable")


class PricedBooking(NamedTuple):
    """Units of a pool over an interval."""

    pool: int
    start: float
    end: float
    quantity: float
    fits: bool
    free: Callable[[int, float, float], Steps]  #: `IntervalInventory.free`


class PriceBlocks(ABC, Generic[PriceTable]):
    """Caches a table for each block, which depends only on what was known when the period began."""

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        self.history, self.pools, self.capacity = history, Pools(problem), problem.capacity
        self.highest_price = problem.calendar.highest_price
        self._version: object = None
        self._tables: dict[tuple[int, int], PriceTable] = {}

    @abstractmethod
    def start_period(self) -> int:
        """Read the latest history, and return how far a window extends on each side of a block."""

    @abstractmethod
    def table(self, pool: int, window: range) -> PriceTable:
        """Compute the table for all the pools in this pool's group."""

    @abstractmethod
    def read(
        self, table: PriceTable, member: int, span: slice, free: Floats, quantity: float
    ) -> Floats:
        """Return the price per unit in a span of the window's periods, given the `free` stock."""

    def costs(self, requests: Requests, exact: bool) -> Floats:
        """[1, p] the value of the stock that each feasible option takes.

        Unless they must be `exact`, the costs are only accurate enough to decide by.
        """
        interval, costs = interval_of(requests), np.full(requests.feasible.shape, np.inf)
        for option in requests.feasible[0].nonzero()[0].tolist():
            pool, quantity = requests.resource_index[0, option, 0], requests.amounts[0, option, 0]
            fits = bool(interval.fits[0, option])
            use = PricedBooking(
                int(pool), interval.start, interval.end, quantity, fits, interval.free
            )
            costs[0, option] = self.cost(use, None if exact else requests.rewards[0, option])
        return costs

    def cost(self, use: PricedBooking, reward: float | None = None) -> float:
        """Return the value of the stock that a booking takes.

        If a `reward` is given, the result need only be accurate enough to compare with it.
        """
        self.refresh()
        edges = period_edges(use.start, use.end)[: _MAX_BLOCKS * self.block_length + 1]
        free = use.free(use.pool, edges[0], edges[-1]).lowest(edges)
        member = int(self.pools.members[use.pool].searchsorted(use.pool))
        lengths, prices = edges[1:] - edges[:-1], np.empty(len(free))
        for table, span, part in self.spans(use.pool, math.floor(use.start), len(free)):
            prices[part] = self.read(table, member, span, free[part], use.quantity)
        cost = use.quantity * (prices @ lengths) * (use.end - use.start) / lengths.sum()
        if not use.fits and self.highest_price < math.inf:
            # An overbooked period is paid for in full, however little of it is used.
            cost += (np.clip(use.quantity - free, 0, use.quantity) * prices) @ (1 - lengths)
        return float(cost)

    def spans(
        self, pool: int, first: int, periods: int
    ) -> Iterator[tuple[PriceTable, slice, slice]]:
        """Yield the table of each block that overlaps these periods, with two slices.

        The slices locate the overlap in the table's window, and among the requested periods.
        """
        self.refresh()
        length, margin = self.block_length, self._margin
        for block in range(first // length, (first + periods - 1) // length + 1):
            window = range(block * length - margin, (block + 1) * length + margin)
            if (key := (self.pools.group[pool], block)) not in self._tables:
                self._tables[key] = self.table(pool, window)
            start, stop = max(first, block * length), min(first + periods, (block + 1) * length)
            span = slice(start - window.start, stop - window.start)
            yield self._tables[key], span, slice(start - first, stop - first)

    def refresh(self) -> None:
        """Start on the current period, unless the tables are for it already."""
        if self._version != (version := self.history.version(self.history.period)):
            self._margin, self._tables = self.start_period(), {}
            self._version, self.block_length = version, _MARGINS_PER_BLOCK * self._margin

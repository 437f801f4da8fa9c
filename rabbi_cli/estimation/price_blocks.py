"""Prices on a calendar. They are worked out for a block of periods when a request first needs it,
and kept until the present period ends.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.calendar import period_edges
from rabbi_cli.relaxations.window import Pools

#: A block is this many margins long, so that most of its window is of use.
_MARGINS_A_BLOCK = 4
#: A longer use is priced by its first blocks.
_MOST_BLOCKS = 8
Table = TypeVar("Table")


class PriceBlocks(ABC, Generic[Table]):
    """A block's table follows from what was known at the start of the period."""

    def __init__(self, problem: Problem, history: BookingHistory) -> None:
        assert problem.calendar is not None
        self.history, self.pools, self.capacity = history, Pools(problem), problem.capacity
        self.highest_price = problem.calendar.highest_price
        self._version: object = None
        self._tables: dict[tuple[int, int], Table] = {}

    @abstractmethod
    def start_period(self) -> int:
        """Take in what is known. Returns how far a window reaches on each side of its block."""

    @abstractmethod
    def table(self, pool: int, window: range) -> Table:
        """For all the pools of this one's group."""

    @abstractmethod
    def read(self, table: Table, member: int, span: slice, free: Floats, quantity: float) -> Floats:
        """The price for each unit, in a span of the window's periods with so much `free`."""

    def costs(self, requests: Requests) -> Floats:
        """[1, p] what each feasible option's use is worth."""
        interval = requests.interval
        assert interval is not None
        self._refresh()
        edges = period_edges(interval)[: _MOST_BLOCKS * self._length + 1]
        costs, quantity = np.full(requests.feasible.shape, np.inf), requests.amounts[0, 0, 0]
        lengths = edges[1:] - edges[:-1]
        for option in requests.feasible[0].nonzero()[0].tolist():
            pool = int(requests.resource_index[0, option, 0])
            free = interval.free(pool, edges[0], edges[-1]).lowest(edges)
            prices = self.prices(pool, int(edges[0] // 1), free, quantity)
            cost = quantity * (prices @ lengths) * (interval.end - interval.start) / lengths.sum()
            if not interval.fits[0, option]:
                # An overbooked period is paid for in full, however little of it is used.
                cost += (np.clip(quantity - free, 0, quantity) * prices) @ (1 - lengths)
            costs[0, option] = cost
        return costs

    def prices(self, pool: int, first: int, free: Floats, quantity: float) -> Floats:
        """For each unit, in the periods from `first` on."""
        member, prices = int(self.pools.members[pool].searchsorted(pool)), np.empty(len(free))
        for table, span, own in self.spans(pool, first, len(free)):
            prices[own] = self.read(table, member, span, free[own], quantity)
        return prices

    def spans(self, pool: int, first: int, periods: int) -> Iterator[tuple[Table, slice, slice]]:
        """Each block's table, with the place of these periods in it and of its periods in these."""
        self._refresh()
        length, margin = self._length, self._margin
        for block in range(first // length, (first + periods - 1) // length + 1):
            window = range(block * length - margin, (block + 1) * length + margin)
            if (key := (self.pools.group[pool], block)) not in self._tables:
                self._tables[key] = self.table(pool, window)
            start, stop = max(first, block * length), min(first + periods, (block + 1) * length)
            span = slice(start - window.start, stop - window.start)
            yield self._tables[key], span, slice(start - first, stop - first)

    def _refresh(self) -> None:
        if self._version != (version := self.history.version(self.history.period)):
            self._margin, self._tables = self.start_period(), {}
            self._version, self._length = version, _MARGINS_A_BLOCK * self._margin

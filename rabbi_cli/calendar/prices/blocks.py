"""The cost of a booking, from prices that are computed for a block of periods at a time.

A block's prices are computed when a request first needs them, and are cached until the current
period ends.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.inventory import Capacity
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

#: Whatever a subclass computes for a block, and reads its prices from.
PriceTable = TypeVar("PriceTable")


class PricedBooking(NamedTuple):
    """Units of a pool over an interval, for which a price is wanted."""

    pool: int
    start: float
    end: float
    quantity: float
    fits: bool  #: whether it can be served without overbooking
    free: Callable[[int, float, float], Steps]  #: `IntervalInventory.free`


class Overlap(NamedTuple):
    """The periods that a block has in common with a range of periods."""

    block: int
    in_window: slice  #: their place in the block's window
    in_range: slice  #: their place in the range


class PriceBlocks(ABC, Generic[PriceTable]):
    """Caches a table for each block, which depends only on what was known when the period began.

    A table is computed on a window, which extends past each end of its block by a margin.
    """

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        self.history = history
        self.pools = Pools(problem)
        self.capacity = Capacity(problem)
        self.highest_price = problem.calendar.highest_price
        self.may_overbook = self.highest_price < math.inf
        self._version: object = None
        #: The tables of the current period, by the pools' group and the block.
        self._tables: dict[tuple[int, int], PriceTable] = {}

    @abstractmethod
    def start_period(self) -> int:
        """Read the latest history, and return the margin of the current period's windows."""

    @abstractmethod
    def compute_table(self, pool: int, window: range) -> PriceTable:
        """Compute the table for all the pools in this pool's group."""

    @abstractmethod
    def unit_prices(
        self, table: PriceTable, member: int, periods: slice, free: Floats, quantity: float
    ) -> Floats:
        """Return the price per unit in some of a window's periods, given their `free` stock.

        `member` is the pool's place in its group.
        """

    def costs(self, requests: Requests, exact: bool) -> Floats:
        """[1, p] the value of the stock that each option takes, or infinity if it isn't feasible.

        Unless they must be `exact`, the costs are only accurate enough to decide by.
        """
        interval = interval_of(requests)
        costs = np.full(requests.feasible.shape, np.inf)
        (feasible_options,) = requests.feasible[0].nonzero()
        for option in feasible_options.tolist():
            pool = int(requests.resource_index[0, option, 0])
            quantity = requests.amounts[0, option, 0]
            fits = bool(interval.fits[0, option])
            booking = PricedBooking(
                pool, interval.start, interval.end, quantity, fits, interval.free
            )
            reward = None if exact else requests.rewards[0, option]
            costs[0, option] = self.cost(booking, reward)
        return costs

    def cost(self, booking: PricedBooking, reward: float | None = None) -> float:
        """Return the value of the stock that a booking takes.

        If a `reward` is given, the result need only be accurate enough to compare with it.
        """
        self.refresh()
        pool = booking.pool
        quantity = booking.quantity
        edges = period_edges(booking.start, booking.end)[: _MAX_BLOCKS * self.block_length + 1]
        free = booking.free(pool, edges[0], edges[-1]).lowest(edges)
        member = int(self.pools.place[pool])
        prices = np.empty(len(free))
        for block, in_window, in_range in self.overlaps(math.floor(booking.start), len(free)):
            table = self.table(pool, block)
            prices[in_range] = self.unit_prices(table, member, in_window, free[in_range], quantity)

        # The mean price of the periods that were priced is paid for the whole interval.
        lengths = edges[1:] - edges[:-1]
        cost = quantity * (prices @ lengths) * (booking.end - booking.start) / lengths.sum()
        if self.may_overbook and not booking.fits:
            # An overbooked period is paid for in full, however little of it is used.
            overbooked = np.clip(quantity - free, 0, quantity)
            cost += (overbooked * prices) @ (1 - lengths)
        return float(cost)

    def refresh(self) -> None:
        """Start on the current period, unless the tables are for it already.

        `overlaps`, `table` and `block_length` are for the period of the latest refresh.
        """
        version = self.history.version(self.history.period)
        if version == self._version:
            return
        self._margin = self.start_period()
        self.block_length = _MARGINS_PER_BLOCK * self._margin
        self._tables = {}
        self._version = version

    def overlaps(self, first: int, periods: int) -> Iterator[Overlap]:
        """Split a range of periods among the blocks."""
        length = self.block_length
        end = first + periods
        for block in range(first // length, (end - 1) // length + 1):
            block_start = block * length
            window_start = block_start - self._margin
            start = max(first, block_start)
            stop = min(end, block_start + length)
            in_window = slice(start - window_start, stop - window_start)
            yield Overlap(block, in_window, slice(start - first, stop - first))

    def table(self, pool: int, block: int) -> PriceTable:
        """Return a block's table for a pool's group, which is computed on its first use."""
        key = (self.pools.group[pool], block)
        if key not in self._tables:
            block_start = block * self.block_length
            block_stop = block_start + self.block_length
            window = range(block_start - self._margin, block_stop + self._margin)
            self._tables[key] = self.compute_table(pool, window)
        return self._tables[key]

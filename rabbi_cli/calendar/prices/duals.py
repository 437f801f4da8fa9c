"""A calendar's bid prices: the duals of RABBI's LP, as it was at the start of the period."""

from dataclasses import replace

import numpy as np

from rabbi_cli.calendar.bookings import booking_unit
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import held_by_period
from rabbi_cli.calendar.lp.trace_demand import TraceDemand
from rabbi_cli.calendar.lp.window import WindowLP, with_unique_prices
from rabbi_cli.calendar.prices.blocks import PriceBlocks
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import ROUNDING


class DualPrices(PriceBlocks[Floats]):
    """The prices of `bid_price` and of `context.costs`."""

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        super().__init__(problem, history)
        self._lp = WindowLP(problem, break_ties=False)
        self._demand = TraceDemand(history, self.pools, break_ties=False)
        self._unit = 1.0

    def option_costs(self, requests: Requests) -> Floats:
        """[1, p] the value of the stock that each option takes, even if it doesn't fit."""
        has_option = requests.amounts[:, :, 0] > 0
        costs = self.costs(replace(requests, feasible=has_option), exact=True)
        return np.where(has_option, costs, 0)

    def start_period(self) -> int:
        margin = self._demand.margin
        self._active = self.history.active(self.history.period)
        known = self._demand.known
        self._unit = booking_unit(known.quantity) if known.size else 1.0
        return margin

    def table(self, pool: int, window: range) -> Floats:
        members, active = self.pools.members[pool], self._active.overlapping(window)
        units = counted_in(active.quantity, self._unit)
        held = held_by_period(active, active.held, units, len(self.capacity), window)
        free = counted_in(self.capacity, self._unit)[:, None] - held
        uses = self._demand.uses(pool, window, self.history.period, arrived=0)
        return self._lp.solve(uses, pool, window, with_unique_prices(free[members]) * self._unit)[1]

    def read(
        self, table: Floats, member: int, span: slice, free: Floats, quantity: float
    ) -> Floats:
        """A unit that overbooks is priced at the overbooking cost, whatever the duals are."""
        if self.highest_price == np.inf:
            return table[member, span]
        over = np.clip(1 - free / quantity, 0, 1)
        over[over < ROUNDING] = 0
        return over * self.highest_price + (1 - over) * table[member, span]

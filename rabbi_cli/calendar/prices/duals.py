"""A calendar's bid prices: the duals of RABBI's LP, as it was at the start of the period."""

from dataclasses import replace

import numpy as np

from rabbi_cli.calendar.bookings import booking_unit
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.lp.trace_demand import TraceDemand
from rabbi_cli.calendar.lp.window import WindowLP, with_unique_prices
from rabbi_cli.calendar.prices.blocks import PriceBlocks
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import ROUNDING


class DualPrices(PriceBlocks[Floats]):
    """The prices of `bid_price` and of `context.costs`. A table is the duals [pools, periods]."""

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        super().__init__(problem, history)
        self._lp = WindowLP(problem, break_ties=False)
        self._demand = TraceDemand(history, self.pools, break_ties=False)

    def option_costs(self, requests: Requests) -> Floats:
        """[1, p] the value of the stock that each option takes, even if it doesn't fit."""
        has_option = requests.amounts[:, :, 0] > 0
        costs = self.costs(replace(requests, feasible=has_option), exact=True)
        return np.where(has_option, costs, 0)

    def start_period(self) -> int:
        recent = self._demand.recent
        self._unit = booking_unit(recent.quantity) if recent.size else 1.0
        self._active = self.history.active(self.history.period)
        return self._demand.margin

    def compute_table(self, pool: int, window: range) -> Floats:
        active = self._active.overlapping(window)
        units = counted_in(active.quantity, self._unit)
        free_units = self.capacity.free_by_period(active, units, window, self._unit)
        stock = with_unique_prices(free_units[self.pools.members[pool]]) * self._unit
        bookings = self._demand.bookings(pool, window, self.history.period, arrived=0)
        return self._lp.solve(bookings, pool, window, stock).prices

    def unit_prices(
        self, table: Floats, member: int, periods: slice, free: Floats, quantity: float
    ) -> Floats:
        """A unit that overbooks is priced at the overbooking cost, whatever the duals are."""
        duals = table[member, periods]
        if not self.may_overbook:
            return duals
        overbooked_share = np.clip(1 - free / quantity, 0, 1)
        overbooked_share[overbooked_share < ROUNDING] = 0
        return overbooked_share * self.highest_price + (1 - overbooked_share) * duals

"""A calendar's bid prices: the duals of RABBI's LP, as it was at the start of the period."""

import numpy as np

from rabbi_cli.estimation.price_blocks import PRICE_TIE, PriceBlocks, PricedBooking
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.loads import held_by_period
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.trace_demand import TraceDemand
from rabbi_cli.relaxations.window import WindowLP, with_unique_prices


class DualPrices(PriceBlocks[Floats]):
    def __init__(self, problem: Problem, history: BookingHistory) -> None:
        super().__init__(problem, history)
        self._lp, self._demand = WindowLP(problem), TraceDemand(history, self.pools)

    def start_period(self) -> int:
        self._active = self.history.active(self.history.period)
        return self._demand.margin

    def cost(self, use: PricedBooking, reward: float | None = None) -> float:
        """Take off what the LP added to the rewards, so that a reward equal to a dual covers it."""
        return super().cost(use) / (1 + PRICE_TIE)

    def table(self, pool: int, window: range) -> Floats:
        members, active = self.pools.members[pool], self._active.overlapping(window)
        held = held_by_period(active, active.held, active.quantity, len(self.capacity), window)
        stock = with_unique_prices((self.capacity[:, None] - held)[members])
        uses = self._demand.uses(pool, window, self.history.period, arrived=0)
        return self._lp.solve(uses, pool, window, stock)[1]

    def read(
        self, table: Floats, member: int, span: slice, free: Floats, quantity: float
    ) -> Floats:
        """A unit that overbooks is priced at the overbooking cost, whatever the duals are."""
        if self.highest_price == np.inf:
            return table[member, span]
        over = np.clip(1 - free / quantity, 0, 1)
        return over * self.highest_price + (1 - over) * table[member, span]

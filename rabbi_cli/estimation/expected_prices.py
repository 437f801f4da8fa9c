"""`lookahead`'s prices on a calendar: what a unit of a period is expected to be worth.

Two estimates are averaged. One takes each period alone, and allows for the noise of its demand and
its cancellations. The other is the LP's dual on the mean forecast and the present stock, and allows
for how periods depend on each other. The constants were chosen as those of the forecast were.
"""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.estimation.calendar_forecast import CalendarForecast, group_sizes
from rabbi_cli.estimation.pace import RELATIVE_ERROR
from rabbi_cli.estimation.price_blocks import PriceBlocks, Use
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.bookings import NOWHERE
from rabbi_cli.model.loads import held_by_period, running_sums
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.window import Uses, margin_for, with_unique_prices

#: How often each period's price is worked out from the others'.
_ROUNDS = 8
#: The grid of prices goes up to this factor times this quantile of the rates.
_TOP_FACTOR, _TOP_QUANTILE = 1.5, 0.98
#: With overbooking, this share of the expected cancellations is sold in advance, and the rest when
#: it has come. Without, none can be, and counting on them only fills the stock too cheaply.
_SOLD_IN_ADVANCE = 0.6
#: The relative error of the cancellations' rate, which drifts.
_DRIFT = 0.25
#: The LP's share in a price. It moves the other estimate by at most this factor, so a reward that
#: is further from that needs no LP.
_LP_SHARE, _MOST_MOVE = 0.6, 2.0


class _PriceTable(NamedTuple):
    window: range
    uses: Uses
    terms: Floats  #: [5, pools, periods], as `kernels/period_prices.py` lays them out
    limits: Floats
    curves: Floats
    duals: Floats  #: [periods] the LP's last, from which it starts; NaN before


class ExpectedPrices(PriceBlocks[_PriceTable]):
    def __init__(self, problem: Problem, history: BookingHistory) -> None:
        assert problem.calendar is not None
        super().__init__(problem, history)
        self._forecast = CalendarForecast(problem.calendar, history)

    def start_period(self) -> int:
        self._forecast.start_period()
        return margin_for(self._forecast.known, self.history.period - self.history.lag)

    def table(self, pool: int, window: range) -> _PriceTable:
        from rabbi_cli.estimation.kernels import period_prices as kernel

        forecast, members = self._forecast, self.pools.members[pool]
        uses, scale = forecast.of(window, self.pools.group == self.pools.group[pool])
        standing = forecast.on_the_books.overlapping(window)
        standing = standing.take(standing.held != NOWHERE)

        def held(amounts: Floats) -> Floats:
            return held_by_period(standing, standing.held, amounts, len(self.capacity), window)[
                members
            ]

        terms = np.zeros((5, len(members), len(window)))
        terms[kernel.SCALE], terms[kernel.ERROR] = scale, RELATIVE_ERROR**2
        # Groups add noise, but less than this model would take from their full size.
        terms[kernel.DISPERSION] = math.sqrt(forecast.fitted.dispersion)
        if self.highest_price < math.inf:
            chance = forecast.fitted.chances.of(standing, self.history.period)
            returns = held(standing.quantity * chance)
            noise = held(standing.quantity * group_sizes(standing) * chance * (1 - chance))
            terms[kernel.RETURNS] = _SOLD_IN_ADVANCE * returns
            terms[kernel.RETURNS_VARIANCE] = noise + (_DRIFT * returns) ** 2

        rank = int(_TOP_QUANTILE * len(uses.rate))
        top = _TOP_FACTOR * np.partition(uses.rate, rank)[rank] if len(uses.rate) else 1.0
        limits, choices = np.array([top, self.highest_price]), self.pools.choices[uses.pool]
        choices = np.where(choices >= 0, members.searchsorted(choices), -1)
        stock = self.capacity[members, None] - held(standing.quantity)
        curves = kernel.demand_curves(
            uses.first, uses.last, choices, uses.rate, uses.amount, stock, terms, limits, _ROUNDS
        )
        return _PriceTable(window, uses, terms, limits, curves, np.full(len(window), np.nan))

    def read(
        self, table: _PriceTable, member: int, span: slice, free: Floats, quantity: float
    ) -> Floats:
        from rabbi_cli.estimation.kernels.period_prices import unit_prices

        return unit_prices(
            table.curves, table.terms, member, span.start, free, quantity, table.limits
        )

    def cost(self, use: Use, reward: float | None = None) -> float:
        """The LP isn't used with upgrades, where it is slow, or for a use that overbooks."""
        alone = super().cost(use, reward)
        low, high = alone / _MOST_MOVE, alone * _MOST_MOVE
        decided = not low < (alone if reward is None else reward) < high
        long = use.end - use.start > self.block_length
        if decided or long or not use.fits or len(self.pools.members[use.pool]) > 1:
            return alone
        return min(max(alone + _LP_SHARE * (self._dual_cost(use) - alone), low), high)

    def expected_demand(self, pool: int, first: int, periods: int) -> Floats:
        """The units that requests for a pool are still expected to ask for, in each period."""
        from rabbi_cli.estimation.kernels.period_prices import SCALE

        demand = np.empty(periods)
        for table, span, own in self.spans(pool, first, periods):
            uses, size = table.uses, len(table.window) + 1
            amount = uses.amount * (uses.pool == pool)
            held = np.maximum(running_sums(uses.first, uses.last, amount, size)[:-1], 0)
            demand[own] = (held * table.terms[SCALE, 0])[span]
        return demand

    def _dual_cost(self, use: Use) -> float:
        """At the stock halfway between having this use and not."""
        from rabbi_cli.estimation.kernels.period_prices import RETURNS, SCALE
        from rabbi_cli.solvers.flow import solve_flow

        ((table, _, _),) = self.spans(use.pool, math.floor((use.start + use.end) / 2), 1)
        window, uses, duals = table.window, table.uses, table.duals
        starts = np.arange(window.start, window.stop)
        own = np.maximum(np.minimum(starts + 1, use.end) - np.maximum(starts, use.start), 0)
        free = use.free(use.pool, window.start, window.stop).at(starts + 0.5)
        if np.isnan(duals[0]):
            duals[:] = self.read(table, 0, slice(0, len(window)), free, 1.0)
        stock = free + table.terms[RETURNS, 0] - own * use.quantity / 2
        stock = with_unique_prices(
            stock / np.where(table.terms[SCALE, 0] > 0, table.terms[SCALE, 0], 1)
        )
        rewards = uses.rate * (uses.last - uses.first)
        highest = min(self.highest_price, 2 * rewards.max(initial=0))
        solve_flow(uses.first, uses.last, rewards, uses.amount, stock, highest, duals)
        return float(use.quantity * (duals @ own) / own.sum() * (use.end - use.start))

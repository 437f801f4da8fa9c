"""The prices that `lookahead` uses on a calendar: the expected value of a unit in each period.

Two estimates are averaged. The first treats each period separately, and allows for the noise in its
demand and cancellations. The second is the dual price of the LP on the mean forecast and the
current stock, and allows for the dependence between periods. The constants were chosen in the same
way as those in `calendar_forecast.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster, group_sizes
from rabbi_cli.calendar.forecast.pace import RELATIVE_ERROR
from rabbi_cli.calendar.loads import held_by_period, running_sums
from rabbi_cli.calendar.lp.window import PlannedBookings, margin_for, with_unique_prices
from rabbi_cli.calendar.prices.blocks import PriceBlocks, PricedBooking
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Floats

#: The number of times that each period's price is recomputed from the other periods' prices.
_ROUNDS = 8
#: The grid of prices goes up to this factor times this quantile of the rates.
_TOP_FACTOR, _TOP_QUANTILE = 1.5, 0.98
#: With overbooking, this share of the expected cancellations is sold in advance, and the rest once
#: they happen. Without overbooking none can be sold in advance, and counting on them would only
#: sell the stock too cheaply.
_SOLD_IN_ADVANCE = 0.6
#: The relative error of the cancellation rate, which drifts over time.
_DRIFT = 0.25
#: The LP's weight in a price, and the maximum factor by which it can change the first estimate. A
#: reward that differs from that estimate by a larger factor is decided without the LP.
_LP_WEIGHT, _MAX_LP_FACTOR = 0.6, 2.0


class _PriceTable(NamedTuple):
    """Its amounts are counted in the forecast's unit, and its prices are for one such unit."""

    window: range
    uses: PlannedBookings
    terms: Floats  #: [5, pools, periods], as `kernels/period_prices.py` lays them out
    limits: Floats  #: the top of the grid of prices, and the highest price
    curves: Floats
    duals: Floats  #: [periods] the LP's latest duals, for a warm start; initially NaN


class ExpectedPrices(PriceBlocks[_PriceTable]):
    def __init__(self, problem: CalendarProblem, forecaster: CalendarForecaster) -> None:
        super().__init__(problem, forecaster.history)
        self._forecast = forecaster

    @property
    def unit(self) -> float:
        """The quantity that counts as one unit in the current period."""
        self.refresh()
        return self._unit

    def start_period(self) -> int:
        self._forecast.start_period()
        self._unit = self._forecast.unit or 1.0
        active = self.history.active(self.history.period)
        self._active = active._replace(quantity=counted_in(active.quantity, self._unit))
        return margin_for(self._forecast.known, self.history.period - self.history.lag)

    def table(self, pool: int, window: range) -> _PriceTable:
        from rabbi_cli.calendar.prices import period_prices as kernel

        forecast, members = self._forecast, self.pools.members[pool]
        uses, scale = forecast.of(window, self.pools.group == self.pools.group[pool])
        active = self._active.overlapping(window)

        def held(amounts: Floats) -> Floats:
            return held_by_period(active, active.held, amounts, len(self.capacity), window)[members]

        terms = np.zeros((5, len(members), len(window)))
        terms[kernel.SCALE], terms[kernel.ERROR] = scale, RELATIVE_ERROR**2
        # Groups add noise, but less than their full size would imply in this model.
        terms[kernel.DISPERSION] = math.sqrt(forecast.fitted.dispersion)
        if self.highest_price < math.inf:
            probability = forecast.fitted.probabilities.of(active, self.history.period)
            returns = held(active.quantity * probability)
            noise = held(active.quantity * group_sizes(active) * probability * (1 - probability))
            terms[kernel.RETURNS] = _SOLD_IN_ADVANCE * returns
            terms[kernel.RETURNS_VARIANCE] = noise + (_DRIFT * returns) ** 2

        rank = int(_TOP_QUANTILE * len(uses.rate))
        top = _TOP_FACTOR * np.partition(uses.rate, rank)[rank] if len(uses.rate) else 1.0
        limits = np.array([top, self.highest_price * self._unit])
        choices = self.pools.choices[uses.pool]
        choices = np.where(choices >= 0, members.searchsorted(choices), -1)
        stock = counted_in(self.capacity[members, None], self._unit) - held(active.quantity)
        curves = kernel.demand_curves(
            uses.first, uses.last, choices, uses.rate, uses.amount, stock, terms, limits, _ROUNDS
        )
        return _PriceTable(window, uses, terms, limits, curves, np.full(len(window), np.nan))

    def read(
        self, table: _PriceTable, member: int, span: slice, free: Floats, quantity: float
    ) -> Floats:
        from rabbi_cli.calendar.prices.period_prices import unit_prices

        unit, limits = self._forecast.unit, table.limits
        if unit is None:
            # No booking is known, so the table is empty and the request itself is the unit.
            unit, limits = quantity, limits * [1, quantity]
        if unit == 1:
            return unit_prices(
                table.curves, table.terms, member, span.start, free, quantity, limits
            )
        free, units = counted_in(free, unit), float(counted_in(np.array(quantity), unit))
        prices = unit_prices(table.curves, table.terms, member, span.start, free, units, limits)
        return prices / unit

    def cost(self, use: PricedBooking, reward: float | None = None) -> float:
        """Blend in the LP's price, except with upgrades (too slow) or if the booking overbooks."""
        estimate = super().cost(use, reward)
        low, high = estimate / _MAX_LP_FACTOR, estimate * _MAX_LP_FACTOR
        decided = not low < (estimate if reward is None else reward) < high
        long = use.end - use.start > self.block_length
        if decided or long or not use.fits or len(self.pools.members[use.pool]) > 1:
            return estimate
        return min(max(estimate + _LP_WEIGHT * (self._dual_cost(use) - estimate), low), high)

    def expected_demand(self, pool: int, first: int, periods: int) -> Floats:
        """Return the expected remaining demand for a pool in each period."""
        from rabbi_cli.calendar.prices.period_prices import SCALE

        demand = np.empty(periods)
        for table, span, part in self.spans(pool, first, periods):
            uses, size = table.uses, len(table.window) + 1
            amount = uses.amount * (uses.pool == pool)
            held = np.maximum(running_sums(uses.first, uses.last, amount, size)[:-1], 0)
            demand[part] = (held * table.terms[SCALE, 0])[span]
        return demand * self._unit

    def _dual_cost(self, use: PricedBooking) -> float:
        """Return the cost at the LP's duals, for the stock halfway between accepting and not."""
        from rabbi_cli.calendar.lp.flow import solve_flow
        from rabbi_cli.calendar.prices.period_prices import RETURNS, SCALE

        ((table, _, _),) = self.spans(use.pool, math.floor((use.start + use.end) / 2), 1)
        window, uses, duals = table.window, table.uses, table.duals
        starts = np.arange(window.start, window.stop)
        overlap = np.maximum(np.minimum(starts + 1, use.end) - np.maximum(starts, use.start), 0)
        free = use.free(use.pool, window.start, window.stop).at(starts + 0.5)
        if np.isnan(duals[0]):
            duals[:] = self._unit * self.read(table, 0, slice(0, len(window)), free, self._unit)
        units = use.quantity / self._unit
        stock = counted_in(free, self._unit) + table.terms[RETURNS, 0] - overlap * units / 2
        stock = with_unique_prices(
            stock / np.where(table.terms[SCALE, 0] > 0, table.terms[SCALE, 0], 1)
        )
        rewards = uses.rate * (uses.last - uses.first)
        highest = min(self.highest_price * self._unit, 2 * rewards.max(initial=0))
        solve_flow(uses.first, uses.last, rewards, uses.amount, stock, highest, duals)
        return float(units * (duals @ overlap) / overlap.sum() * (use.end - use.start))

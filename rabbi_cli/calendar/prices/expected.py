"""The prices that `lookahead` uses on a calendar: the expected value of a unit in each period.

Two estimates are averaged. The first treats each period separately, and allows for the noise in its
demand and cancellations. The second is the dual price of the LP on the mean forecast and the
current stock, and allows for the dependence between periods.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster, WindowDemand, group_sizes
from rabbi_cli.calendar.loads import held_by_period
from rabbi_cli.calendar.lp.window import (
    PlannedBookings,
    margin_for,
    solve_one_pool,
    units_by_period,
    with_unique_prices,
)
from rabbi_cli.calendar.prices.blocks import PriceBlocks, PricedBooking
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import Schema

if TYPE_CHECKING:
    from rabbi_cli.calendar.prices.period_prices import PeriodModel


class PriceParams(Schema):
    """How a forecast is turned into prices. The defaults were chosen with the forecast's."""

    #: The price is (1 − lp_weight) · first estimate + lp_weight · LP's price. With 0, the LP has no
    #: effect.
    lp_weight: float = Field(default=0.6, ge=0, le=1)
    #: The price is kept within this factor of the first estimate. So a reward that differs from
    #: that estimate by a larger factor is decided without solving the LP.
    max_lp_factor: float = Field(default=2.0, ge=1, allow_inf_nan=False)
    #: With overbooking, this share of the expected cancellations is sold in advance, and the rest
    #: once they happen. Without overbooking none can be sold in advance, and counting on them would
    #: only sell the stock too cheaply.
    sold_in_advance: float = Field(default=0.6, ge=0, le=1)
    #: The relative error of the cancellation rate, which drifts over time. If r units are expected
    #: to return, their count gets the further variance (drift · r)².
    drift: float = Field(default=0.25, ge=0, allow_inf_nan=False)
    #: How many times each period's first estimate is recomputed from those of the other periods.
    rounds: int = Field(default=8, ge=0)
    #: The grid of prices goes up to top_factor times the top_quantile of the forecast's rates.
    top_factor: float = Field(default=1.5, gt=0, allow_inf_nan=False)
    top_quantile: float = Field(default=0.98, ge=0, lt=1)


class _Table(NamedTuple):
    """What both estimates need to price the periods of one block.

    Its amounts are counted in the forecast's unit, and its prices are for one such unit.
    """

    window: range
    bookings: PlannedBookings  #: the remaining demand, before it is scaled by the model
    model: "PeriodModel"
    curves: Floats  #: the `demand_curves`, from which the first estimate is read
    duals: Floats  #: [periods] the LP's latest duals, for a warm start; initially NaN


class ExpectedPrices(PriceBlocks[_Table]):
    """Prices each period at what its last free unit is expected to earn, given a forecast."""

    def __init__(
        self,
        problem: CalendarProblem,
        forecaster: CalendarForecaster,
        params: PriceParams | None = None,
    ) -> None:
        super().__init__(problem, forecaster.history)
        self._forecaster = forecaster
        self._params = params or PriceParams()

    @property
    def unit(self) -> float:
        """The quantity that counts as one unit in the current period."""
        self.refresh()
        return self._unit

    def expected_demand(self, pool: int, first: int, periods: int) -> Floats:
        """Return the expected remaining demand for a pool in each period."""
        self.refresh()
        demand = np.empty(periods)
        for block, in_window, in_range in self.overlaps(first, periods):
            table = self.table(pool, block)
            bookings = table.bookings
            amount = np.where(bookings.pool == pool, bookings.amount, 0)
            units = units_by_period(bookings.first, bookings.last, amount, len(table.window))
            demand[in_range] = (units * table.model.scale)[in_window]
        return demand * self._unit

    def cost(self, booking: PricedBooking, reward: float | None = None) -> float:
        """Return the weighted mean of the two estimates, or the first where the LP isn't used."""
        estimate = super().cost(booking, reward)
        lowest = estimate / self._params.max_lp_factor
        highest = estimate * self._params.max_lp_factor
        # A reward outside these limits gets the same decision whatever the LP's price is.
        compared = estimate if reward is None else reward
        lp_may_matter = lowest < compared < highest
        if not lp_may_matter or not self._lp_can_price(booking):
            return estimate
        blend = estimate + self._params.lp_weight * (self._lp_cost(booking) - estimate)
        return min(max(blend, lowest), highest)

    def start_period(self) -> int:
        self._forecast = self._forecaster.forecast()
        self._unit = self._forecast.unit or 1.0
        active = self.history.active(self.history.period)
        self._active = active._replace(quantity=counted_in(active.quantity, self._unit))
        return margin_for(self._forecast.known, self.history.period - self.history.lag)

    # The first estimate: each period separately.

    def compute_table(self, pool: int, window: range) -> _Table:
        from rabbi_cli.calendar.prices.period_prices import demand_curves

        members = self.pools.members[pool]
        demand = self._forecast.demand(window, self.pools.group == self.pools.group[pool])
        active = self._active.overlapping(window)
        stock = self.capacity.free_by_period(active, active.quantity, window, self._unit)[members]
        model = self._period_model(demand, active, members, window)

        # The kernel knows a pool by its place in the group.
        pools = self.pools.choices[demand.bookings.pool]
        choices = np.where(pools == NO_POOL, NO_POOL, members.searchsorted(pools))
        curves = demand_curves(demand.bookings, choices, stock, model, self._params.rounds)
        return _Table(window, demand.bookings, model, curves, duals=np.full(len(window), np.nan))

    def unit_prices(
        self, table: _Table, member: int, periods: slice, free: Floats, quantity: float
    ) -> Floats:
        from rabbi_cli.calendar.prices.period_prices import mean_prices

        unit = self._forecast.unit
        model = table.model
        if unit is None:
            # No booking is known, so the table is empty and the request itself is the unit.
            unit = quantity
            model = model._replace(highest_price=model.highest_price * quantity)
        if unit == 1:
            return mean_prices(table.curves, model, member, periods.start, free, quantity)
        free_units = counted_in(free, unit)
        units = float(counted_in(np.array(quantity), unit))
        return mean_prices(table.curves, model, member, periods.start, free_units, units) / unit

    def _period_model(
        self, demand: WindowDemand, active: Bookings, members: Ints, window: range
    ) -> "PeriodModel":
        from rabbi_cli.calendar.prices.period_prices import PeriodModel

        noise = self._forecast.fit.noise
        returns, returns_variance = self._returns(active, members, window)
        return PeriodModel(
            scale=demand.scale,
            # Groups add noise, but less than their full size would imply in this model.
            dispersion=math.sqrt(noise.dispersion),
            squared_error=noise.relative_error**2,
            returns=returns,
            returns_variance=returns_variance,
            top_of_grid=self._top_of_grid(demand.bookings.rate),
            highest_price=self.highest_price * self._unit,
        )

    def _returns(self, active: Bookings, members: Ints, window: range) -> tuple[Floats, Floats]:
        """[pools, periods] the cancelled units that are counted on, and their variance."""
        if not self.may_overbook:
            nothing = np.zeros((len(members), len(window)))
            return nothing, nothing

        def by_period(amounts: Floats) -> Floats:
            pool_count = len(self.pools.group)
            return held_by_period(active, active.held, amounts, pool_count, window)[members]

        probability = self._forecast.fit.cancellations.of(active, self.history.period)
        expected = by_period(active.quantity * probability)
        # A group cancels together, which multiplies the binomial variance by its size.
        binomial = active.quantity * group_sizes(active) * probability * (1 - probability)
        variance = by_period(binomial) + (self._params.drift * expected) ** 2
        return self._params.sold_in_advance * expected, variance

    def _top_of_grid(self, rates: Floats) -> float:
        if not len(rates):
            return 1.0
        rank = int(self._params.top_quantile * len(rates))
        return float(self._params.top_factor * np.partition(rates, rank)[rank])

    # The second estimate: the LP.

    def _lp_can_price(self, booking: PricedBooking) -> bool:
        """Whether a booking fits, is short enough for one window, and has an LP that is a flow.

        With upgrades the LP isn't a flow, and solving it for each request would be too slow.
        """
        has_upgrades = len(self.pools.members[booking.pool]) > 1
        is_short = booking.end - booking.start <= self.block_length
        return booking.fits and is_short and not has_upgrades

    def _lp_cost(self, booking: PricedBooking) -> float:
        """Return the cost at the LP's duals, for the stock halfway between accepting and not."""
        start = booking.start
        end = booking.end
        middle = math.floor((start + end) / 2)
        table = self.table(booking.pool, middle // self.block_length)
        window = table.window

        periods = np.arange(window.start, window.stop)
        # The share of each period that the booking occupies.
        occupied = np.maximum(np.minimum(periods + 1, end) - np.maximum(periods, start), 0)
        free = booking.free(booking.pool, window.start, window.stop).at(periods + 0.5)
        if np.isnan(table.duals[0]):
            # A table's first solve starts from the first estimates. Its pool is the only member.
            first_estimates = self.unit_prices(table, 0, slice(0, len(window)), free, self._unit)
            table.duals[:] = self._unit * first_estimates

        units = booking.quantity / self._unit
        stock = counted_in(free, self._unit) + table.model.returns[0] - occupied * units / 2
        duals = _solve_for_duals(table, stock)
        return float(units * (duals @ occupied) / occupied.sum() * (end - start))


def _solve_for_duals(table: _Table, stock: Floats) -> Floats:
    """Solve the LP on a table's mean demand. Its duals are the next solve's warm start."""
    # A period's demand can't be scaled apart from its neighbours', so its stock is scaled instead.
    scale = table.model.scale
    stock = with_unique_prices(stock / np.where(scale > 0, scale, 1))
    solve_one_pool(table.bookings, stock, table.model.highest_price, table.duals)
    return table.duals

"""The prices that `lookahead` uses on a calendar: the expected value of a unit in each period.

Two estimates are averaged. The first treats each period separately, and allows for the noise in its
demand and cancellations. The second is the dual price of the LP on the mean forecast and the
current stock, and allows for the dependence between periods.
"""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster, WindowDemand
from rabbi_cli.calendar.loads import midpoints
from rabbi_cli.calendar.lp.window import FlowSolver, PlannedBookings, margin_for, units_by_period
from rabbi_cli.calendar.prices.blocks import PriceBlocks, PricedBooking
from rabbi_cli.calendar.prices.lp_prices import LPPrices, TradeParams
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.units import counted_in
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.fields import Schema

if TYPE_CHECKING:
    from rabbi_cli.calendar.prices.period_prices import PeriodModel


class PriceParams(Schema):
    """How a forecast is turned into prices. The defaults were chosen with the forecast's."""

    #: Both estimates assume that a period's best requests can be picked with hindsight. An online
    #: seller gets less from a unit, so the forecast's rates count at this share.
    online_share: float = Field(default=0.95, gt=0, le=1)
    #: The price is (1 − lp_weight) · first estimate + lp_weight · LP's price. With 0, the LP has no
    #: effect.
    lp_weight: float = Field(default=0.7, ge=0, le=1)
    #: The price is kept within this factor of the first estimate. So a reward that differs from
    #: that estimate by a larger factor is decided without solving the LP.
    max_lp_factor: float = Field(default=1.5, ge=1, allow_inf_nan=False)
    trades: TradeParams = Field(default_factory=TradeParams)
    #: With overbooking, this share of the expected cancellations is sold in advance, and the rest
    #: once they happen.
    sold_in_advance: float = Field(default=0.6, ge=0, le=1)
    #: Without overbooking, this share of them is counted as stock. It is less than all, since some
    #: come too late, and the demand that comes before them can't have their units.
    resold: float = Field(default=0.4, ge=0, le=1)
    #: The relative error of the cancellation rate, which drifts over time. If r units are expected
    #: to return, their count gets the further variance (drift · r)².
    drift: float = Field(default=0.25, ge=0, allow_inf_nan=False)
    #: How many times each period's first estimate is recomputed from those of the other periods.
    rounds: int = Field(default=4, ge=0)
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
    lp: LPPrices  #: from which the second is read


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
        self._flow_solvers: dict[int, FlowSolver] = defaultdict(FlowSolver)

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

    def expected_cancellations(self, first: int, periods: int) -> Floats:
        """[d, periods] the units that are held now, and are expected to be cancelled."""
        self.refresh()
        window = range(first, first + periods)
        return self._forecast.cancellations(window, len(self.pools.group)).mean * self._unit

    def costs(self, requests: Requests, exact: bool) -> Floats:
        """The requested pool, if it has room, costs no more than an upgrade that can replace it.

        Any later request that needs its unit can be given that upgrade in its turn.
        """
        costs = super().costs(requests, exact)
        if interval_of(requests).fits[0, 0]:
            pools = requests.resource_index[0, :, 0]
            costs[0, 0] = costs[0, self.pools.is_replaced_by[pools[0], pools]].min()
        return costs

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
        self._unit = self._forecast.fit.unit or 1.0
        now = self.history.period
        active = self.history.active(now)
        self._active = active._replace(quantity=counted_in(active.quantity, self._unit))
        return margin_for(self.history.recent(now))

    # The first estimate: each period separately.

    def compute_table(self, pool: int, window: range) -> _Table:
        from rabbi_cli.calendar.prices.period_prices import demand_curves

        members = self.pools.members[pool]
        demand = self._forecast.demand(window, self.pools.group == self.pools.group[pool])
        online_rates = self._params.online_share * demand.bookings.rate
        demand = demand._replace(bookings=demand.bookings._replace(rate=online_rates))
        active = self._active.overlapping(window)
        stock = self.capacity.free_by_period(active, active.quantity, window, self._unit)
        model = self._period_model(demand, stock, pool, window)

        choices = self.pools.choice_places[demand.bookings.pool]
        curves = demand_curves(demand.bookings, choices, stock[members], model, self._params.rounds)
        solver = self._flow_solvers[pool]
        lp = LPPrices(demand, window, model.highest_price, solver, self._params.trades)
        return _Table(window, demand.bookings, model, curves, lp)

    def unit_prices(
        self, table: _Table, member: int, periods: slice, free: Floats, quantity: float
    ) -> Floats:
        from rabbi_cli.calendar.prices.period_prices import mean_prices

        unit = self._forecast.fit.unit
        model = table.model
        if unit is None:
            # No booking is known, so the table is empty and the request itself is the unit.
            unit = quantity
            model = model._replace(highest_price=model.highest_price * quantity)
        if unit == 1:
            # This usual case is faster without the conversions.
            return mean_prices(table.curves, model, member, periods.start, free, float(quantity))
        free_units = counted_in(free, unit)
        units = float(counted_in(np.array(quantity), unit))
        return mean_prices(table.curves, model, member, periods.start, free_units, units) / unit

    def _period_model(
        self, demand: WindowDemand, stock: Floats, pool: int, window: range
    ) -> "PeriodModel":
        from rabbi_cli.calendar.prices.period_prices import PeriodModel

        params = self._params
        members = self.pools.members[pool]
        cancelled = self._forecast.cancellations(window, pool_count=len(stock))
        variance = cancelled.variance + (params.drift * cancelled.mean) ** 2
        if self.may_overbook:
            returns = params.sold_in_advance * cancelled.mean
        else:
            returns = params.resold * cancelled.mean
            variance = params.resold**2 * variance
        return PeriodModel(
            scale=demand.scale,
            # Groups add noise, but less than their full size would imply in this model.
            dispersion=math.sqrt(self._forecast.fit.dispersion),
            squared_error=self._forecaster.params.relative_error**2,
            returns=returns[members],
            returns_variance=variance[members],
            excess=self._excess(pool, window, stock + cancelled.mean)[members],
            largest_request=self._forecast.largest_request,
            top_of_grid=self._top_of_grid(demand.bookings.rate),
            highest_price=self.highest_price * self._unit,
        )

    def _excess(self, pool: int, window: range, stock: Floats) -> Floats:
        """[d, periods] the most by which the remaining demand can exceed the stock.

        For each pool of a group, it is the largest excess of the bottlenecks that it is in.
        """
        excess = np.zeros(stock.shape)
        for bottleneck in self.pools.bottlenecks(pool):
            most_to_come = self._forecast.headroom(window, bottleneck.requested)
            shortage = most_to_come - stock[bottleneck.pools].sum(axis=0)
            # A request from outside would take one more unit, and leave all that demand to come.
            by_pool = shortage + np.where(bottleneck.shared, 1, 0)[:, None]
            excess = np.where(bottleneck.pools[:, None], np.maximum(excess, by_pool), excess)
        return excess

    def _top_of_grid(self, rates: Floats) -> float:
        if not len(rates):
            # Without any demand, any grid will do.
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
        free = booking.free(booking.pool, window.start, window.stop).at(midpoints(window))
        # The pool is the only member of its group.
        estimates = self._unit * self.unit_prices(table, 0, slice(0, len(window)), free, self._unit)

        units = booking.quantity / self._unit
        stock = counted_in(free, self._unit) + table.model.returns[0] - occupied * units / 2
        duals = table.lp.solve(stock, estimates)
        return float(units * (duals @ occupied) / occupied.sum() * (end - start))

"""The second estimate of `lookahead`'s prices: the duals of the LP on the mean forecast.

The LP knows how the periods of a stay depend on each other. But where most stays span the same
periods, it fixes only the sum of their prices, and a trifle moves all of it to one of them. So each
period may also buy or sell a few units at about its first estimate. That is close to what the noise
in its demand does, and its price then leaves that estimate only where the demand requires it.
"""

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.forecast.forecaster import WindowDemand
from rabbi_cli.calendar.lp.window import FlowSolver, PlannedBookings, with_unique_prices
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.fields import Schema

#: The units that a period trades are split evenly among this many prices.
_STEPS = 8


class TradeParams(Schema):
    """How many units a period may buy or sell in the LP, and at what prices."""

    #: With a stock of s units, it may trade up to `units` + `share` · s either way.
    units: float = Field(default=0.5, ge=0, allow_inf_nan=False)
    share: float = Field(default=0.1, ge=0, allow_inf_nan=False)
    #: The prices range from 1 − `spread` to 1 + `spread` times the first estimate.
    spread: float = Field(default=0.6, ge=0, le=1)


class LPPrices:
    """The LP of one window and one pool."""

    def __init__(
        self,
        demand: WindowDemand,
        window: range,
        highest_price: float,
        solver: FlowSolver,
        params: TradeParams,
    ) -> None:
        self._window = window
        self._highest_price = highest_price
        self._solver = solver
        self._params = params
        # A period's demand can't be scaled apart from its neighbours', so its stock is instead.
        self._scale = np.where(demand.scale > 0, demand.scale, 1)

        # A period gets the units that it may buy as stock, and one-period bookings bid for them.
        # Each solve fills in their rates and amounts.
        period = np.repeat(np.arange(len(window)), _STEPS)
        zeros = np.zeros(len(period))
        trades = PlannedBookings(
            first=period, last=period + 1, pool=np.zeros_like(period), rate=zeros, amount=zeros
        )
        columns = zip(demand.bookings, trades, strict=True)
        self._bookings = PlannedBookings._make(np.concatenate(column) for column in columns)
        self._trades = slice(len(demand.bookings.rate), None)
        self._price_factors = 1 + params.spread * np.linspace(1, -1, _STEPS)

    def solve(self, stock: Floats, estimates: Floats) -> Floats:
        """Return each period's dual, given its stock and the first estimate of its price."""
        params = self._params
        stock = np.maximum(stock, 0)
        tradable = np.where(stock > 0, params.units + params.share * stock, 0)
        # The bids are for the units that it may buy, and for as many that it may sell.
        bid_for = 2 * tradable
        per_step = bid_for / self._scale / _STEPS
        self._bookings.amount[self._trades] = per_step.repeat(_STEPS)
        self._bookings.rate[self._trades] = np.outer(estimates, self._price_factors).ravel()
        limits = with_unique_prices((stock + tradable) / self._scale)
        _, duals = self._solver.solve(
            self._bookings, self._window, limits, self._highest_price, guess=estimates
        )
        return duals

"""What the built-in policies do on a calendar.

`on_calendar` replaces a policy's spec by a subclass that starts its form for calendars. `rabbi` is
the same rule as in episodes, on a `CalendarLP`. A user's own class needs no change.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from rabbi_cli.calendar.context import CalendarContext
from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster, ForecastParams
from rabbi_cli.calendar.prices.blocks import PriceBlocks
from rabbi_cli.calendar.prices.duals import DualPrices
from rabbi_cli.calendar.prices.expected import ExpectedPrices, PriceParams
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.model.requests import Actions, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.bid_price import BidPriceSpec
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.greedy import Greedy, GreedySpec
from rabbi_cli.policies.limits import CellSize, Memory
from rabbi_cli.policies.lookahead.policy import LookaheadSpec
from rabbi_cli.policies.rabbi import RabbiSpec
from rabbi_cli.policies.scores import best_margin
from rabbi_cli.policies.spec import PolicySpec


class FirstComeFirstServed(Greedy):
    """`greedy` on a calendar: accept whatever fits, and prefer the requested pool to an upgrade.

    It doesn't overbook, even where it may.
    """

    def decide(self, requests: Requests) -> Actions:
        without_overbooking = replace(requests, feasible=interval_of(requests).fits)
        return super().decide(without_overbooking)


@dataclass(slots=True)
class PricedDecision(Decision):
    """A decision with its bid price: the least reward at which the request is accepted."""

    bid_price: float = math.inf


class CalendarPricePolicy(Policy):
    """Take the pool whose periods cost the least, if the reward covers that cost.

    A tie goes to the first option, which is the requested pool rather than an upgrade.
    """

    stateless = True

    def __init__(self, context: PolicyContext, prices: PriceBlocks[Any]) -> None:
        self.context = context
        self.prices = prices

    def decide(self, requests: Requests) -> PricedDecision:
        costs = self.prices.costs(requests, exact=self.context.explain)
        best = best_margin(self.context.problem, requests, requests.rewards - costs)
        return PricedDecision(best.actions, best.scores, bid_price=float(costs.min()))

    def add_types(self, context: PolicyContext) -> bool:
        return True


class CalendarBidPrice(CalendarPricePolicy):
    """`bid_price` on a calendar.

    1. Solve RABBI's LP for the traces and the stock as they were at the start of the period.
    2. Price a unit at the LP's dual, or at the overbooking cost if it overbooks.
    3. Accept a request if its reward covers the prices of the units that it takes.
    """

    def __init__(self, context: CalendarContext) -> None:
        super().__init__(context, DualPrices(context.problem, context.history))


class CalendarLookahead(CalendarPricePolicy):
    """`lookahead` on a calendar.

    1. At the start of the period, take the forecaster's remaining demand.
    2. Price a unit at a weighted mean of two estimates. One is its expected marginal value, given
       the noise in its period's demand. The other is the LP's dual for the mean forecast and the
       current stock.
    3. Accept a request if its reward covers the prices of the units that it takes.
    """

    def __init__(
        self, context: CalendarContext, forecaster: CalendarForecaster, params: PriceParams
    ) -> None:
        super().__init__(context, ExpectedPrices(context.problem, forecaster, params))


class _Greedy(GreedySpec):
    def start(self, context: PolicyContext) -> Policy:
        return FirstComeFirstServed(context)


class _Rabbi(RabbiSpec):
    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return {"count_current": "on a calendar, the current request always counts"}

    def skip_reason(self, size: CellSize) -> str | None:
        if self.learn:
            return (
                "`learn` forecasts the rest of an episode, and a calendar has no episodes; "
                "`lookahead` is the policy that learns there"
            )
        return super().skip_reason(size)


class _ByPrices(PolicySpec):
    """The spec of a policy that decides by prices on a calendar.

    As the first base class, it turns off the parameters and limits that the policy has in episodes.
    """

    def skip_reason(self, size: CellSize) -> str | None:
        return None

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return dict.fromkeys(self.parameters(), f"on a calendar, {self.kind} has no parameters")

    def memory(self, size: CellSize) -> Memory:
        return Memory()


class _BidPrice(_ByPrices, BidPriceSpec):
    kind: Literal["bid_price"]

    def start(self, context: PolicyContext) -> Policy:
        assert isinstance(context, CalendarContext)
        return CalendarBidPrice(context)


class _Lookahead(_ByPrices, LookaheadSpec):
    kind: Literal["lookahead"]

    def start(self, context: PolicyContext) -> Policy:
        assert isinstance(context, CalendarContext)
        forecaster = CalendarForecaster(context.problem.calendar, context.history, ForecastParams())
        return CalendarLookahead(context, forecaster, PriceParams())


_ON_CALENDAR: dict[type[PolicySpec], type[PolicySpec]] = {
    GreedySpec: _Greedy,
    RabbiSpec: _Rabbi,
    BidPriceSpec: _BidPrice,
    LookaheadSpec: _Lookahead,
}


def on_calendar(policy: PolicySpec) -> PolicySpec:
    """Return a policy's form for calendars, with the same parameters, or itself if it has none."""
    if type(policy) not in _ON_CALENDAR:
        return policy
    return _ON_CALENDAR[type(policy)].model_construct(policy.model_fields_set, **dict(policy))

"""Bid prices from the deterministic or the randomised LP (Talluri and van Ryzin)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import (
    CellSize,
    forecast_skip_reason,
    scenarios_skip_reason,
    unsupported,
    unused_in_one_period,
)
from rabbi_cli.policies.schedule import Schedule
from rabbi_cli.policies.scores import best_at_unit_prices
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.history_lp import HistoryLP
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.fields import Count, Positive


class BidPrice(Policy):
    """Accept a request if its reward covers the bid prices of the stock that it takes.

    1. At `resolves` evenly spaced periods, set the prices to the duals of the LP on the remaining
       demand. With `scenarios`, average the duals over that many sampled futures.
    2. Take the feasible action with the largest expected margin, or reject if that is below 0.
    """

    def __init__(self, context: PolicyContext, resolves: int, scenarios: int) -> None:
        problem = context.problem
        self.context = context
        self.scenarios = scenarios
        self.lp = HistoryLP.of(problem, context.history, context.solver)
        resolves = min(resolves, problem.horizon)
        periods = [i * problem.horizon // resolves for i in range(resolves)]
        self.schedule = Schedule(periods, context.batch_size)
        self.prices = np.zeros((context.batch_size, len(problem.capacity)))

    def decide(self, requests: Requests) -> Decision:
        due = self.schedule.due(requests)
        if due is not None:
            self.prices[due.batch_index] = self._prices(due)
        return best_at_unit_prices(self.context.problem, requests, self.prices)

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.lp.add_types(context.problem, context.history)
        return True

    def _prices(self, due: Requests) -> Floats:
        if not self.scenarios:
            return self.lp.prices(due.batch_index, due.period, due.stock)
        prices = np.empty_like(due.stock)
        for row, (index, period) in enumerate(zip(due.batch_index, due.period, strict=True)):
            rng = self.context.streams[index : index + 1].child(period).generator(0)
            forecast = self.context.history.forecast(index).in_stable_order(self.context.problem)
            futures = forecast.draw(period, self.scenarios, rng)
            duals = self.lp.scenario_prices(index, due.stock[row], futures, rng)
            prices[row] = duals.mean(axis=0)
        return prices


class BidPriceSpec(PolicySpec):
    """Bid prices, recomputed `resolves` times from the mean demand or from sampled `scenarios`."""

    kind: Literal["bid_price"]
    resolves: Positive = 5
    scenarios: Count = 0

    def start(self, context: PolicyContext) -> Policy:
        return BidPrice(context, self.resolves, self.scenarios)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_in_one_period(size, "resolves")

    def skip_reason(self, size: CellSize) -> str | None:
        reason = unsupported(size.problem, offers=True, durations=False)
        if reason is None and self.scenarios:
            return forecast_skip_reason(size) or scenarios_skip_reason(size, self.scenarios)
        return reason

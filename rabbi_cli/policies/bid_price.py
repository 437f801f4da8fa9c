"""Bid prices from the deterministic or the randomised LP (Talluri and van Ryzin)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, too_large
from rabbi_cli.estimation.schedule import Schedule
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.fields import Count, Positive


class BidPrice(Policy):
    """Serve with the largest reward less the price of what it uses, if that is at least 0."""

    def __init__(self, context: PolicyContext, resolves: int, scenarios: int) -> None:
        self.problem, self.history = problem, _ = context.problem, context.history
        self.streams, self.scenarios = context.streams, scenarios
        self.lp = StaticLP(problem, context.solver)
        self.forecaster = Forecaster(
            context.problem, context.history, context.episodes, smoothing=0
        )
        resolves = min(resolves, problem.horizon)
        periods = (i * problem.horizon // resolves for i in range(resolves))
        self.schedule = Schedule(periods, context.episodes)
        self.prices = np.zeros((context.episodes, len(problem.capacity)))

    def decide(self, requests: Requests) -> Decision:
        if due := self.schedule.due(requests):
            self.prices[due.episode] = self._prices(due)
        cost = self.problem.cost(requests.options, self.prices[requests.episode])
        return best_margin(requests, self.problem, self.lp.rewards[requests.options] - cost)

    def _prices(self, due: Requests) -> Floats:
        if not self.scenarios:
            demand = self.history.remaining(due.episode, due.period)
            return self.lp.prices(due.stock, demand, due.episode)
        prices, warm_start_ids = np.empty_like(due.stock), np.arange(self.scenarios)
        for row, (episode, period) in enumerate(zip(due.episode, due.period, strict=True)):
            forecast = self.forecaster.forecast(episode, period)
            rng = self.streams[episode : episode + 1].child(period).generator(0)
            futures = forecast.draw(period, self.scenarios, rng)
            stock = np.tile(due.stock[row], (self.scenarios, 1))
            counts = futures.counts(len(self.problem.types))
            prices[row] = self.lp.prices(stock, counts, warm_start_ids).mean(axis=0)
        return prices


class BidPriceSpec(PolicySpec):
    """Prices from `resolves` solves, each on the mean demand or averaged over `scenarios`."""

    kind: Literal["bid_price"]
    resolves: Positive = 5
    scenarios: Count = 0

    def start(self, context: PolicyContext) -> Policy:
        return BidPrice(context, self.resolves, self.scenarios)

    def skip_reason(self, size: CellSize) -> str | None:
        large = too_large(size, self.scenarios) if self.scenarios else None
        return common_skip_reason(size.problem, durations=False) or large

    def cost(self, size: CellSize) -> Cost:
        solve = 5 * static_seconds(size.problem, size.solver)
        draws = self.scenarios * (solve + 4e-8 * size.requests)
        return Cost(min(self.resolves, size.requests) * (solve + draws))

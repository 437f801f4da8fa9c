"""Bid prices from the deterministic or the randomised LP (Talluri and van Ryzin)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, too_large
from rabbi_cli.estimation.schedule import Schedule
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import (
    Briefing,
    Cost,
    Outline,
    Policy,
    PolicySpec,
    best_margin,
    unsuited,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.fields import Count, Positive


class BidPrice(Policy):
    """Serve with the largest reward less the price of what it uses, if that is at least 0."""

    def __init__(self, briefing: Briefing, resolves: int, scenarios: int) -> None:
        self.problem, self.history = problem, _ = briefing.problem, briefing.history
        self.streams, self.scenarios = briefing.streams, scenarios
        self.lp = StaticLP(problem, briefing.solver)
        self.forecaster = Forecaster(briefing, smoothing=0)
        resolves = min(resolves, problem.horizon)
        periods = (i * problem.horizon // resolves for i in range(resolves))
        self.schedule = Schedule(periods, briefing.episodes)
        self.prices = np.zeros((briefing.episodes, len(problem.capacity)))

    def decide(self, step: Step) -> Decision:
        if due := self.schedule.due(step):
            self.prices[due.episode] = self._prices(due)
        cost = self.problem.cost(step.options, self.prices[step.episode])
        return best_margin(step, self.problem, self.lp.rewards[step.options] - cost)

    def _prices(self, due: Step) -> Floats:
        if not self.scenarios:
            demand = self.history.remaining(due.episode, due.period)
            return self.lp.prices(due.stock, demand, due.episode)
        prices, lanes = np.empty_like(due.stock), np.arange(self.scenarios)
        for row, (episode, period) in enumerate(zip(due.episode, due.period, strict=True)):
            forecast = self.forecaster.forecast(episode, period)
            rng = self.streams[episode : episode + 1].child(period).generator(0)
            futures = forecast.draw(period, self.scenarios, rng)
            stock = np.tile(due.stock[row], (self.scenarios, 1))
            counts = futures.counts(len(self.problem.types))
            prices[row] = self.lp.prices(stock, counts, lanes).mean(axis=0)
        return prices


class BidPriceSpec(PolicySpec):
    """Prices from `resolves` solves, each on the mean demand or averaged over `scenarios`."""

    kind: Literal["bid_price"]
    resolves: Positive = 5
    scenarios: Count = 0

    def start(self, briefing: Briefing) -> Policy:
        return BidPrice(briefing, self.resolves, self.scenarios)

    def obstacle(self, outline: Outline) -> str | None:
        large = too_large(outline, self.scenarios) if self.scenarios else None
        return unsuited(outline.problem, durations=False) or large

    def cost(self, outline: Outline) -> Cost:
        solve = 5 * static_seconds(outline.problem, outline.solver)
        draws = self.scenarios * (solve + 4e-8 * outline.requests)
        return Cost(min(self.resolves, outline.requests) * (solve + draws))

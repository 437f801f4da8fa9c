"""Dual mirror descent from the history's plan (Balseiro, Lu, Mirrokni)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.arrays import Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
    served,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.fields import Amount


class DualDescent(Policy):
    """Start from the LP's prices. After each period, p ← max(0, p + η·(use − planned use))."""

    def __init__(self, context: PolicyContext, step_size: float) -> None:
        self.problem, self.history = problem, history = context.problem, context.history
        episodes = np.arange(context.episodes)
        lp, stock = (
            StaticLP(problem, context.solver),
            np.tile(problem.capacity, (len(episodes), 1)),
        )
        self.rewards, self.period = lp.rewards, 0 * episodes
        self.demand = history.remaining(episodes, self.period)
        self.prices = lp.prices(stock, self.demand, episodes)
        wanted = np.maximum(self.demand[:, problem.option_type], 1e-100)
        self.share = lp.plan(stock, self.demand, episodes) / wanted
        size = np.where(problem.max_amount > 0, problem.max_amount, 1) ** 2
        requests = np.maximum(self.demand.sum(axis=1, keepdims=True), 1)
        self.eta = step_size * problem.max_reward / (size * np.sqrt(requests))
        self.used = np.zeros(stock.shape)

    def decide(self, step: Requests) -> Decision:
        if (moved := step.period > self.period[step.episode]).any():
            self._descend(step.episode[moved], step.period[moved])
        cost = self.problem.cost(step.options, self.prices[step.episode])
        return best_margin(step, self.problem, self.rewards[step.options] - cost)

    def observe(self, step: Requests, choice: Ints) -> None:
        episode, option = served(step, choice)
        self.used[episode[:, None], self.problem.resource_index[option]] += self.problem.amounts[
            option
        ]

    def _descend(self, episode: Ints, period: Ints) -> None:
        """One step for all the periods gone by: in the empty ones a price only falls."""
        demand = self.history.remaining(episode, period)
        passed = (self.demand[episode] - demand)[:, self.problem.option_type]
        excess = self.used[episode] - self.problem.use(self.share[episode] * passed)
        self.prices[episode] = np.maximum(0, self.prices[episode] + self.eta[episode] * excess)
        self.demand[episode], self.period[episode], self.used[episode] = demand, period, 0


class DualDescentSpec(PolicySpec):
    """One LP, then a gradient `step` on the prices in each period."""

    kind: Literal["dual_descent"]
    step: Amount = 0.3

    def start(self, context: PolicyContext) -> Policy:
        return DualDescent(context, self.step)

    def skip_reason(self, size: CellSize) -> str | None:
        return common_skip_reason(size.problem, durations=False)

    def cost(self, size: CellSize) -> Cost:
        return Cost(10 * static_seconds(size.problem, size.solver))

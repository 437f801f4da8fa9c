"""Dual mirror descent from the history's plan (Balseiro, Lu, Mirrokni)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.known_bounds import KnownBounds
from rabbi_cli.policies.limits import CellSize, Memory, unsupported, unused_in_one_period
from rabbi_cli.policies.scores import best_at_prices, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.history_lp import HistoryLP
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.fields import Amount


class DualDescent(Policy):
    """Decide by bid prices that follow the gap between the actual and the planned use of stock.

    1. Start with the prices p of the LP on the history's demand.
    2. Take the feasible option with the largest margin, or reject if that is below 0.
    3. After each period, set p ← max(0, p + η·(use − planned use)).

    For resource i, η = step·w/(a_i²·√N), where w is the largest reward, a_i is the largest amount,
    and N is the number of requests in the history.
    """

    def __init__(self, context: PolicyContext, step: float) -> None:
        self.context, self.step, problem = context, step, context.problem
        index = np.arange(context.batch_size)
        self.known = KnownBounds(problem, context.history, context.batch_size)
        self.period = np.zeros(context.batch_size, np.int64)
        requests = context.history.remaining(index, 0).sum(axis=1, keepdims=True)
        self.root_n = np.sqrt(np.maximum(requests, 1))
        self.lp = HistoryLP.of(problem, context.history, context.solver)
        self.prices = self.lp.prices(index, self.period, np.tile(problem.capacity, (len(index), 1)))
        self.used = np.zeros_like(self.prices)
        self.lp.start_plan(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        if (moved := requests.period > self.period[requests.batch_index]).any():
            self._descend(requests.batch_index[moved], requests.period[moved])
        prices = self.prices[requests.batch_index]
        problem = self.context.problem
        margins = planning_rewards(problem, requests) - requests.priced_uses(prices)
        return best_at_prices(problem, requests, margins)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.known.observe(self.context.problem, requests)
        self.used[requests.batch_index[:, None], outcome.resource_index] += outcome.amounts

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.lp.add_types(context.problem, context.history)
        return True

    def _descend(self, index: Ints, period: Ints) -> None:
        """Take one step for all the elapsed periods, since a price only falls in an empty one."""
        excess = self.used[index] - self.lp.planned_use(index, period)
        w, amount = self.known.reward(index)[:, None], self.known.amount(index)
        eta = self.step * w / (np.where(amount > 0, amount, 1) ** 2 * self.root_n[index])
        self.prices[index] = np.maximum(0, self.prices[index] + eta * excess)
        self.period[index], self.used[index] = period, 0


class DualDescentSpec(PolicySpec):
    """Solve one LP, then take a gradient step on the prices in each period, scaled by `step`."""

    kind: Literal["dual_descent"]
    step: Amount = 0.3

    def start(self, context: PolicyContext) -> Policy:
        return DualDescent(context, self.step)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_in_one_period(size, "step")

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, durations=False)

    def memory(self, size: CellSize) -> Memory:
        table = 16 * size.problem.horizon * len(size.problem.capacity)
        return Memory(table * (size.sample_size > 0 and not size.exact))

"""Dual mirror descent from the history's plan (Balseiro, Lu, Mirrokni)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.known_bounds import KnownBounds
from rabbi_cli.policies.limits import (
    FLOAT_BYTES,
    CellSize,
    Memory,
    unsupported,
    unused_in_one_period,
)
from rabbi_cli.policies.scores import best_at_unit_prices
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
        problem = context.problem
        batch_size = context.batch_size
        everyone = np.arange(batch_size)
        self.context = context
        self.step = step
        self.known = KnownBounds(problem, context.history, batch_size)
        history_requests = context.history.remaining(everyone, 0).sum(axis=1, keepdims=True)
        self.root_n = np.sqrt(np.maximum(history_requests, 1))
        #: The period of each episode's last step, and the stock that it has used since.
        self.period = np.zeros(batch_size, np.int64)
        self.used = np.zeros((batch_size, len(problem.capacity)))

        self.lp = HistoryLP.of(problem, context.history, context.solver)
        full_stock = np.tile(problem.capacity, (batch_size, 1))
        self.prices = self.lp.prices(everyone, self.period, full_stock)
        self.lp.start_plan(batch_size)

    def decide(self, requests: Requests) -> Decision:
        in_new_period = requests.period > self.period[requests.batch_index]
        if in_new_period.any():
            self._descend(requests.batch_index[in_new_period], requests.period[in_new_period])
        return best_at_unit_prices(self.context.problem, requests, self.prices)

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
        w = self.known.reward(index)[:, None]
        amount = self.known.amount(index)
        a = np.where(amount > 0, amount, 1)
        eta = self.step * w / (a**2 * self.root_n[index])
        self.prices[index] = np.maximum(0, self.prices[index] + eta * excess)
        self.period[index] = period
        self.used[index] = 0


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
        if size.exact or not size.sample_size:
            return Memory()
        # With per-request values, each episode has a table of its planned use, and one copy.
        entries = size.problem.horizon * len(size.problem.capacity)
        return Memory(2 * FLOAT_BYTES * entries)

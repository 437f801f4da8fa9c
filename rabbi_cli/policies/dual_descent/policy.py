"""Dual mirror descent (Balseiro, Lu, Mirrokni), from the history's plan if there is one."""

from dataclasses import replace
from typing import Literal

import numpy as np

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.dual_descent.plans import EvenPlan, HistoryPlan, UsePlan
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
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import Amount


class DualDescent(Policy):
    """Decide by bid prices that follow the gap between the actual and the planned use of stock.

    1. Start with the prices p of the LP on the history's demand.
    2. Take the feasible option with the largest margin, or reject if that is below 0.
    3. After each period, set p ← max(0, p + η·(use − planned use)).

    For resource i, η = step·w/(a_i²·√N), where w is the largest reward, a_i is the largest amount,
    and N is the number of requests in the history.

    With no history, the prices start at 0, and the planned use is capacity/T in each period. N is
    then T, times the mean number of requests in a period so far if that is above 1. If options
    add stock, the use is then that of the option that would be taken if everything fitted.
    """

    def __init__(self, context: PolicyContext, plan: UsePlan, step: float) -> None:
        problem = context.problem
        batch_size = context.batch_size
        self.context = context
        self.step = step
        self.known = KnownBounds(problem, context.history, batch_size)
        self.plan = plan
        self.prices = plan.first_prices.copy()
        #: The period of each episode's last step, and the stock that it has used since.
        self.period = np.zeros(batch_size, np.int64)
        self.used = np.zeros((batch_size, len(problem.capacity)))

    def decide(self, requests: Requests) -> Decision:
        in_new_period = requests.period > self.period[requests.batch_index]
        if in_new_period.any():
            self._descend(
                requests.batch_index[in_new_period],
                requests.period[in_new_period],
                requests.number[in_new_period],
            )
        decision = best_at_unit_prices(self.context.problem, requests, self.prices)
        if self.plan.counts_unmet_use:
            self.used[requests.batch_index] += self._unmet_use(requests, decision)
        return decision

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        self.known.observe(self.context.problem, requests)
        self.used[requests.batch_index[:, None], outcome.resource_index] += outcome.amounts

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.plan.add_types(context)
        return True

    def _unmet_use(self, requests: Requests, decision: Decision) -> Floats:
        """[B, d] how much more stock the decisions would use, if every option fitted."""
        problem = self.context.problem
        unlimited = replace(requests, feasible=problem.has_option[requests.type])
        wanted = best_at_unit_prices(problem, unlimited, self.prices)
        return _use_of(requests, wanted) - _use_of(requests, decision)

    def _descend(self, index: Ints, period: Ints, earlier_requests: Ints) -> None:
        """Take one step for all the elapsed periods, since a price only falls in an empty one."""
        excess = self.used[index] - self.plan.use(index, self.period[index], period)
        w = self.known.reward(index)[:, None]
        amount = self.known.amount(index)
        a = np.where(amount > 0, amount, 1)
        n = self.plan.request_count(index, period, earlier_requests)[:, None]
        eta = self.step * w / (a**2 * np.sqrt(n))
        self.prices[index] = np.maximum(0, self.prices[index] + eta * excess)
        self.period[index] = period
        self.used[index] = 0


def _use_of(requests: Requests, decision: Decision) -> Floats:
    """[B, d] the stock that each decision takes."""
    is_served = decision.actions != REJECT
    return np.where(is_served[:, None], chosen(requests.uses, decision.actions), 0)


class DualDescentSpec(PolicySpec):
    """Take a gradient step on the prices in each period, scaled by `step`. It needs no history."""

    kind: Literal["dual_descent"]
    step: Amount = 0.3

    def start(self, context: PolicyContext) -> Policy:
        plan = HistoryPlan(context) if context.has_history else EvenPlan(context)
        return DualDescent(context, plan, self.step)

    def needs_history(self) -> bool:
        return False

    def solves_lps(self, traces: float) -> bool:
        return traces > 0

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        return unused_in_one_period(size, "step")

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, durations=False)

    def memory(self, size: CellSize) -> Memory:
        if not size.history_requests or not size.sample_size:
            return Memory()
        # With per-request values, each episode has a table of its planned use, and one copy.
        entries = size.problem.horizon * len(size.problem.capacity)
        return Memory(2 * FLOAT_BYTES * entries)

"""The planned use of stock, towards which `dual_descent` steers its prices."""

from typing import Protocol

import numpy as np

from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.relaxations.history_lp import HistoryLP
from rabbi_cli.support.arrays import Floats, Ints


class UsePlan(Protocol):
    """What the descent assumes of each episode."""

    #: [batch size, d]
    first_prices: Floats
    #: Whether the use that is compared with the plan includes that of options which didn't fit.
    counts_unmet_use: bool

    def use(self, batch_index: Ints, since: Ints, until: Ints) -> Floats:
        """[B, d] the planned use from one period up to another. Each call starts at the last."""

    def request_count(self, batch_index: Ints, period: Ints, earlier_requests: Ints) -> Floats:
        """[B] N: the requests in a whole episode, as estimated at the start of a period."""

    def add_types(self, context: PolicyContext) -> None:
        """Go on with a problem that has more types."""


class HistoryPlan:
    """The solution of the LP on the history's demand."""

    counts_unmet_use = False

    def __init__(self, context: PolicyContext) -> None:
        problem = context.problem
        everyone = np.arange(context.batch_size)
        self._requests: Floats = context.history.remaining(everyone, 0).sum(axis=1)
        self._lp = HistoryLP.of(problem, context.history, context.solver)
        full_stock = np.tile(problem.capacity, (context.batch_size, 1))
        self.first_prices = self._lp.prices(everyone, np.zeros_like(everyone), full_stock)
        self._lp.start_plan(context.batch_size)

    def use(self, batch_index: Ints, since: Ints, until: Ints) -> Floats:
        return self._lp.planned_use(batch_index, until)

    def request_count(self, batch_index: Ints, period: Ints, earlier_requests: Ints) -> Floats:
        return np.maximum(self._requests[batch_index], 1)

    def add_types(self, context: PolicyContext) -> None:
        self._lp.add_types(context.problem, context.history)


class EvenPlan:
    """The original algorithm's plan, which needs no history: the same use in every period."""

    def __init__(self, context: PolicyContext) -> None:
        problem = context.problem
        self._horizon = problem.horizon
        self._use_per_period = problem.capacity / problem.horizon
        self.first_prices: Floats = np.zeros((context.batch_size, len(problem.capacity)))
        # Otherwise an empty shop's prices would stay at 0, and it would never pay for stock.
        self.counts_unmet_use = problem.adds_stock

    def use(self, batch_index: Ints, since: Ints, until: Ints) -> Floats:
        return np.outer(until - since, self._use_per_period)

    def request_count(self, batch_index: Ints, period: Ints, earlier_requests: Ints) -> Floats:
        # A busy period moves the prices further, so a step that suited T requests would overshoot.
        per_period = np.maximum(earlier_requests / period, 1)
        return self._horizon * per_period

    def add_types(self, context: PolicyContext) -> None:
        pass

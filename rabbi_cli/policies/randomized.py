"""Serve with the probabilities in the LP's plan (Jasin and Kumar; Bumpensanti and Wang)."""

import math
from typing import Literal

import numpy as np

from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.greedy import Greedy
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.schedule import Schedule
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.support.arrays import Floats, Ints, widened
from rabbi_cli.support.tolerances import ROUNDING, TINY


class Randomized(Policy):
    """At each request:

    1. Re-solve the LP for the plan y, if `resolve` calls for it.
    2. For a request of type j, draw action o with probability y_o/Z_j.
    3. Take that action if it is feasible, and otherwise reject.

    A type with no demand in the plan is decided by `greedy`.
    """

    def __init__(self, context: PolicyContext, resolve: str) -> None:
        self.context, self.greedy, problem = context, Greedy(context), context.problem
        self.stateless = resolve == "always"
        periods = _infrequent_periods(problem.horizon) if resolve == "infrequent" else [0]
        self.schedule = Schedule(periods, context.batch_size)
        self.plans = context.lp.kept_plans(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        plan = self._planned(requests)
        probs: Floats = plan.counts / np.maximum(plan.demand, TINY)[:, None]
        if not self.stateless:
            probs = self._rounded(probs, self.schedule.stage[requests.batch_index])
        drawn = (probs.cumsum(axis=1) <= self.context.uniform(requests)[:, None]).sum(axis=1)
        drawn = np.where(chosen(widened(plan.feasible, probs.shape[1] + 1), drawn), drawn, REJECT)
        decision = plan.decision(drawn, np.column_stack([probs, 1 - probs.sum(axis=1)]))
        if (unforeseen := plan.demand == 0).any():
            decision.actions[unforeseen] = self.greedy.decide(requests.subset(unforeseen))
        return decision

    def add_types(self, context: PolicyContext) -> bool:
        self.context, self.greedy = context, Greedy(context)
        self.plans.add_types(context.problem, context.lp)
        return True

    def _planned(self, requests: Requests) -> PlannedActions:
        context = self.context
        if self.stateless:
            return context.lp.planned(requests, context.history, count_current=False)
        if due := self.schedule.due(requests):
            demand = context.history.remaining(due.batch_index, due.period)
            self.plans.make(due.batch_index, due.stock, demand)
        return self.plans.planned(requests)

    def _rounded(self, probs: Floats, stage: Ints) -> Floats:
        """Until the last solve, round a total probability that is near 0 or 1 to that value."""
        left = self.context.problem.horizon - self.schedule.periods[stage]
        near = np.where(stage < len(self.schedule.periods) - 1, left**-0.25 + ROUNDING, -1)
        total = probs.sum(axis=1)
        wanted = np.where(total <= near, 0, np.where(total >= 1 - near, 1, total))
        return probs * (wanted / np.maximum(total, TINY))[:, None]


def _infrequent_periods(horizon: int) -> list[int]:
    """Return the periods in which ⌊T^((5/6)^s)⌋ periods remain, for s = 0, 1, …"""
    last = math.ceil(math.log(max(math.log(horizon), 1)) / math.log(6 / 5))
    return [horizon - int(horizon ** (5 / 6) ** s + ROUNDING) for s in range(last + 1)]


class RandomizedSpec(PolicySpec):
    """Draw each action at random, with the probabilities in the LP's plan.

    `resolve` says when the LP is solved: at every request (`always`), once (`never`), or about log
    log T times (`infrequent`).
    """

    kind: Literal["randomized"]
    resolve: Literal["always", "never", "infrequent"] = "always"

    def start(self, context: PolicyContext) -> Policy:
        return Randomized(context, self.resolve)

    def solves_at_each_request(self) -> bool:
        return self.resolve == "always"

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, offers=True, durations=False, needs_fixed_values=True)

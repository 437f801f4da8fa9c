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
from rabbi_cli.support.arrays import Bools, Floats, Ints, widened
from rabbi_cli.support.tolerances import ROUNDING, TINY


class Randomized(Policy):
    """At each request:

    1. Re-solve the LP for the plan y, if `resolve` calls for it.
    2. For a request of type j, draw action o with probability y_o/Z_j.
    3. Take that action if it is feasible, and otherwise reject.

    A type with no demand in the plan is decided by `greedy`.
    """

    def __init__(self, context: PolicyContext, resolve: str) -> None:
        self.context = context
        self.greedy = Greedy(context)
        self.always_resolves = resolve == "always"
        self.stateless = self.always_resolves
        periods = _infrequent_periods(context.problem.horizon) if resolve == "infrequent" else [0]
        self.schedule = Schedule(periods, context.batch_size)
        self.plans = context.lp.kept_plans(context.batch_size)

    def decide(self, requests: Requests) -> Decision:
        plan = self._planned(requests)
        probabilities: Floats = plan.counts / np.maximum(plan.demand, TINY)[:, None]
        if not self.always_resolves:
            probabilities = self._rounded(probabilities, self.schedule.stage[requests.batch_index])
        drawn = _draw(probabilities, plan.feasible, self.context.uniform(requests))
        probability_of_rejecting = 1 - probabilities.sum(axis=1)
        decision = plan.decision(drawn, np.column_stack([probabilities, probability_of_rejecting]))

        unforeseen = plan.demand == 0
        if unforeseen.any():
            decision.actions[unforeseen] = self.greedy.decide(requests.subset(unforeseen))
        return decision

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.greedy = Greedy(context)
        return self.plans.add_types(context.problem, context.lp)

    def _planned(self, requests: Requests) -> PlannedActions:
        context = self.context
        if self.always_resolves:
            return context.lp.planned(requests, context.history, count_current=False)
        due = self.schedule.due(requests)
        if due is not None:
            demand = context.history.remaining(due.batch_index, due.period)
            self.plans.make(due.batch_index, due.stock, demand)
        return self.plans.planned(requests)

    def _rounded(self, probabilities: Floats, stage: Ints) -> Floats:
        """Until the last solve, round a probability of serving that is near 0 or 1 to that value.

        It is near if it is within τ^(−1/4), where τ periods were left when the plan was made.
        """
        periods_left = self.context.problem.horizon - self.schedule.periods[stage]
        near = periods_left**-0.25 + ROUNDING
        solves_again = stage < len(self.schedule.periods) - 1
        total = probabilities.sum(axis=1)
        rounded = np.where(solves_again & (total >= 1 - near), 1, total)
        rounded = np.where(solves_again & (total <= near), 0, rounded)
        return probabilities * (rounded / np.maximum(total, TINY))[:, None]


def _draw(probabilities: Floats, feasible: Bools, uniform: Floats) -> Ints:
    """Draw an action for each row. Rejecting has the rest of the probability."""
    drawn = (probabilities.cumsum(axis=1) <= uniform[:, None]).sum(axis=1)
    # A draw past the last action finds a further column, which is False.
    is_feasible = chosen(widened(feasible, probabilities.shape[1] + 1), drawn)
    return np.where(is_feasible, drawn, REJECT)


def _infrequent_periods(horizon: int) -> list[int]:
    """Return the periods in which ⌊T^((5/6)^s)⌋ periods remain, for s = 0, 1, …"""
    log_log_horizon = math.log(max(math.log(horizon), 1))
    last = math.ceil(log_log_horizon / math.log(6 / 5))
    remaining = [int(horizon ** ((5 / 6) ** s) + ROUNDING) for s in range(last + 1)]
    return [horizon - periods for periods in remaining]


class RandomizedSpec(PolicySpec):
    """Draw each action at random, with the probabilities in the LP's plan.

    `resolve` says when the LP is solved: at every request (`always`), once (`never`), or about log
    log T times (`infrequent`).
    """

    kind: Literal["randomized"]
    resolve: Literal["always", "never", "infrequent"] = "always"

    def start(self, context: PolicyContext) -> Policy:
        return Randomized(context, self.resolve)

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, offers=True, durations=False, needs_fixed_values=True)

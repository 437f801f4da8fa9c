"""RABBI: re-solve and act based on Bellman inequalities (Banerjee, Gurvich, Vera, section 3)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.scores import highest_score
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.spec import MODEL_BYTES, Memory, PolicySpec, sample_lp_bytes
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.relaxations.timed import LP_ENTRIES_PER_REQUEST
from rabbi_cli.support.tolerances import SCORE_TIE

#: What HiGHS and we hold for each nonzero of a time-indexed LP.
_NONZERO_BYTES = 150


class Rabbi(Policy):
    """At each request:

    1. Re-solve the offline LP, with the stock that is left and the history's demand from now on.
    2. An action's score is how often the plan takes it for this type. Rejecting scores the rest.
    3. Take the feasible action with the highest score.

    A request with its own values is a type of its own, with a demand of 1.
    """

    stateless = True

    def __init__(self, context: PolicyContext, count_current: bool = False) -> None:
        self.context, self.count_current = context, count_current
        self.has_costs = context.problem.reward.min(initial=0) < 0

    def decide(self, requests: Requests) -> Decision:
        asked = np.asarray(requests.feasible.any(axis=1) | self.context.explain)
        if asked.all():
            return self._highest_score(requests)
        # A request that nothing fits needs no LP.
        actions = self.context.problem.dynamics.action_form.rejections(requests)
        if asked.any():
            actions[asked] = self._highest_score(requests.subset(asked)).actions
        return Decision(actions)

    def scores(self, requests: Requests) -> tuple[PlannedActions, Floats, Floats]:
        """The plan's actions, their scores, and how close two are when they tie."""
        plan = self.context.relaxation.planned(requests, self.context.history, self.count_current)
        rejected = plan.demand - plan.counts.sum(axis=1)
        scores = np.concatenate([plan.counts, rejected[:, None]], axis=1)
        return plan, scores, SCORE_TIE * np.maximum(1, plan.demand)

    def _highest_score(self, requests: Requests) -> Decision:
        plan, scores, tolerance = self.scores(requests)
        if self.has_costs:
            # Once the history has no more of a type, its scores tie at 0: no reason to pay a cost.
            plan.feasible = plan.feasible & (
                (plan.rewards >= 0) | (plan.counts > tolerance[:, None])
            )
        return plan.decision(highest_score(plan, scores, tolerance).actions, scores)


class RabbiSpec(PolicySpec):
    """The paper's rule. `count_current` adds the request at hand to the demand of the LP."""

    kind: Literal["rabbi"]
    count_current: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Rabbi(context, self.count_current)

    def unused(self, problem: Problem) -> list[str]:
        return ["count_current"] if any(problem.own_values) else []

    def skip_reason(self, size: CellSize) -> str | None:
        if (count := _nonzeros(size)) > MAX_NONZEROS:
            return f"its time-indexed LP would have {count:.1e} entries (limit {MAX_NONZEROS:.0e})"
        return None

    def solves_at_each_request(self) -> bool:
        return True

    def memory(self, size: CellSize) -> Memory:
        if not size.problem.reusable:
            return Memory(sample_lp_bytes(size))
        return Memory(MODEL_BYTES + _NONZERO_BYTES * _nonzeros(size))


def _nonzeros(size: CellSize) -> float:
    entries = size.demand_entries
    if any(size.problem.own_values):
        entries = (
            entries + LP_ENTRIES_PER_REQUEST * size.requests if size.exact else size.sample_size
        )
    return timed_nonzeros(size.problem, entries) if size.problem.reusable else 0

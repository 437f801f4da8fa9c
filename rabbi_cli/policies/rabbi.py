"""RABBI: re-solve and act based on Bellman inequalities (Banerjee, Gurvich, Vera, section 3)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, Memory, lp_bytes, timed_lp_nonzeros
from rabbi_cli.policies.scores import highest_score
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import MAX_NONZEROS
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import SCORE_TIE


class Rabbi(Policy):
    """At each request:

    1. Re-solve the offline LP, with the current stock and the history's remaining demand.
    2. Score each action by how often the plan takes it for this type. The score of rejecting is the
       rest of the type's demand.
    3. Take the feasible action with the highest score.

    A request with per-request values is treated as its own type, with a demand of 1.
    """

    stateless = True

    def __init__(self, context: PolicyContext, count_current: bool = False) -> None:
        self.context = context
        self.count_current = count_current
        self.has_negative_rewards = context.problem.reward.min(initial=0) < 0

    def decide(self, requests: Requests) -> Decision:
        needs_lp = np.asarray(requests.feasible.any(axis=1) | self.context.explain)
        if needs_lp.all():
            return self._highest_score(requests)
        # A request with no feasible option needs no LP.
        actions = self.context.problem.dynamics.action_form.rejections(requests)
        if needs_lp.any():
            actions[needs_lp] = self._highest_score(requests.subset(needs_lp)).actions
        return Decision(actions)

    def scores(self, requests: Requests) -> tuple[PlannedActions, Floats, Floats]:
        """Return the plan's actions, their scores, and the tolerance within which scores tie."""
        plan = self.context.relaxation.planned(requests, self.context.history, self.count_current)
        rejected = plan.demand - plan.counts.sum(axis=1)
        scores = np.concatenate([plan.counts, rejected[:, None]], axis=1)
        return plan, scores, SCORE_TIE * np.maximum(1, plan.demand)

    def _highest_score(self, requests: Requests) -> Decision:
        plan, scores, tolerance = self.scores(requests)
        if self.has_negative_rewards:
            # A type with no remaining demand has all its scores tied at 0. Don't let that tie
            # select an option with a negative reward.
            is_planned = plan.counts > tolerance[:, None]
            plan.feasible = plan.feasible & ((plan.rewards >= 0) | is_planned)
        best = highest_score(plan, scores, tolerance)
        return plan.decision(best.actions, scores)


class RabbiSpec(PolicySpec):
    """The paper's policy. `count_current` adds the current request to the LP's demand."""

    kind: Literal["rabbi"]
    count_current: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Rabbi(context, self.count_current)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if size.problem.has_own_values:
            return {"count_current": "with per-request values, the current request always counts"}
        return {}

    def skip_reason(self, size: CellSize) -> str | None:
        count = timed_lp_nonzeros(size)
        if count > MAX_NONZEROS:
            return f"its time-indexed LP would have {count:.1e} entries (limit {MAX_NONZEROS:.0e})"
        return None

    def memory(self, size: CellSize) -> Memory:
        return Memory(lp_bytes(size))

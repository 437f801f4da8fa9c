"""RABBI: re-solve and act based on Bellman inequalities (Banerjee, Gurvich, Vera, section 3)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from rabbi_cli.forecasting.forecaster import Forecaster, LearningForecaster
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.learnt_history import LearntHistory
from rabbi_cli.forecasting.snapshot_history import SnapshotHistory, entries_per_request
from rabbi_cli.model.requests import Actions, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import (
    CellSize,
    Memory,
    forecast_bytes,
    has_lp_per_episode,
    lp_bytes,
    timed_lp_nonzeros,
)
from rabbi_cli.policies.scores import highest_score
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import MAX_NONZEROS
from rabbi_cli.support.arrays import Bools, Floats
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
    ignores_padding = True

    def __init__(
        self, context: PolicyContext, count_current: bool = False, history: History | None = None
    ) -> None:
        self.context = context
        #: Where the remaining demand comes from.
        self.history = context.history if history is None else history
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
        plan = self.context.relaxation.planned(requests, self.history, self.count_current)
        rejected = plan.demand - plan.counts.sum(axis=1)
        scores = np.concatenate([plan.counts, rejected[:, None]], axis=1)
        return plan, scores, SCORE_TIE * np.maximum(1, plan.demand)

    def best_of(self, requests: Requests, allowed: Bools) -> Actions:
        """Return the action with the highest score among those that are `allowed` [B, p + 1]."""
        plan, scores, tolerance = self.scores(requests)
        scores[~allowed] = -np.inf
        return highest_score(plan, scores, tolerance).actions

    def _highest_score(self, requests: Requests) -> Decision:
        plan, scores, tolerance = self.scores(requests)
        if self.has_negative_rewards:
            # A type with no remaining demand has all its scores tied at 0. Don't let that tie
            # select an option with a negative reward.
            is_planned = plan.counts > tolerance[:, None]
            plan.feasible = plan.feasible & ((plan.rewards >= 0) | is_planned)
        best = highest_score(plan, scores, tolerance)
        return plan.decision(best.actions, scores)


class LearningRabbi(Rabbi):
    """RABBI on a forecast that learns from the episode, in place of the history.

    1. Add the request to the forecaster's evidence.
    2. Apply RABBI's rule to the forecast of the remaining demand. The current request counts
       as far as its type is rare.
    """

    stateless = False
    history: LearntHistory

    def __init__(self, context: PolicyContext, forecaster: Forecaster) -> None:
        form = SnapshotHistory if has_lp_per_episode(context.problem) else LearntHistory
        history = form(context.problem, context.history, forecaster, context.batch_size)
        super().__init__(context, count_current=True, history=history)
        self.forecaster = forecaster

    def decide(self, requests: Requests) -> Decision:
        self.forecaster.learn(requests)
        lp_is_outdated = self.history.refresh(requests)
        if lp_is_outdated:
            # A context keeps the LP that it has built, so a new one builds it again.
            self.context = self.context.with_problem(self.context.problem, self.context.history)
        return super().decide(requests)

    def add_types(self, context: PolicyContext) -> bool:
        if not self.forecaster.add_types(context.problem, context.history):
            return False
        self.context = context
        self.history.add_types(context.problem, context.history)
        return True


class RabbiSpec(PolicySpec):
    """The paper's policy.

    `count_current` adds the current request to the LP's demand. `learn` also replaces the history
    by a forecast that learns from the episode.
    """

    kind: Literal["rabbi"]
    count_current: bool = False
    learn: bool = False

    def start(self, context: PolicyContext) -> Policy:
        if not self.learn:
            return Rabbi(context, self.count_current)
        forecaster = LearningForecaster(context.problem, context.history, context.batch_size)
        return LearningRabbi(context, forecaster)

    def needs_history(self) -> bool:
        return not self.learn

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if self.learn:
            return {"count_current": "`learn` decides how far the current request counts"}
        if size.problem.has_own_values:
            return {"count_current": "with per-request values, the current request always counts"}
        return {}

    def skip_reason(self, size: CellSize) -> str | None:
        count = timed_lp_nonzeros(self._planned(size))
        if count > MAX_NONZEROS:
            return f"its time-indexed LP would have {count:.1e} entries (limit {MAX_NONZEROS:.0e})"
        return None

    def memory(self, size: CellSize) -> Memory:
        forecast = forecast_bytes(size) if self.learn else 0
        return Memory(lp_bytes(self._planned(size)) + forecast)

    def _planned(self, size: CellSize) -> CellSize:
        """Return the cell's size as its LP sees it, which is larger with a forecast."""
        if not self.learn or size.exact:
            return size
        traces = size.history_requests / max(size.requests, 1)
        entries = entries_per_request(traces) * size.requests
        # The episode's own requests join a sample.
        sample_size = max(size.sample_size + size.requests, entries) if size.sample_size else 0
        return replace(size, demand_entries=entries, sample_size=sample_size)

"""The dynamic program on the history's demand (Banerjee, Gurvich, Vera, section 2.1)."""

import math
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Literal

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.dp.states import state_shape
from rabbi_cli.policies.dp.value_table import ValueTable, recursion_for, table_bytes
from rabbi_cli.policies.limits import CellSize, Memory, sample_lp_bytes, unsupported
from rabbi_cli.policies.rabbi import Rabbi
from rabbi_cli.policies.scores import (
    best_actions,
    best_margin,
    margin_scores,
    margin_tolerance,
    planning_rewards,
)
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The maximum periods × states. This many take a few seconds.
_MAX_PERIOD_STATES = 10**9
#: The maximum bytes for one episode.
_MAX_BYTES = 2 * 10**9


class Dp(Policy):
    """At each request:

    1. Compute each option's margin r_o − [V_{t+1}(S) − V_{t+1}(S − a_o)].
    2. Take the feasible action with the largest expected margin. That of rejecting is 0.

    With few traces many actions tie, and the tie-breaking rule determines whether regret grows. If
    sales are random, V is smoother and ties are rare.
    """

    stateless = True

    def __init__(self, context: PolicyContext, tie_rule: "TieRule") -> None:
        self.context = context
        self.values = ValueTable(context.problem, context.history, context.batch_size)
        self.tie_rule = tie_rule

    def decide(self, requests: Requests) -> Decision:
        margins = planning_rewards(self.context.problem, requests) - self.values.loss(requests)
        return self.tie_rule.best_action(requests, margins)


class TieRule(ABC):
    """A way to choose among the actions that have the largest expected margin."""

    def __init__(self, context: PolicyContext) -> None:
        self.context = context

    @abstractmethod
    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        """Take the best action, given each option's margin [B, p]."""


class _ByRabbisScores(TieRule):
    """Of the tied actions, take the one that RABBI scores highest."""

    def __init__(self, context: PolicyContext) -> None:
        super().__init__(context)
        self.rabbi = Rabbi(context)

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        scores = margin_scores(margins)
        is_best = _is_best(self.context.problem, requests, scores)
        actions = _actions_in(is_best.argmax(axis=1), requests)
        has_tie = is_best.sum(axis=1) > 1
        if has_tie.any():
            actions[has_tie] = self.rabbi.best_of(requests.subset(has_tie), is_best[has_tie])
        return Decision(actions, scores)


class _AtRandom(TieRule):
    """Take each of the tied actions with the same probability."""

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        scores = margin_scores(margins)
        is_best = _is_best(self.context.problem, requests, scores)
        # Draw how many of the tied actions to pass over, and find the one after them.
        passed_over = (self.context.uniform(requests) * is_best.sum(axis=1)).astype(np.int64)
        column = (is_best.cumsum(axis=1) > passed_over[:, None]).argmax(axis=1)
        return Decision(_actions_in(column, requests), scores)


class _ByLikelierSale(TieRule):
    """Of the tied offers, make the one that is likeliest to sell."""

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        return best_margin(self.context.problem, requests, margins)


def _is_best(problem: Problem, requests: Requests, scores: Floats) -> Bools:
    return best_actions(requests, scores, margin_tolerance(problem, requests))


def _actions_in(column: Ints, requests: Requests) -> Ints:
    """Return the actions in these columns of the scores. The last column is for rejecting."""
    return np.where(column == requests.options.shape[1], REJECT, column)


class DpSpec(PolicySpec):
    """The exact dynamic program. `ties` are broken by RABBI's scores, or uniformly at random."""

    kind: Literal["dp"]
    ties: Literal["scores", "random"] = "scores"

    def start(self, context: PolicyContext) -> Policy:
        tie_rule = self._tie_rule_for(context.problem)
        return Dp(context, tie_rule(context))

    def _tie_rule_for(self, problem: Problem) -> type[TieRule]:
        if problem.dynamics.customers:
            return _ByLikelierSale
        return _ByRabbisScores if self.ties == "scores" else _AtRandom

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if self._tie_rule_for(size.problem) is _ByLikelierSale:
            return {"ties": "of two offers that tie, the one that is likelier to sell always wins"}
        return {}

    def skip_reason(self, size: CellSize) -> str | None:
        reason = unsupported(
            size.problem, offers=True, durations=False, integral=True, needs_falling_stock=True
        )
        if reason:
            return reason
        if size.multiple_per_period:
            return "it needs at most one request in a period"
        return _too_slow(size) or self._too_large(size)

    def _too_large(self, size: CellSize) -> str | None:
        needed = self.memory(size).per_episode
        if needed > _MAX_BYTES:
            return (
                f"its table would take {needed / 1e9:.1f} GB, over the limit of "
                f"{_MAX_BYTES / 1e9:g} GB"
            )
        return None

    def memory(self, size: CellSize) -> Memory:
        return Memory(table_bytes(size.problem) + sample_lp_bytes(size))


def _too_slow(size: CellSize) -> str | None:
    period_states = size.problem.horizon * math.prod(state_shape(size.problem))
    if period_states > _MAX_PERIOD_STATES:
        # The number may be too large for a float.
        return (
            f"its table would have {Decimal(period_states):,.10g} (period, state) pairs, over the "
            f"limit of {_MAX_PERIOD_STATES:,}"
        )
    return recursion_for(size.problem).skip_reason(size, period_states)

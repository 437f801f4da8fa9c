"""The rules that take the action with the largest margin, and choose among those that tie."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.forecasting.learnt_history import LearntHistory
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Decision, Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import has_large_lp, has_lp_per_episode
from rabbi_cli.policies.rabbi import Rabbi
from rabbi_cli.policies.scores import best_actions, best_margin, margin_scores, margin_tolerance
from rabbi_cli.support.arrays import Bools, Floats, Ints


class TieRule(ABC):
    """A way to choose among the actions that have the largest expected margin."""

    def __init__(self, context: PolicyContext) -> None:
        self.context = context

    @abstractmethod
    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        """Take the best action, given each option's margin [B, p]."""


class ByRabbisScores(TieRule):
    """Of the tied options and rejecting, take the one that RABBI scores highest."""

    def __init__(self, rabbi: Rabbi) -> None:
        super().__init__(rabbi.context)
        self.rabbi = rabbi

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        scores = margin_scores(margins)
        is_best = _is_best(self.context.problem, requests, scores)
        actions = _actions_in(is_best.argmax(axis=1), requests)
        has_tie = is_best.sum(axis=1) > 1
        if has_tie.any():
            actions[has_tie] = self.rabbi.best_of(requests.subset(has_tie), is_best[has_tie])
        return Decision(actions, scores)


class AtRandom(TieRule):
    """Of the tied options and rejecting, take each with the same probability."""

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        scores = margin_scores(margins)
        is_best = _is_best(self.context.problem, requests, scores)
        # Draw how many of the tied actions to pass over, and find the one after them.
        passed_over = (self.context.uniform(requests) * is_best.sum(axis=1)).astype(np.int64)
        column = (is_best.cumsum(axis=1) > passed_over[:, None]).argmax(axis=1)
        return Decision(_actions_in(column, requests), scores)


class ForSelling(TieRule):
    """Take the tied option with the highest reward, or the tied offer that is likeliest to sell."""

    def best_action(self, requests: Requests, margins: Floats) -> Decision:
        return best_margin(self.context.problem, requests, margins)


def tie_rule_on(forecaster: Forecaster, context: PolicyContext) -> TieRule:
    """Return RABBI's scores on the forecast, if actions are options and one small LP gives them.

    A type that the stock can serve in part has a margin of 0 for most of a long horizon. Always
    serving it would run the stock down to the least that the forecast allows, with no room for an
    error in the forecast. RABBI's scores keep the stock midway between too little and too much.
    """
    problem = context.problem
    if not problem.dynamics.certain or has_lp_per_episode(problem) or has_large_lp(problem):
        return ForSelling(context)
    history = LearntHistory(problem, context.history, forecaster, context.batch_size)
    return ByRabbisScores(Rabbi(context, count_current=True, history=history))


def _is_best(problem: Problem, requests: Requests, scores: Floats) -> Bools:
    return best_actions(requests, scores, margin_tolerance(problem, requests))


def _actions_in(column: Ints, requests: Requests) -> Ints:
    """Return the actions in these columns of the scores. The last column is for rejecting."""
    return np.where(column == requests.options.shape[1], REJECT, column)

"""Breaks ties between margins by RABBI's scores on a forecast.

A type that the stock can serve in part has a margin of 0 for most of a long horizon. Always serving
it would run the stock down to the least that the forecast allows, with no room for an error in the
forecast. RABBI's scores keep the stock midway between too little and too much.
"""

from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.forecasting.learnt_history import LearntHistory
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import has_large_lp
from rabbi_cli.policies.rabbi import Rabbi
from rabbi_cli.policies.scores import best_actions, best_margin, margin_scores, margin_tolerance
from rabbi_cli.support.arrays import Floats


class BestMargin:
    """Takes the action with the largest margin.

    RABBI breaks a tie if actions are options, and all the episodes can share a small LP. Otherwise
    a tie goes as in `best_margin`.
    """

    def __init__(self, context: PolicyContext, forecaster: Forecaster) -> None:
        problem = context.problem
        self._problem = problem
        self._rabbi: Rabbi | None = None
        has_lp_per_episode = problem.reusable or problem.has_own_values
        if problem.dynamics.certain and not has_lp_per_episode and not has_large_lp(problem):
            history = LearntHistory(problem, context.history, forecaster, context.batch_size)
            self._rabbi = Rabbi(context, count_current=True, history=history)

    def decision(self, requests: Requests, margins: Floats) -> Decision:
        """Decide by each option's margin [B, p]."""
        decision = best_margin(self._problem, requests, margins)
        if self._rabbi is None:
            return decision
        tolerance = margin_tolerance(self._problem, requests)
        is_best = best_actions(requests, margin_scores(margins), tolerance)
        has_tie = is_best.sum(axis=1) > 1
        if has_tie.any():
            tied = requests.subset(has_tie)
            decision.actions[has_tie] = self._rabbi.best_of(tied, is_best[has_tie])
        return decision

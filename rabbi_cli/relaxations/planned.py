"""The actions that a plan takes for requests of the same types as the current ones."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class PlannedActions:
    """The c actions, other than rejecting, for each of B requests. By default these are options."""

    counts: Floats  #: [B, c] how often the plan takes each action
    demand: Floats  #: [B] the number of such requests in the plan
    rewards: Floats  #: [B, c] each action's expected reward
    feasible: Bools  #: [B, c]

    @staticmethod
    def of_options(requests: Requests, counts: Floats, demand: Floats) -> "PlannedActions":
        """The planned actions when each action is one of a request's options."""
        return PlannedActions(counts, demand, requests.rewards, requests.feasible)

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """Build a decision from `choices` (an action's index, or REJECT) and scores [B, c + 1]."""
        return Decision(choices, scores)


def without_padding(problem: Problem, requests: Requests, by_option: Floats) -> Floats:
    """Return values by option, with 0 in the padding, however many columns the requests have."""
    columns = np.arange(requests.options.shape[1])
    has_option = columns < problem.option_counts[requests.type, None]
    return np.where(has_option, by_option, 0.0)

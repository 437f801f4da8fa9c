"""The actions that a plan takes for requests of the same types as the current ones."""

from dataclasses import dataclass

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

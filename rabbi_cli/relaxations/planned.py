"""The actions that a plan takes for requests of the same types as the current ones."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.actions import ActionForm
from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen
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
        return PlannedActions(counts, demand, requests.rewards, requests.feasible)

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """Build a decision from `choices` (an action's index, or REJECT) and scores [B, c + 1]."""
        return Decision(choices, scores)


@dataclass(slots=True)
class PlannedOffers(PlannedActions):
    """Planned actions that are offers. An offer is feasible if any of its options is."""

    offers: Bools  #: [B, c, p]
    feasible_options: Bools  #: [B, p]
    form: ActionForm

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """Drop infeasible options. An option's score is the sum over the offers that include it."""
        mask = chosen(self.offers, choices) & self.feasible_options & (choices != REJECT)[:, None]
        by_option = np.einsum("bc,bcp->bp", scores[:, :-1], self.offers)
        return Decision(self.form.of_mask(mask), np.column_stack([by_option, scores[:, -1]]))

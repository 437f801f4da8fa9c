"""What a plan does with requests like those at hand."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.actions import ActionForm
from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen


@dataclass(slots=True)
class PlannedActions:
    """For each of B requests, c actions other than rejecting. Here they are its options."""

    counts: Floats  #: [B, c] how often the plan takes each
    demand: Floats  #: [B] out of how many such requests
    rewards: Floats  #: [B, c] what each is expected to earn
    feasible: Bools  #: [B, c]

    @staticmethod
    def of_options(requests: Requests, counts: Floats, demand: Floats) -> "PlannedActions":
        return PlannedActions(counts, demand, requests.rewards, requests.feasible)

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """From the index of one of the c actions or REJECT, and their scores [B, c + 1]."""
        return Decision(choices, scores)


@dataclass(slots=True)
class PlannedOffers(PlannedActions):
    """The actions are offers. One is feasible if any of its options is."""

    offers: Bools  #: [B, c, p]
    feasible_options: Bools  #: [B, p]
    form: ActionForm

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """Options that don't fit are dropped. One's score sums those of the offers that have it."""
        mask = chosen(self.offers, choices) & self.feasible_options & (choices != REJECT)[:, None]
        by_option = np.einsum("bc,bcp->bp", scores[:, :-1], self.offers)
        return Decision(self.form.of_mask(mask), np.column_stack([by_option, scores[:, -1]]))

"""RANKING (Karp, Vazirani and Vazirani 1990)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.scores import first_highest
from rabbi_cli.policies.spec import PolicySpec


class Ranking(Policy):
    """Take the feasible option whose resource comes first, in the episode's own random order.

    Each resource has a uniform number as its priority, and the highest comes first. If an option
    uses several resources, the one that is last in that order counts.
    """

    stateless = True
    ignores_padding = True

    def decide(self, requests: Requests) -> Decision:
        streams = self.context.streams[requests.batch_index]
        priority = streams.open_uniform(requests.resource_index)
        priority = np.where(requests.amounts > 0, priority, np.inf)
        return first_highest(requests, priority.min(axis=2))


class RankingSpec(PolicySpec):
    """Serve from the first resource in a random order, drawn once. It uses no history."""

    kind: Literal["ranking"]

    def start(self, context: PolicyContext) -> Policy:
        return Ranking(context)

    def traces_used(self, traces: float) -> float:
        return 0

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, needs_falling_stock=True)

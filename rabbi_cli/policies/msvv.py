"""The AdWords rule of Mehta, Saberi, Vazirani and Vazirani (2007)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.scores import first_highest
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.tolerances import TINY


class Msvv(Policy):
    """Take the feasible option with the largest reward × (1 − e^(f − 1)).

    f is the largest fraction of capacity that has been used, among the option's resources.
    """

    stateless = True
    ignores_padding = True

    def decide(self, requests: Requests) -> Decision:
        capacity = self.context.problem.capacity.take(requests.resource_index)
        used = 1 - requests.of_resources(requests.stock) / np.maximum(capacity, TINY)
        f = np.where(requests.amounts > 0, used, 0).max(axis=2)
        return first_highest(requests, requests.rewards * (1 - np.exp(f - 1)))


class MsvvSpec(PolicySpec):
    """Discount each reward by how much of its resources is used up. It uses no history."""

    kind: Literal["msvv"]

    def start(self, context: PolicyContext) -> Policy:
        return Msvv(context)

    def traces_used(self, traces: float) -> float:
        return 0

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, needs_falling_stock=True)

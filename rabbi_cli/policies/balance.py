"""BALANCE (Kalyanasundaram and Pruhs 2000)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.scores import first_highest
from rabbi_cli.policies.spec import PolicySpec


class Balance(Policy):
    """Take the feasible option whose resource has the most stock left.

    If an option uses several resources, the one with the least stock counts.
    """

    stateless = True
    ignores_padding = True

    def decide(self, requests: Requests) -> Decision:
        left = np.where(requests.amounts > 0, requests.of_resources(requests.stock), np.inf)
        return first_highest(requests, left.min(axis=2))


class BalanceSpec(PolicySpec):
    """Serve from the resource with the most stock left. It uses no history."""

    kind: Literal["balance"]

    def start(self, context: PolicyContext) -> Policy:
        return Balance(context)

    def traces_used(self, traces: float) -> float:
        return 0

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, needs_falling_stock=True)

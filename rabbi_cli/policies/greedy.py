"""First come, first served."""

from typing import Literal

from rabbi_cli.model.requests import Actions, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.scores import best_margin
from rabbi_cli.policies.spec import PolicySpec


class Greedy(Policy):
    """Take the feasible action with the highest expected reward, unless that is negative."""

    stateless = True
    ignores_padding = True

    def decide(self, requests: Requests) -> Actions:
        return best_margin(self.context.problem, requests, requests.rewards, tolerance=0).actions


class GreedySpec(PolicySpec):
    """Take the feasible action with the highest expected reward. It never overbooks."""

    kind: Literal["greedy"]

    def start(self, context: PolicyContext) -> Policy:
        return Greedy(context)

    def traces_used(self, traces: float) -> float:
        return 0

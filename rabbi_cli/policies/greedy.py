"""First come, first served."""

from typing import Literal

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy, PolicyContext, PolicySpec, against_zero, highest


class Greedy(Policy):
    remembers = False

    def __init__(self, context: PolicyContext) -> None:
        self.problem = context.problem

    def decide(self, requests: Requests) -> Decision:
        rewards = against_zero(self.problem.reward[requests.options])
        return Decision(highest(requests, self.problem, rewards, 0).choice)


class GreedySpec(PolicySpec):
    """Take the highest reward that fits."""

    kind: Literal["greedy"]

    def start(self, context: PolicyContext) -> Policy:
        return Greedy(context)

    def traces_used(self, traces: float) -> float:
        return 0

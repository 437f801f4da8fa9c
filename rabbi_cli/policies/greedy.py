"""First come, first served."""

from typing import Literal

from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import Briefing, Policy, PolicySpec, against_zero, highest


class Greedy(Policy):
    remembers = False

    def __init__(self, briefing: Briefing) -> None:
        self.problem = briefing.problem

    def decide(self, step: Step) -> Decision:
        rewards = against_zero(self.problem.reward[step.options])
        return Decision(highest(step, self.problem, rewards, 0).choice)


class GreedySpec(PolicySpec):
    """Take the highest reward that fits."""

    kind: Literal["greedy"]

    def start(self, briefing: Briefing) -> Policy:
        return Greedy(briefing)

    def traces_used(self, traces: float) -> float:
        return 0

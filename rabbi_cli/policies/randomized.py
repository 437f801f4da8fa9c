"""Serve with the chances that the LP's plan gives (Jasin and Kumar; Bumpensanti and Wang)."""

import math
from typing import Literal

import numpy as np

from rabbi_cli.estimation.schedule import Schedule
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import Briefing, Cost, Outline, Policy, PolicySpec, unsuited
from rabbi_cli.policies.greedy import Greedy
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP


class Randomized(Policy):
    """Take option o with chance y_o/Z_j. A type without demand is served as `greedy` serves it."""

    def __init__(self, briefing: Briefing, resolve: str) -> None:
        self.problem, self.history = problem, _ = briefing.problem, briefing.history
        self.streams, self.greedy = briefing.streams, Greedy(briefing)
        self.lp = StaticLP(problem, briefing.solver)
        self.remembers = resolve != "always"
        periods = _infrequent_periods(problem.horizon) if resolve == "infrequent" else [0]
        self.schedule = Schedule(periods, briefing.episodes)
        self.plan = np.zeros((briefing.episodes, len(problem.reward)))
        self.demand = np.zeros((briefing.episodes, len(problem.types)))

    def decide(self, step: Step) -> Decision:
        planned, demand = self._planned(step)
        chances: Floats = planned / np.maximum(demand, 1e-100)[:, None]
        if self.remembers:
            chances = self._rounded(chances, self.schedule.stage[step.episode])
        uniform = self.streams[step.episode].at(step.number)
        drawn = (chances.cumsum(axis=1) <= uniform[:, None]).sum(axis=1)
        fits = np.pad(step.fits, ((0, 0), (0, 1)))[np.arange(len(step)), drawn]
        choice = np.where(fits, drawn, REJECT)
        if (unforeseen := demand == 0).any():
            choice[unforeseen] = self.greedy.decide(step.only(unforeseen)).choice
        return Decision(choice, np.column_stack([chances, 1 - chances.sum(axis=1)]))

    def _planned(self, step: Step) -> tuple[Floats, Floats]:
        if not self.remembers:
            return self.lp.planned(step, self.history, count_current=False)
        if due := self.schedule.due(step):
            self.demand[due.episode] = self.history.remaining(due.episode, due.period)
            self.plan[due.episode] = self.lp.plan(due.stock, self.demand[due.episode], due.episode)
        planned = self.plan[step.episode[:, None], step.options] * self.problem.offered[step.type]
        return planned, self.demand[step.episode, step.type]

    def _rounded(self, chances: Floats, stage: Ints) -> Floats:
        """Before the last solve, a total chance near 0 becomes 0, and one near 1 becomes 1."""
        left = self.problem.horizon - self.schedule.periods[stage]
        near = np.where(stage < len(self.schedule.periods) - 1, left**-0.25 + 1e-9, -1)
        total = chances.sum(axis=1)
        wanted = np.where(total <= near, 0, np.where(total >= 1 - near, 1, total))
        return chances * (wanted / np.maximum(total, 1e-100))[:, None]


def _infrequent_periods(horizon: int) -> list[int]:
    """When ⌊T^((5/6)^s)⌋ periods remain."""
    last = math.ceil(math.log(max(math.log(horizon), 1)) / math.log(1.2))
    return [horizon - int(horizon ** (5 / 6) ** s + 1e-9) for s in range(last + 1)]


class RandomizedSpec(PolicySpec):
    """Follow the plan at random. `resolve`: for every request, once, or about log log T times."""

    kind: Literal["randomized"]
    resolve: Literal["always", "never", "infrequent"] = "always"

    def start(self, briefing: Briefing) -> Policy:
        return Randomized(briefing, self.resolve)

    def obstacle(self, outline: Outline) -> str | None:
        return unsuited(outline.problem, durations=False)

    def cost(self, outline: Outline) -> Cost:
        solves = outline.requests if self.resolve == "always" else 12
        return Cost(solves * static_seconds(outline.problem, outline.solver))

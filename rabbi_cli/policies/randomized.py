"""Serve with the chances that the LP's plan gives (Jasin and Kumar; Bumpensanti and Wang)."""

import math
from typing import Literal

import numpy as np

from rabbi_cli.estimation.schedule import Schedule
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    common_skip_reason,
)
from rabbi_cli.policies.greedy import Greedy
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP


class Randomized(Policy):
    """Take option o with chance y_o/Z_j. A type without demand is served as `greedy` serves it."""

    def __init__(self, context: PolicyContext, resolve: str) -> None:
        self.problem, self.history = problem, _ = context.problem, context.history
        self.streams, self.greedy = context.streams, Greedy(context)
        self.lp = StaticLP(problem, context.solver)
        self.remembers = resolve != "always"
        periods = _infrequent_periods(problem.horizon) if resolve == "infrequent" else [0]
        self.schedule = Schedule(periods, context.episodes)
        self.plan = np.zeros((context.episodes, len(problem.reward)))
        self.demand = np.zeros((context.episodes, len(problem.types)))

    def decide(self, requests: Requests) -> Decision:
        planned, demand = self._planned(requests)
        chances: Floats = planned / np.maximum(demand, 1e-100)[:, None]
        if self.remembers:
            chances = self._rounded(chances, self.schedule.stage[requests.episode])
        uniform = self.streams[requests.episode].at(requests.number)
        drawn = (chances.cumsum(axis=1) <= uniform[:, None]).sum(axis=1)
        fits = np.pad(requests.fits, ((0, 0), (0, 1)))[np.arange(len(requests)), drawn]
        choice = np.where(fits, drawn, REJECT)
        if (unforeseen := demand == 0).any():
            choice[unforeseen] = self.greedy.decide(requests.only(unforeseen)).choice
        return Decision(choice, np.column_stack([chances, 1 - chances.sum(axis=1)]))

    def _planned(self, requests: Requests) -> tuple[Floats, Floats]:
        if not self.remembers:
            return self.lp.planned(requests, self.history, count_current=False)
        if due := self.schedule.due(requests):
            self.demand[due.episode] = self.history.remaining(due.episode, due.period)
            self.plan[due.episode] = self.lp.plan(due.stock, self.demand[due.episode], due.episode)
        planned = (
            self.plan[requests.episode[:, None], requests.options]
            * self.problem.has_option[requests.type]
        )
        return planned, self.demand[requests.episode, requests.type]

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

    def start(self, context: PolicyContext) -> Policy:
        return Randomized(context, self.resolve)

    def skip_reason(self, size: CellSize) -> str | None:
        return common_skip_reason(size.problem, durations=False)

    def cost(self, size: CellSize) -> Cost:
        solves = size.requests if self.resolve == "always" else 12
        return Cost(solves * static_seconds(size.problem, size.solver))

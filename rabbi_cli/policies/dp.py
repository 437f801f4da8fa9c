"""The dynamic program on the history's demand (Banerjee, Gurvich, Vera, section 2.1)."""

import math
from typing import Literal

import numpy as np

from rabbi_cli.estimation.value_table import ValueTable, state_shape
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import (
    Briefing,
    Cost,
    Outline,
    Policy,
    PolicySpec,
    against_zero,
    highest,
    leaders,
    unsuited,
)
from rabbi_cli.policies.rabbi import Rabbi, tie
from rabbi_cli.relaxations.cost import static_seconds

_MAX_PERIOD_STATES, _MAX_BYTES = 10**9, 2 * 10**9


class Dp(Policy):
    """Take the action with the best reward plus V_{t+1}(the stock after it).

    With few traces many actions tie, and how they are told apart decides whether regret grows.
    """

    remembers = False

    def __init__(self, briefing: Briefing, ties: str) -> None:
        self.problem, self.streams = briefing.problem, briefing.streams
        self.values = ValueTable(briefing.problem, briefing.history, briefing.episodes)
        self.rabbi = Rabbi(briefing) if ties == "scores" else None

    def decide(self, step: Step) -> Decision:
        margins = against_zero(self.problem.reward[step.options] - self.values.loss(step))
        tied = leaders(step, margins, 1e-9 * self.problem.top_reward)
        count = tied.sum(axis=1)
        if self.rabbi is None:
            drawn = (self.streams[step.episode].at(step.number) * count).astype(np.int64)
            action = (tied.cumsum(axis=1) > drawn[:, None]).argmax(axis=1)
        else:
            action = tied.argmax(axis=1)
            if (torn := count > 1).any():
                scores, demand = self.rabbi.scores(asked := step.only(torn))
                scores[~tied[torn]] = -np.inf
                action[torn] = highest(asked, self.problem, scores, tie(demand)).choice
        return Decision(np.where(action == step.options.shape[1], REJECT, action), margins)


class DpSpec(PolicySpec):
    """The exact dynamic program. `ties` go to RABBI's highest score, or are drawn evenly."""

    kind: Literal["dp"]
    ties: Literal["scores", "random"] = "scores"

    def start(self, briefing: Briefing) -> Policy:
        return Dp(briefing, self.ties)

    def obstacle(self, outline: Outline) -> str | None:
        if reason := unsuited(outline.problem, durations=False, whole=True):
            return reason
        if outline.crowded:
            return "it needs at most one request in a period"
        size = outline.problem.horizon * math.prod(state_shape(outline.problem))
        if size > _MAX_PERIOD_STATES:
            return f"its table would have about 1e{math.log10(size):.0f} period-states (limit 1e9)"
        if (needed := self.cost(outline).bytes) > _MAX_BYTES:
            return f"its table would take {needed / 1e9:.1f} GB (limit 2 GB)"
        return None

    def cost(self, outline: Outline) -> Cost:
        problem, states = outline.problem, math.prod(state_shape(outline.problem))
        solves = outline.requests * static_seconds(problem, outline.solver)
        table = 0 if outline.exact else 1e-9 * states * (problem.horizon + outline.cells)
        return Cost(solves + table, 8 * states * (2 * math.isqrt(problem.horizon) + 4))

"""The dynamic program on the history's demand (Banerjee, Gurvich, Vera, section 2.1)."""

import math
from typing import Literal

import numpy as np

from rabbi_cli.estimation.value_table import ValueTable, state_shape
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    against_zero,
    common_skip_reason,
    highest,
    leaders,
)
from rabbi_cli.policies.rabbi import Rabbi, tie
from rabbi_cli.relaxations.cost import static_seconds

_MAX_PERIOD_STATES, _MAX_BYTES = 10**9, 2 * 10**9


class Dp(Policy):
    """Take the action with the best reward plus V_{t+1}(the stock after it).

    With few traces many actions tie, and how they are told apart decides whether regret grows.
    """

    remembers = False

    def __init__(self, context: PolicyContext, ties: str) -> None:
        self.problem, self.streams = context.problem, context.streams
        self.values = ValueTable(context.problem, context.history, context.episodes)
        self.rabbi = Rabbi(context) if ties == "scores" else None

    def decide(self, requests: Requests) -> Decision:
        margins = against_zero(self.problem.reward[requests.options] - self.values.loss(requests))
        tied = leaders(requests, margins, 1e-9 * self.problem.max_reward)
        count = tied.sum(axis=1)
        if self.rabbi is None:
            drawn = (self.streams[requests.episode].at(requests.number) * count).astype(np.int64)
            action = (tied.cumsum(axis=1) > drawn[:, None]).argmax(axis=1)
        else:
            action = tied.argmax(axis=1)
            if (torn := count > 1).any():
                scores, demand = self.rabbi.scores(asked := requests.only(torn))
                scores[~tied[torn]] = -np.inf
                action[torn] = highest(asked, self.problem, scores, tie(demand)).choice
        return Decision(np.where(action == requests.options.shape[1], REJECT, action), margins)


class DpSpec(PolicySpec):
    """The exact dynamic program. `ties` go to RABBI's highest score, or are drawn evenly."""

    kind: Literal["dp"]
    ties: Literal["scores", "random"] = "scores"

    def start(self, context: PolicyContext) -> Policy:
        return Dp(context, self.ties)

    def skip_reason(self, size: CellSize) -> str | None:
        if reason := common_skip_reason(size.problem, durations=False, integral=True):
            return reason
        if size.crowded:
            return "it needs at most one request in a period"
        entries = size.problem.horizon * math.prod(state_shape(size.problem))
        if entries > _MAX_PERIOD_STATES:
            return (
                f"its table would have about 1e{math.log10(entries):.0f} period-states (limit 1e9)"
            )
        if (needed := self.cost(size).bytes) > _MAX_BYTES:
            return f"its table would take {needed / 1e9:.1f} GB (limit 2 GB)"
        return None

    def cost(self, size: CellSize) -> Cost:
        problem, states = size.problem, math.prod(state_shape(size.problem))
        solves = size.requests * static_seconds(problem, size.solver)
        table = 0 if size.exact else 1e-9 * states * (problem.horizon + size.cells)
        return Cost(solves + table, 8 * states * (2 * math.isqrt(problem.horizon) + 4))

"""The algorithm for an unknown distribution of Devanur, Jain, Sivan and Wilkens (2019)."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
    served,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.support.fields import Number

#: The last stage is the horizon's second half, and the one before is its second quarter. Where
#: requests come more than this many times as fast in the last, the estimate is useless.
_MOST_GROWTH = 3


class Djsw(Policy):
    """Watch the first εT periods, then play stages that double in length.

    Each stage estimates the optimum Z from the one before, and keeps a potential φ_i for each
    resource and φ_0 for the reward. It takes the action that minimises Σ a_oi·φ_i − r_o·φ_0.

    With history, the trace and the episode make one run of 2T periods and capacity 2C. The last
    stage is then exactly the episode, so the trace matters only by the requests that it shows.
    """

    def __init__(self, context: PolicyContext, epsilon: float, with_history: bool) -> None:
        self.problem = problem = context.problem
        self.lp = StaticLP(problem, context.solver)
        self.shift = problem.horizon * with_history
        self.horizon = problem.horizon + self.shift
        self.capacity = problem.capacity * (1 + with_history)
        levels = max(1, round(-math.log2(epsilon)))
        self.delta = 2.0**-levels / levels
        self.per_unit = np.divide(1, self.capacity, where=self.capacity > 0, out=0 * self.capacity)
        self.gamma = float((problem.max_amount * self.per_unit).max()) or 1.0
        # Stage 0 is the one that only watches. An empty stage leaves no edge.
        self.edges = np.array(sorted({0, *(self.horizon >> s for s in range(levels + 1))}))

        episodes, d = context.episodes, len(self.capacity)
        self.counts = np.zeros((episodes, len(self.edges), len(problem.types)))
        self.stage = np.zeros(episodes, np.int64)
        self.alpha, self.beta, self.target = np.zeros((3, episodes))
        self.used, self.earned = np.zeros((episodes, d)), np.zeros(episodes)
        for episode in range(episodes if with_history else 0):
            for periods, types in context.history.traces(episode)[:1]:
                np.add.at(self.counts[episode], (self._stage_of(periods), types), 1)

    def decide(self, requests: Requests) -> Decision:
        stage = self._stage_of(requests.period + self.shift)
        if (new := stage != self.stage[requests.episode]).any():
            self._begin(requests.episode[new], stage[new])
        choice, scores = (
            np.full(len(requests), REJECT),
            np.zeros((len(requests), requests.fits.shape[1] + 1)),
        )
        if (playing := self.target[requests.episode] > 0).any():
            requests = requests if playing.all() else requests.only(playing)
            cost = self.problem.cost(
                requests.options, self._prices(requests.episode, requests.period)
            )
            decision = best_margin(
                requests, self.problem, self.problem.reward[requests.options] - cost
            )
            choice[playing], scores[playing] = decision.choice, decision.scores
        return Decision(choice, scores)

    def observe(self, requests: Requests, choice: Ints) -> None:
        self.counts[requests.episode, self.stage[requests.episode], requests.type] += 1
        episode, option = served(requests, choice)
        self.used[episode[:, None], self.problem.resource_index[option]] += self.problem.amounts[
            option
        ]
        self.earned[episode] += self.problem.reward[option]

    def _stage_of(self, period: Ints) -> Ints:
        return np.searchsorted(self.edges, period, side="right") - 1

    def _alpha(self, length: Ints) -> Floats:
        spread = 4 * self.gamma * self.horizon * math.log(2 * len(self.capacity) / self.delta)
        return np.minimum(0.5, np.sqrt(spread / length))

    def _begin(self, episode: Ints, stage: Ints) -> None:
        before, length = np.diff(self.edges)[[stage - 1, stage]]
        stock = self.capacity * (before / self.horizon)[:, None]
        seen = self.lp.value(stock, self.counts[episode, stage - 1], episode)
        target = self.horizon / before * seen / (1 + self._alpha(before))
        spread = 2 * self.problem.max_reward * self.horizon * math.log(2 / self.delta)
        self.beta[episode] = np.minimum(0.5, np.sqrt(spread / np.maximum(length * target, 1e-150)))
        self.stage[episode], self.alpha[episode] = stage, self._alpha(length)
        self.target[episode], self.used[episode], self.earned[episode] = target, 0, 0

    def _prices(self, episode: Ints, period: Ints) -> Floats:
        """φ_i/φ_0, in closed form from the stage's use and reward so far, through logarithms."""
        alpha, beta, stage = self.alpha[episode], self.beta[episode], self.stage[episode]
        w, gamma, horizon = self.problem.max_reward, self.gamma, self.horizon
        length = self.edges[stage + 1] - self.edges[stage]
        left = self.edges[stage + 1] - (period + self.shift) - 1
        pace = self.target[episode] / (w * horizon)
        log_reward = (
            np.log(beta / w)
            + left * np.log1p(-np.minimum(beta * pace, 1 - 1e-9))
            + (self.earned[episode] / w - (1 - beta) * length * pace) * np.log1p(-beta)
        )
        log_common = np.log(alpha / gamma) + left * np.log1p(alpha / (gamma * horizon))
        excess = self.used[episode] * self.per_unit - ((1 + alpha) * length / horizon)[:, None]
        log_ratio = (log_common - log_reward)[:, None] + excess / gamma * np.log1p(alpha)[:, None]
        return np.exp(np.minimum(log_ratio, 400)) * self.per_unit


class DjswSpec(PolicySpec):
    """The worst-case baseline. `epsilon` is taken to the nearest power of two."""

    kind: Literal["djsw"]
    epsilon: Annotated[Number, Field(gt=0, le=0.5)] = 0.125
    history: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Djsw(context, self.epsilon, self.history)

    def traces_used(self, traces: float) -> float:
        return int(self.history)

    def skip_reason(self, size: CellSize) -> str | None:
        return common_skip_reason(size.problem, durations=False)

    def caveat(self, size: CellSize) -> str | None:
        if self.history or not size.quarters:
            return None
        before, last = size.quarters[1], sum(size.quarters[2:])
        if last / 2 <= _MOST_GROWTH * before:
            return None
        return (
            f"it plans each stage from the one before, but {last:.0%} of this log's requests come "
            f"in the last stage and {before:.0%} in the one before; with `history: true` it plans "
            "from a trace"
        )

    def cost(self, size: CellSize) -> Cost:
        problem = size.problem
        return Cost(8 * static_seconds(problem, size.solver), 200 * len(problem.types))

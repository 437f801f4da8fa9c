"""The algorithm for an unknown distribution of Devanur, Jain, Sivan and Wilkens (2019)."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.known_bounds import KnownBounds
from rabbi_cli.policies.limits import CellSize, Memory, unsupported
from rabbi_cli.policies.scores import best_margin
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.arrays import Floats, Ints, widened
from rabbi_cli.support.fields import Number
from rabbi_cli.support.tolerances import ROUNDING, TINY

#: The last stage is the second half of the horizon, and the stage before is the second quarter. If
#: requests arrive more than this many times as fast in the last stage, the estimate is useless.
_MAX_GROWTH = 3
#: The cap on an exponent, which keeps prices finite.
_MAX_EXPONENT = 400


class Djsw(Policy):
    """Observe the first εT periods, then run stages that double in length. In each stage:

    1. Estimate the optimum Z from the requests of the previous stage.
    2. Keep a potential φ_i for each resource, and φ_0 for the reward.
    3. At each request, take the action that minimises Σ a_oi·φ_i − r_o·φ_0.

    With history, the trace and the episode form one run of 2T periods with capacity 2C. The last
    stage is then exactly the episode, so only the trace's requests matter, not the decisions on
    them.
    """

    def __init__(self, context: PolicyContext, epsilon: float, with_history: bool) -> None:
        self.context, problem, batch_size = context, context.problem, context.batch_size
        self.known = KnownBounds(problem, context.history, batch_size)
        self.shift = problem.horizon * with_history
        self.horizon = problem.horizon + self.shift
        self.capacity = problem.capacity * (1 + with_history)
        self.per_unit = np.divide(1, self.capacity, where=self.capacity > 0, out=0 * self.capacity)
        levels = max(1, round(-math.log2(epsilon)))
        self.delta = 2.0**-levels / levels
        # Stage 0 only observes. Empty stages are dropped.
        self.edges = np.array(sorted({0, *(self.horizon >> s for s in range(levels + 1))}))

        self.counts = np.zeros((batch_size, len(self.edges), len(problem.types)))
        self.stage = np.zeros(batch_size, np.int64)
        self.alpha, self.beta, self.gamma, self.w, self.target = np.zeros((5, batch_size))
        self.used, self.earned = np.zeros((batch_size, len(self.capacity))), np.zeros(batch_size)
        for index in range(batch_size if with_history else 0):
            for periods, types in context.history.traces(index)[:1]:
                np.add.at(self.counts[index], (self._stage_of(periods), types), 1)

    def decide(self, requests: Requests) -> Decision:
        problem, stage = self.context.problem, self._stage_of(requests.period + self.shift)
        if (new := stage != self.stage[requests.batch_index]).any():
            self._begin(requests.batch_index[new], stage[new])
        actions = np.full(len(requests), REJECT)
        scores = np.zeros((len(requests), requests.feasible.shape[1] + 1))
        if (active := self.target[requests.batch_index] > 0).any():
            requests = requests if active.all() else requests.subset(active)
            cost = requests.priced_uses(self._prices(requests.batch_index, requests.period))
            decision = best_margin(problem, requests, problem.reward[requests.options] - cost)
            actions[active], scores[active] = decision.actions, decision.scores
        return Decision(actions, scores)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        problem, index = self.context.problem, requests.batch_index
        self.known.observe(problem, requests)
        self.counts[index, self.stage[index], requests.type] += not outcome.cancelled
        self.used[index[:, None], outcome.resource_index] += outcome.amounts
        reward = problem.reward[chosen(requests.options, outcome.action)] * outcome.served
        self.earned[index] += -reward if outcome.cancelled else reward

    def add_types(self, context: PolicyContext) -> bool:
        self.context, self.counts = context, widened(self.counts, len(context.problem.types))
        return True

    def _stage_of(self, period: Ints) -> Ints:
        return np.searchsorted(self.edges, period, side="right") - 1

    def _begin(self, index: Ints, stage: Ints) -> None:
        before, length = np.diff(self.edges)[[stage - 1, stage]]
        w, gamma = self.known.reward(index), (self.known.amount(index) * self.per_unit).max(axis=1)
        gamma[gamma == 0] = 1
        spread = (
            4 * gamma * self.horizon * np.log(2 * self.known.resource_count(index) / self.delta)
        )
        alpha_before, alpha = np.minimum(0.5, np.sqrt(spread / np.array([before, length])))

        stock = self.capacity * (before / self.horizon)[:, None]
        value = self.context.solve(stock, self.counts[index, stage - 1], index).value
        target = self.horizon / before * value / (1 + alpha_before)
        spread = 2 * w * self.horizon * math.log(2 / self.delta)
        self.beta[index] = np.minimum(0.5, np.sqrt(spread / np.maximum(length * target, TINY)))
        self.alpha[index], self.gamma[index], self.w[index] = alpha, gamma, w
        self.stage[index], self.target[index] = stage, target
        self.used[index], self.earned[index] = 0, 0

    def _prices(self, index: Ints, period: Ints) -> Floats:
        """Return φ_i/φ_0 in closed form, from the stage's use and reward so far, via logarithms."""
        alpha, beta, gamma = self.alpha[index], self.beta[index], self.gamma[index]
        w, stage, horizon = self.w[index], self.stage[index], self.horizon
        length = self.edges[stage + 1] - self.edges[stage]
        left = self.edges[stage + 1] - (period + self.shift) - 1
        pace = self.target[index] / (w * horizon)
        log_reward = (
            np.log(beta / w)
            + left * np.log1p(-np.minimum(beta * pace, 1 - ROUNDING))
            + (self.earned[index] / w - (1 - beta) * length * pace) * np.log1p(-beta)
        )
        log_common = np.log(alpha / gamma) + left * np.log1p(alpha / (gamma * horizon))
        excess = self.used[index] * self.per_unit - ((1 + alpha) * length / horizon)[:, None]
        growth = excess / gamma[:, None] * np.log1p(alpha)[:, None]
        log_ratio = (log_common - log_reward)[:, None] + growth
        return np.exp(np.minimum(log_ratio, _MAX_EXPONENT)) * self.per_unit


class DjswSpec(PolicySpec):
    """The baseline with a worst-case guarantee. `epsilon` is rounded to a power of two."""

    kind: Literal["djsw"]
    epsilon: Annotated[Number, Field(gt=0, le=0.5)] = 0.125
    history: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Djsw(context, self.epsilon, self.history)

    def traces_used(self, traces: float) -> float:
        return int(self.history)

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(
            size.problem, durations=False, needs_fixed_values=True, needs_falling_stock=True
        )

    def caveat(self, size: CellSize) -> str | None:
        if self.history or not size.quarters:
            return None
        before, last = size.quarters[1], sum(size.quarters[2:])
        if last / 2 <= _MAX_GROWTH * before:
            return None
        return (
            f"it plans each stage from the one before, but {last:.0%} of this log's requests "
            f"arrive in the last stage and {before:.0%} in the one before; set `history: true` to "
            "plan from a trace"
        )

    def memory(self, size: CellSize) -> Memory:
        return Memory(200 * len(size.problem.types))

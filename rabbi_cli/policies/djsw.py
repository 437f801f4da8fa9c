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
#: The cap on α and β. In a short stage their formulas exceed 1, where the potentials are undefined.
_MAX_ALLOWED_ERROR = 0.5
#: The memory for each type's counts and for its columns of the LP.
_BYTES_PER_TYPE = 200


class _Stage:
    """Each episode's current stage, in the paper's symbols. Every array has a row per episode."""

    def __init__(self, batch_size: int, resources: int) -> None:
        self.number = np.zeros(batch_size, np.int64)
        #: Z: a cautious estimate of the whole run's optimum. While it is 0, nothing is served.
        self.target = np.zeros(batch_size)
        #: The relative errors that are allowed in the use of stock, and in the reward.
        self.alpha = np.zeros(batch_size)
        self.beta = np.zeros(batch_size)
        #: The largest share of a capacity that one option takes, and the largest reward.
        self.gamma = np.zeros(batch_size)
        self.w = np.zeros(batch_size)
        #: What the stage has used and earned so far.
        self.used = np.zeros((batch_size, resources))
        self.earned = np.zeros(batch_size)


class Djsw(Policy):
    """Observe the first εT periods, then run stages that double in length. In each stage:

    1. Estimate the optimum Z from the requests of the previous stage.
    2. Keep a potential φ_i for each resource, and φ_0 for the reward.
    3. At each request, take the action that minimises Σ a_oi·φ_i − r_o·φ_0.

    With history, the trace and the episode form one run of 2T periods with capacity 2C. The last
    stage is then exactly the episode, so only the trace's requests matter, not the decisions on
    them.
    """

    ignores_padding = True

    def __init__(self, context: PolicyContext, epsilon: float, with_history: bool) -> None:
        problem = context.problem
        self.context = context
        self.known = KnownBounds(problem, context.history, context.batch_size)

        episodes_in_run = 2 if with_history else 1
        self.horizon = episodes_in_run * problem.horizon
        self.capacity = episodes_in_run * problem.capacity
        #: The period of the run in which the episode begins.
        self.episode_start = self.horizon - problem.horizon
        #: [d] the share of the capacity that one unit is, or 0 if there is no capacity.
        self.unit_share = np.zeros_like(self.capacity)
        np.divide(1, self.capacity, where=self.capacity > 0, out=self.unit_share)

        doublings = max(1, round(-math.log2(epsilon)))
        #: δ: the probability with which a stage may miss its target.
        self.delta = 2.0**-doublings / doublings
        #: The period in which each stage begins. Stage 0 only observes. Empty stages are dropped.
        halved_horizons = {self.horizon // 2**times for times in range(doublings + 1)}
        self.edges = np.array(sorted({0, *halved_horizons}))

        self.stage = _Stage(context.batch_size, len(self.capacity))
        #: [batch size, stages, n] the requests of each type in each stage.
        self.counts = np.zeros((context.batch_size, len(self.edges), len(problem.types)))
        if with_history:
            self._count_first_traces()

    def decide(self, requests: Requests) -> Decision:
        number = self._stage_of(requests.period + self.episode_start)
        is_new = number != self.stage.number[requests.batch_index]
        if is_new.any():
            self._begin(requests.batch_index[is_new], number[is_new])

        actions = np.full(len(requests), REJECT)
        scores = np.zeros((len(requests), requests.feasible.shape[1] + 1))
        has_target = self.stage.target[requests.batch_index] > 0
        if has_target.any():
            deciding = requests if has_target.all() else requests.subset(has_target)
            decision = self._by_potentials(deciding)
            actions[has_target] = decision.actions
            scores[has_target] = decision.scores
        return Decision(actions, scores)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        problem = self.context.problem
        index = requests.batch_index
        self.known.observe(problem, requests)
        self.stage.used[index[:, None], outcome.resource_index] += outcome.amounts
        option = chosen(requests.options, outcome.action)
        reward = np.where(outcome.served, problem.reward[option], 0)
        if outcome.cancelled:
            self.stage.earned[index] -= reward
        else:
            self.stage.earned[index] += reward
            self.counts[index, self.stage.number[index], requests.type] += 1

    def add_types(self, context: PolicyContext) -> bool:
        self.context = context
        self.counts = widened(self.counts, len(context.problem.types))
        return True

    def _count_first_traces(self) -> None:
        for index in range(self.context.batch_size):
            traces = self.context.history.traces(index)
            if traces:
                periods, types = traces[0]
                np.add.at(self.counts[index], (self._stage_of(periods), types), 1)

    def _stage_of(self, period: Ints) -> Ints:
        return np.searchsorted(self.edges, period, side="right") - 1

    def _begin(self, index: Ints, number: Ints) -> None:
        """Step 1: set a stage's target and allowed errors, from the stage before it."""
        lengths = np.diff(self.edges)
        length = lengths[number]
        previous_length = lengths[number - 1]
        w = self.known.reward(index)
        gamma = (self.known.amount(index) * self.unit_share).max(axis=1)
        gamma[gamma == 0] = 1

        # By a Chernoff bound, the relative error over L periods is at most √(spread / L).
        resources = self.known.resource_count(index)
        use_spread = 4 * gamma * self.horizon * np.log(2 * resources / self.delta)
        reward_spread = 2 * w * self.horizon * math.log(2 / self.delta)

        previous_stock = self.capacity * (previous_length / self.horizon)[:, None]
        previous_demand = self.counts[index, number - 1]
        previous_optimum = self.context.solve(previous_stock, previous_demand, index).value
        previous_alpha = _allowed_error(use_spread, previous_length)
        target = self.horizon / previous_length * previous_optimum / (1 + previous_alpha)

        stage = self.stage
        stage.number[index] = number
        stage.target[index] = target
        stage.alpha[index] = _allowed_error(use_spread, length)
        stage.beta[index] = _allowed_error(reward_spread, np.maximum(length * target, TINY))
        stage.gamma[index] = gamma
        stage.w[index] = w
        stage.used[index] = 0
        stage.earned[index] = 0

    def _by_potentials(self, requests: Requests) -> Decision:
        """Step 3. Dividing by φ_0 turns it into a comparison with the prices φ_i/φ_0."""
        problem = self.context.problem
        prices = self._prices(requests.batch_index, requests.period + self.episode_start)
        margins = problem.reward[requests.options] - requests.priced_uses(prices)
        return best_margin(problem, requests, margins)

    def _prices(self, index: Ints, period: Ints) -> Floats:
        """Step 2: return φ_i/φ_0 [B, d] in closed form. Logarithms keep the powers finite."""
        stage = self.stage
        horizon = self.horizon
        alpha = stage.alpha[index]
        beta = stage.beta[index]
        gamma = stage.gamma[index]
        w = stage.w[index]
        number = stage.number[index]
        length = self.edges[number + 1] - self.edges[number]
        periods_left = self.edges[number + 1] - period - 1

        # φ_0 falls by the factor 1 − β for each w that is earned beyond the stage's goal.
        pace = stage.target[index] / (w * horizon)
        surplus = stage.earned[index] / w - (1 - beta) * length * pace
        reward_to_come = periods_left * np.log1p(-np.minimum(beta * pace, 1 - ROUNDING))
        log_reward_potential = np.log(beta / w) + reward_to_come + surplus * np.log1p(-beta)

        # φ_i grows by the factor 1 + α for each share γ that is used beyond the stage's allowance.
        allowance = (1 + alpha) * length / horizon
        excess = stage.used[index] * self.unit_share - allowance[:, None]
        log_growth = excess / gamma[:, None] * np.log1p(alpha)[:, None]
        use_to_come = periods_left * np.log1p(alpha / (gamma * horizon))
        log_potential_at_allowance = np.log(alpha / gamma) + use_to_come

        log_ratio = (log_potential_at_allowance - log_reward_potential)[:, None] + log_growth
        return np.exp(np.minimum(log_ratio, _MAX_EXPONENT)) * self.unit_share


def _allowed_error(spread: Floats, size: Floats | Ints) -> Floats:
    return np.minimum(_MAX_ALLOWED_ERROR, np.sqrt(spread / size))


class DjswSpec(PolicySpec):
    """The baseline with a worst-case guarantee. `epsilon` is rounded to a power of two."""

    kind: Literal["djsw"]
    epsilon: Annotated[Number, Field(gt=0, le=0.5)] = 0.125
    history: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Djsw(context, self.epsilon, self.history)

    def traces_used(self, traces: float) -> float:
        return min(traces, 1) if self.history else 0

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(
            size.problem, durations=False, needs_fixed_values=True, needs_falling_stock=True
        )

    def caveat(self, size: CellSize) -> str | None:
        if self.history or not size.quarters:
            return None
        before = size.quarters[1]
        last = sum(size.quarters[2:])
        last_per_quarter = last / 2
        if last_per_quarter <= _MAX_GROWTH * before:
            return None
        return (
            f"it plans each stage from the one before, but {last:.0%} of this log's requests "
            f"arrive in the last stage and {before:.0%} in the one before; set `history: true` to "
            "plan from a trace"
        )

    def memory(self, size: CellSize) -> Memory:
        return Memory(_BYTES_PER_TYPE * len(size.problem.types))

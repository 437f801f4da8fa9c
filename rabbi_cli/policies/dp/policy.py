"""The dynamic program on the history's demand (Banerjee, Gurvich, Vera, section 2.1)."""

import math
from decimal import Decimal
from typing import Literal

import numpy as np

from rabbi_cli.model.requests import REJECT, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.dp.value_table import ValueTable, state_shape
from rabbi_cli.policies.limits import CellSize, Memory, sample_lp_bytes, unsupported
from rabbi_cli.policies.rabbi import Rabbi
from rabbi_cli.policies.scores import (
    best_actions,
    best_margin,
    highest_score,
    margin_scores,
    margin_tolerance,
    planning_rewards,
)
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.solvers.offers.assortments import search_terms
from rabbi_cli.support.arrays import Floats

#: The maximum periods × states (this many take a few seconds), and the maximum bytes per episode.
_MAX_PERIOD_STATES, _MAX_BYTES = 10**9, 2 * 10**9
#: The maximum periods × states × terms per state, for per-request rewards or for offers.
_MAX_TERMS = 10**10


class Dp(Policy):
    """Take the action that maximises its expected reward plus V_{t+1}(the stock after it).

    With few traces many actions tie, and the tie-breaking rule determines whether regret grows. If
    sales are random, V is smoother and ties are rare.
    """

    stateless = True

    def __init__(self, context: PolicyContext, ties: str) -> None:
        self.context = context
        self.values = ValueTable(context.problem, context.history, context.batch_size)
        self.rabbi = Rabbi(context) if ties == "scores" else None

    def decide(self, requests: Requests) -> Decision:
        problem = self.context.problem
        margins: Floats = planning_rewards(problem, requests) - self.values.loss(requests)
        if problem.dynamics.customers:
            return best_margin(problem, requests, margins)
        margins = margin_scores(margins)
        tied = best_actions(requests, margins, margin_tolerance(problem, requests))
        count = tied.sum(axis=1)
        if self.rabbi is None:
            drawn = (self.context.uniform(requests) * count).astype(np.int64)
            action = (tied.cumsum(axis=1) > drawn[:, None]).argmax(axis=1)
        else:
            action = tied.argmax(axis=1)
            if (several := count > 1).any():
                plan, scores, tolerance = self.rabbi.scores(requests.subset(several))
                scores[~tied[several]] = -np.inf
                action[several] = highest_score(plan, scores, tolerance).actions
        return Decision(np.where(action == requests.options.shape[1], REJECT, action), margins)


class DpSpec(PolicySpec):
    """The exact dynamic program. `ties` are broken by RABBI's scores, or uniformly at random."""

    kind: Literal["dp"]
    ties: Literal["scores", "random"] = "scores"

    def start(self, context: PolicyContext) -> Policy:
        return Dp(context, self.ties)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if size.problem.dynamics.customers:
            return {"ties": "of two offers that tie, the one that is likelier to sell always wins"}
        return {}

    def skip_reason(self, size: CellSize) -> str | None:
        if reason := unsupported(
            size.problem, offers=True, durations=False, integral=True, needs_falling_stock=True
        ):
            return reason
        if size.multiple_per_period:
            return "it needs at most one request in a period"
        count = size.problem.horizon * math.prod(state_shape(size.problem))
        if count > _MAX_PERIOD_STATES:
            return (
                f"its table would have {Decimal(count):,.10g} (period, state) pairs, over the "
                f"limit of {_MAX_PERIOD_STATES:,}"
            )
        if size.problem.has_option.shape[1] > 1 and count * size.sample_size > _MAX_TERMS:
            return "averaging over the per-request rewards of several options would take too long"
        if customers := size.problem.dynamics.customers:
            types = max(1, size.demand_entries / size.problem.horizon)
            if count * types * search_terms(customers) > _MAX_TERMS:
                return "finding the best offer in each of its states would take too long"
        if (needed := self.memory(size).per_episode) > _MAX_BYTES:
            return (
                f"its table would take {needed / 1e9:.1f} GB, over the limit of "
                f"{_MAX_BYTES / 1e9:g} GB"
            )
        return None

    def memory(self, size: CellSize) -> Memory:
        states = math.prod(state_shape(size.problem))
        return Memory(
            8 * states * (2 * math.isqrt(size.problem.horizon) + 4) + sample_lp_bytes(size)
        )

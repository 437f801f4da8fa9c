"""The dynamic program on the history's demand (Banerjee, Gurvich, Vera, section 2.1)."""

import math
from decimal import Decimal
from typing import Literal

from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.dp.states import state_shape
from rabbi_cli.policies.dp.value_table import ValueTable, recursion_for, table_bytes
from rabbi_cli.policies.limits import CellSize, Memory, sample_lp_bytes, unsupported
from rabbi_cli.policies.rabbi import Rabbi
from rabbi_cli.policies.scores import planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.policies.ties import AtRandom, ByRabbisScores, ForSelling, TieRule

#: The maximum periods × states. This many take a few seconds.
_MAX_PERIOD_STATES = 10**9
#: The maximum bytes for one episode.
_MAX_BYTES = 2 * 10**9


class Dp(Policy):
    """At each request:

    1. Compute each option's margin r_o − [V_{t+1}(S) − V_{t+1}(S − a_o)].
    2. Take the feasible action with the largest expected margin. That of rejecting is 0.

    With few traces many actions tie, and the tie-breaking rule determines whether regret grows. If
    sales are random, V is smoother and ties are rare.
    """

    stateless = True

    def __init__(self, context: PolicyContext, tie_rule: TieRule) -> None:
        self.context = context
        self.values = ValueTable(context.problem, context.history, context.batch_size)
        self.tie_rule = tie_rule

    def decide(self, requests: Requests) -> Decision:
        margins = planning_rewards(self.context.problem, requests) - self.values.loss(requests)
        return self.tie_rule.best_action(requests, margins)


class DpSpec(PolicySpec):
    """The exact dynamic program. `ties` are broken by RABBI's scores, or uniformly at random."""

    kind: Literal["dp"]
    ties: Literal["scores", "random"] = "scores"

    def start(self, context: PolicyContext) -> Policy:
        return Dp(context, self._tie_rule(context))

    def _tie_rule(self, context: PolicyContext) -> TieRule:
        if context.problem.dynamics.customers:
            return ForSelling(context)
        if self.ties == "random":
            return AtRandom(context)
        return ByRabbisScores(Rabbi(context))

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if size.problem.dynamics.customers:
            return {"ties": "of two offers that tie, the one that is likelier to sell always wins"}
        return {}

    def skip_reason(self, size: CellSize) -> str | None:
        reason = unsupported(
            size.problem, offers=True, durations=False, integral=True, needs_falling_stock=True
        )
        if reason:
            return reason
        if size.multiple_per_period:
            return "it needs at most one request in a period"
        return _too_slow(size) or self._too_large(size)

    def _too_large(self, size: CellSize) -> str | None:
        needed = self.memory(size).per_episode
        if needed > _MAX_BYTES:
            return (
                f"its table would take {needed / 1e9:.1f} GB, over the limit of "
                f"{_MAX_BYTES / 1e9:g} GB"
            )
        return None

    def memory(self, size: CellSize) -> Memory:
        return Memory(table_bytes(size.problem) + sample_lp_bytes(size))


def _too_slow(size: CellSize) -> str | None:
    period_states = size.problem.horizon * math.prod(state_shape(size.problem))
    if period_states > _MAX_PERIOD_STATES:
        # The number may be too large for a float.
        return (
            f"its table would have {Decimal(period_states):,.10g} (period, state) pairs, over the "
            f"limit of {_MAX_PERIOD_STATES:,}"
        )
    return recursion_for(size.problem).skip_reason(size, period_states)

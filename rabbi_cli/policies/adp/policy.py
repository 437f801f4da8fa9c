"""Linear value functions for reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rabbi_cli.model.distributions import FIXED
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.adp.unit_values import (
    UnitValues,
    duration_distributions,
    table_skip_reason,
    unit_table_entries,
)
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import FLOAT_BYTES, CellSize, Memory, unsupported
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import Amount


@dataclass(frozen=True)
class AdpParams:
    """The constants of `adp`."""

    #: θ: the factor by which the value of a free unit is scaled.
    theta: float
    #: With per-request values, a model's expected demand is represented by this many sampled
    #: requests for each expected request.
    samples_per_request: int = 64


class Adp(Policy):
    """At each request:

    1. Compute each option's gain g_o = r_o − Σ_i a_oi·[v_i(t+1) − v_i(t+l_o)].
    2. Take the feasible option with the largest gain, or reject if that gain is below 0.

    v_i(t) is the value of a free unit of resource i from period t on. If the duration l_o is
    hidden, v_i(t+l_o) is replaced by its expectation.
    """

    stateless = True

    def __init__(self, context: PolicyContext, params: AdpParams) -> None:
        self.problem = context.problem
        self.distribution = duration_distributions(context.problem)
        #: The index of each episode's table. With a model's expected demand, all share one.
        self.table = np.arange(context.batch_size)
        if context.history.exact:
            self.table[:] = 0
        tables = [_unit_values(context, index, params) for index in range(self.table.max() + 1)]
        #: The parts of `UnitValues`, with a first axis for the table.
        self.free = np.array([values.free for values in tables])
        self.taken = np.array([values.taken for values in tables])

    def decide(self, requests: Requests) -> Decision:
        table = self.table[requests.batch_index, None, None]
        period = requests.period[:, None, None]
        if_kept = self.free[table, period + 1, requests.resource_index]
        forgone = requests.amounts * (if_kept - self._value_on_return(requests, table, period))
        gains = planning_rewards(self.problem, requests) - forgone.sum(axis=2)
        return best_margin(self.problem, requests, gains)

    def _value_on_return(self, requests: Requests, table: Ints, period: Ints) -> Floats:
        """[B, p, q] v_i(t+l_o) for each resource that each option takes."""
        if requests.durations is not None:
            return self._value_after(requests.durations, requests, table, period)
        fixed = self._value_after(self.problem.duration[requests.options], requests, table, period)
        distribution = self.distribution[requests.options, None]
        expected = self.taken[table, distribution, period, requests.resource_index]
        return np.where(distribution == FIXED, fixed, expected)

    def _value_after(
        self, durations: Ints, requests: Requests, table: Ints, period: Ints
    ) -> Floats:
        """[B, p, q] v_i(t+l_o), given the durations l_o [B, p]."""
        back = np.minimum(period + durations[:, :, None], self.problem.horizon)
        return self.free[table, back, requests.resource_index]


def _unit_values(context: PolicyContext, batch_index: int, params: AdpParams) -> UnitValues:
    """Compute the values on an episode's history, or on its sample if requests have own values."""
    from rabbi_cli.policies.adp.recursion import unit_values

    if context.problem.has_own_values:
        sample = context.history.sample(batch_index)
        demand = sample.demand(params.samples_per_request)
        return unit_values(sample.problem, demand, params.theta)
    return unit_values(context.problem, context.history.demand(batch_index), params.theta)


class AdpSpec(PolicySpec):
    """The paper's baseline for reusable stock. `theta` scales the value of a free unit."""

    kind: Literal["adp"]
    theta: Amount = 1.0

    def start(self, context: PolicyContext) -> Policy:
        return Adp(context, AdpParams(self.theta))

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, durations=True) or table_skip_reason(size.problem)

    def memory(self, size: CellSize) -> Memory:
        # Stacking the tables makes a second copy of each.
        table = 2 * FLOAT_BYTES * unit_table_entries(size.problem)
        return Memory(per_batch=table) if size.exact else Memory(table)

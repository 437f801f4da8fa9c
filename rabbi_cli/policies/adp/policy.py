"""Linear value functions for reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

from typing import Literal

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.distributions import FIXED
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.adp.unit_values import (
    ADP_ENTRIES_PER_REQUEST,
    hidden_index,
    table_skip_reason,
    unit_table_entries,
    unit_values,
)
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.kernel_arguments import UnitValues
from rabbi_cli.policies.limits import CellSize, Memory, unsupported
from rabbi_cli.policies.scores import best_margin, planning_rewards
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.fields import Amount


class Adp(Policy):
    """At each request:

    1. Compute each option's gain g_o = r_o − Σ_i a_oi·[v_i(t+1) − v_i(t+l_o)].
    2. Take the feasible option with the largest gain, or reject if that gain is below 0.

    v_i(t) is the value of a free unit of resource i from period t on. If the duration l_o is
    hidden, v_i(t+l_o) is replaced by its expectation.
    """

    stateless = True

    def __init__(self, context: PolicyContext, theta: float) -> None:
        self.problem, history = context.problem, context.history
        #: The index of each episode's value table. With a model's expected demand, all share one.
        self.table = np.arange(context.batch_size) * (not history.exact)
        tables = [self._values(history, index, theta) for index in range(self.table[-1] + 1)]
        self.values = np.array([[units.free, *units.taken] for units in tables])
        self.hidden = hidden_index(self.problem)

    def decide(self, requests: Requests) -> Decision:
        problem, resource = self.problem, requests.resource_index
        table, period = self.table[requests.batch_index, None, None], requests.period[:, None, None]
        durations, hidden = requests.durations, self.hidden[requests.options][:, :, None]
        durations = problem.duration[requests.options] if durations is None else durations
        back = np.minimum(period + durations[:, :, None] * (hidden == FIXED), problem.horizon)
        later = self.values[table, hidden - FIXED, back, resource]
        forgone = requests.amounts * (self.values[table, 0, period + 1, resource] - later)
        gains = planning_rewards(problem, requests) - forgone.sum(axis=2)
        return best_margin(problem, requests, gains)

    def _values(self, history: History, batch_index: int, theta: float) -> UnitValues:
        if not any(self.problem.own_values):
            return unit_values(self.problem, history.demand(batch_index), theta)
        sample = history.sample(batch_index)
        return unit_values(sample.problem, sample.demand(ADP_ENTRIES_PER_REQUEST), theta)


class AdpSpec(PolicySpec):
    """The paper's baseline for reusable stock. `theta` scales the value of a free unit."""

    kind: Literal["adp"]
    theta: Amount = 1.0

    def start(self, context: PolicyContext) -> Policy:
        return Adp(context, self.theta)

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, durations=True) or table_skip_reason(size.problem)

    def memory(self, size: CellSize) -> Memory:
        table = 16 * unit_table_entries(size.problem)
        return Memory(per_batch=table) if size.exact else Memory(table)

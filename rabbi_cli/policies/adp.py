"""Linear value functions for reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.scores import (
    best_margin,
)
from rabbi_cli.estimation.unit_values import unit_values
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.spec import Memory, PolicySpec, unsupported
from rabbi_cli.support.fields import Amount


class Adp(Policy):
    """Serve with the largest g_o = r_o − Σ_i a_oi·[v_i(t+1) − v_i(t+l_o)] that fits, if g ≥ 0."""

    stateless = True

    def __init__(self, context: PolicyContext, theta: float) -> None:
        self.problem, history = context.problem, context.history
        #: Each episode's table of values. With a model's expectation, all share one.
        self.table = np.arange(context.batch_size) * (not history.exact)
        demands = map(history.demand, range(self.table[-1] + 1))
        self.values = np.array([unit_values(self.problem, demand, theta) for demand in demands])

    def decide(self, requests: Requests) -> Decision:
        problem, resource = self.problem, requests.resource_index
        table, period = self.table[requests.batch_index, None, None], requests.period[:, None, None]
        back = np.minimum(period + problem.duration[requests.options][:, :, None], problem.horizon)
        forgone = self.values[table, period + 1, resource] - self.values[table, back, resource]
        gains = problem.reward[requests.options] - (requests.amounts * forgone).sum(axis=2)
        return best_margin(problem, requests, gains)


class AdpSpec(PolicySpec):
    """The paper's baseline for reusable stock. `theta` scales the value of a free unit."""

    kind: Literal["adp"]
    theta: Amount = 1.0

    def start(self, context: PolicyContext) -> Policy:
        return Adp(context, self.theta)

    def skip_reason(self, size: CellSize) -> str | None:
        return unsupported(size.problem, durations=True)

    def memory(self, size: CellSize) -> Memory:
        table = 16 * size.problem.horizon * len(size.problem.capacity)
        return Memory(per_batch=table) if size.exact else Memory(table)

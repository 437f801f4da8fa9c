"""Linear value functions for reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.unit_values import unit_values
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
)
from rabbi_cli.support.fields import Amount


class Adp(Policy):
    """Serve with the largest g_o = r_o − Σ_i a_oi·[v_i(t+1) − v_i(t+l_o)] that fits, if g ≥ 0."""

    remembers = False

    def __init__(self, context: PolicyContext, theta: float) -> None:
        self.problem, history = context.problem, context.history
        self.table = np.arange(context.episodes) * (not history.exact)
        demands = map(history.demand, range(self.table[-1] + 1))
        self.values = np.array([unit_values(self.problem, demand, theta) for demand in demands])

    def decide(self, requests: Requests) -> Decision:
        gains = holding_gains(self.problem, self.values, self.table[requests.episode], requests)
        return best_margin(requests, self.problem, gains)


def holding_gains(problem: Problem, values: Floats, table: Ints, requests: Requests) -> Floats:
    """[B, p] g_o(t), from each request's table of unit values."""
    table, period = table[:, None, None], requests.period[:, None, None]
    resource_index = problem.resource_index[requests.options]
    back = np.minimum(period + problem.duration[requests.options][:, :, None], problem.horizon)
    forgone = values[table, period + 1, resource_index] - values[table, back, resource_index]
    return problem.reward[requests.options] - (problem.amounts[requests.options] * forgone).sum(
        axis=2
    )


class AdpSpec(PolicySpec):
    """The paper's baseline for reusable stock. `theta` scales the value of a free unit."""

    kind: Literal["adp"]
    theta: Amount = 1.0

    def start(self, context: PolicyContext) -> Policy:
        return Adp(context, self.theta)

    def skip_reason(self, size: CellSize) -> str | None:
        return common_skip_reason(size.problem, durations=True)

    def cost(self, size: CellSize) -> Cost:
        table = 16 * size.problem.horizon * len(size.problem.capacity)
        return Cost() if size.exact else Cost(5e-5 + 1e-7 * size.cells, table)

"""Linear value functions for reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.history import Demand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import (
    Briefing,
    Cost,
    Outline,
    Policy,
    PolicySpec,
    best_margin,
    unsuited,
)
from rabbi_cli.support.fields import Amount


class Adp(Policy):
    """Serve with the largest g_o = r_o − Σ_i a_oi·[v_i(t+1) − v_i(t+l_o)] that fits, if g ≥ 0."""

    remembers = False

    def __init__(self, briefing: Briefing, theta: float) -> None:
        self.problem, history = briefing.problem, briefing.history
        self.table = np.arange(briefing.episodes) * (not history.exact)
        demands = map(history.demand, range(self.table[-1] + 1))
        self.values = np.array([unit_values(self.problem, demand, theta) for demand in demands])

    def decide(self, step: Step) -> Decision:
        gains = holding_gains(self.problem, self.values, self.table[step.episode], step)
        return best_margin(step, self.problem, gains)


def unit_values(problem: Problem, demand: Demand, theta: float) -> Floats:
    """[T + 1, d] v_i(t) = v_i(t+1) + (θ/C_i)·Σ h_j(t)·g⁺, over the j whose best option uses i."""
    from rabbi_cli.estimation.kernels.reusable import fill_unit_values

    values = np.zeros((problem.horizon + 1, len(problem.capacity)))
    options = (problem.first_option, problem.reward, problem.needs, problem.amounts)
    fill_unit_values(values, theta, *demand, *options, problem.duration, problem.capacity)
    return values


def holding_gains(problem: Problem, values: Floats, table: Ints, step: Step) -> Floats:
    """[B, p] g_o(t), from each request's table of unit values."""
    table, period = table[:, None, None], step.period[:, None, None]
    needs = problem.needs[step.options]
    back = np.minimum(period + problem.duration[step.options][:, :, None], problem.horizon)
    forgone = values[table, period + 1, needs] - values[table, back, needs]
    return problem.reward[step.options] - (problem.amounts[step.options] * forgone).sum(axis=2)


class AdpSpec(PolicySpec):
    """The paper's baseline for reusable stock. `theta` scales the value of a free unit."""

    kind: Literal["adp"]
    theta: Amount = 1.0

    def start(self, briefing: Briefing) -> Policy:
        return Adp(briefing, self.theta)

    def obstacle(self, outline: Outline) -> str | None:
        return unsuited(outline.problem, durations=True)

    def cost(self, outline: Outline) -> Cost:
        table = 16 * outline.problem.horizon * len(outline.problem.capacity)
        return Cost() if outline.exact else Cost(5e-5 + 1e-7 * outline.cells, table)

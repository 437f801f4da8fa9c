"""The time-indexed LP that a policy re-solves when stock comes back."""

from functools import cached_property

import numpy as np

from rabbi_cli.model.arrays import Floats, sums_by
from rabbi_cli.model.demand import Demand, share_left
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import perturbed, power_of_ten
from rabbi_cli.relaxations.planned import Planned
from rabbi_cli.relaxations.program import Program
from rabbi_cli.solvers.choice import ScaledSolver
from rabbi_cli.solvers.protocol import ONE_WARM_START, SolverName
from rabbi_cli.support.tolerances import OPTIMALITY

#: A plan is kept if it meets the new bounds within this share of the largest.
_STILL_FEASIBLE = 1e-10


class TimedLP:
    """One warm model for each episode, with an entry wherever its history has demand."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._models: dict[int, TimedModel] = {}

    def planned(self, requests: Requests, history: History, count_current: bool) -> Planned:
        """For each request, y of its type's options summed over the periods [B, p], and Z [B]."""
        y, total = np.zeros(requests.options.shape), np.zeros(len(requests))
        for row, batch_index in enumerate(requests.batch_index.tolist()):
            period, type = int(requests.period[row]), int(requests.type[row])
            model = self._models.get(batch_index)
            if model is None or (count_current and not model.has(period, type)):
                entries = history.demand(batch_index)
                if count_current:
                    entries = _with_entry(entries, period, type)
                model = self._models[batch_index] = TimedModel(self._problem, self._solver, entries)
            demand = model.remaining_demand(
                period, type, int(requests.number_in_period[row]), count_current
            )
            total[row] = demand[model.entries.types == type].sum()
            if total[row] > 0:
                outlook = requests.outlook(batch_index, self._problem.horizon - period)
                by_option = model.solve(period, outlook, demand)
                y[row] = by_option[requests.options[row]] * self._problem.has_option[type]
        return Planned.of_options(requests, y, total)


def _with_entry(entries: Demand, period: int, type: int) -> Demand:
    """The entries from `period` on, with room for the current request."""
    later = entries.since(period)
    if ((later.periods == period) & (later.types == type)).any():
        return later
    periods, types, rates = later
    return Demand(np.append(period, periods), np.append(type, types), np.append(0.0, rates))


class TimedModel:
    """Periods that have passed stay in the model, with no demand and no stock."""

    def __init__(self, problem: Problem, solver: SolverName, entries: Demand) -> None:
        self.entries = entries
        self._options = len(problem.reward)
        self._program = program = Program.of(problem, entries.periods, entries.types)
        rewards, keys = problem.reward[program.option], problem.tie_keys[program.option]
        noise = jitter(keys * problem.horizon + entries.periods[program.entry])
        own_scale = float(power_of_ten(rewards.max(initial=0)))
        scale = problem.max_reward if problem.types_declared else own_scale
        self._objective = perturbed(rewards, scale, noise)
        self._solver_name = solver
        self._transposed = program.matrix.T
        # The last plan, its reduced costs, and the rows that have a price in it.
        self._x, self._margin = np.zeros(len(program.option)), self._objective
        self._priced = np.zeros(program.matrix.shape[0], bool)

    @cached_property
    def _solver(self) -> ScaledSolver:
        return ScaledSolver(self._solver_name, self._objective, self._program.matrix)

    def has(self, period: int, type: int) -> bool:
        return bool(((self.entries.periods == period) & (self.entries.types == type)).any())

    def remaining_demand(self, period: int, type: int, seen: int, count_current: bool) -> Floats:
        periods, types, rates = self.entries
        first, last = np.searchsorted(periods, [period, period + 1])
        demand = rates.copy()
        demand[:first] = 0
        demand[first:last] *= share_left(np.array(seen + count_current), rates[first:last].sum())
        demand[first:last] += count_current * (types[first:last] == type)
        return demand

    def solve(self, period: int, outlook: Floats, demand: Floats) -> Floats:
        """[m] each option's y, summed over the periods."""
        program = self._program
        wait = program.row_period - period
        stock = outlook[np.maximum(wait, 0), program.row_resource] * (wait >= 0)
        rhs, upper = program.bounds(stock, demand)
        upper *= self._objective > 0
        if not self._still_optimal(rhs, upper):
            x, duals = self._solver.solve(rhs[None], upper[None], ONE_WARM_START)
            self._x, self._priced = x[0], duals[0] > 0
            self._margin = self._objective - self._transposed @ duals[0]
        return sums_by(program.option, self._x, self._options)

    def _still_optimal(self, rhs: Floats, upper: Floats) -> bool:
        """Whether the last duals prove the last plan, cut to the new bounds, optimal."""
        margin = self._margin
        self._x = np.where(
            margin > OPTIMALITY, upper, np.minimum(self._x, upper) * (margin > -OPTIMALITY)
        )
        slack = rhs - self._program.matrix @ self._x
        tolerance = _STILL_FEASIBLE * rhs.max()
        return bool(slack.min() >= -tolerance and (slack[self._priced] <= tolerance).all())

"""The time-indexed LP that a policy re-solves when stock comes back."""

from functools import cached_property

import numpy as np

from rabbi_cli.model.arrays import Floats, sums_by
from rabbi_cli.model.history import Demand, History, share_left
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import perturbed
from rabbi_cli.relaxations.program import Program
from rabbi_cli.solvers.protocol import ScaledSolver, SolverName

_ONE_WARM_START = np.zeros(1, np.int64)


class TimedLP:
    """One warm model for each episode, with a cell wherever its history has demand."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._models: dict[int, _Model] = {}

    def planned(
        self, requests: Requests, history: History, count_current: bool
    ) -> tuple[Floats, Floats]:
        """For each request, y of its type's options summed over the periods [B, p], and Z [B]."""
        y, total = np.zeros(requests.options.shape), np.zeros(len(requests))
        for row, episode in enumerate(requests.episode.tolist()):
            period, type = int(requests.period[row]), int(requests.type[row])
            model = self._models.get(episode)
            if model is None or (count_current and not model.has(period, type)):
                cells = history.demand(episode)
                if count_current:
                    cells = _with_cell(cells, period, type)
                model = self._models[episode] = _Model(self._problem, self._solver, cells)
            demand = model.remaining_demand(period, type, int(requests.seen[row]), count_current)
            total[row] = demand[model.cells.types == type].sum()
            if total[row] > 0:
                outlook = requests.outlook(episode, self._problem.horizon - period)
                by_option = model.solve(period, outlook, demand)
                y[row] = by_option[requests.options[row]] * self._problem.has_option[type]
        return y, total


def _with_cell(cells: Demand, period: int, type: int) -> Demand:
    """The cells from `period` on, with room for the current request."""
    ahead = cells.since(period)
    if ((ahead.periods == period) & (ahead.types == type)).any():
        return ahead
    periods, types, rates = ahead
    return Demand(np.append(period, periods), np.append(type, types), np.append(0.0, rates))


class _Model:
    """Periods that have passed stay in the model, with no demand and no stock."""

    def __init__(self, problem: Problem, solver: SolverName, cells: Demand) -> None:
        self.cells = cells
        self._options = len(problem.reward)
        self._program = program = Program.of(problem, cells.periods, cells.types)
        noise = jitter(program.option * problem.horizon + cells.periods[program.cell])
        self._objective = perturbed(problem.reward[program.option], problem.max_reward, noise)
        self._solver_name = solver
        self._transposed = program.matrix.T
        # The last plan, its reduced costs, and the rows that have a price in it.
        self._x, self._margin = np.zeros(len(program.option)), self._objective
        self._priced = np.zeros(program.matrix.shape[0], bool)

    @cached_property
    def _solver(self) -> ScaledSolver:
        return ScaledSolver(self._solver_name, self._objective, self._program.matrix)

    def has(self, period: int, type: int) -> bool:
        return bool(((self.cells.periods == period) & (self.cells.types == type)).any())

    def remaining_demand(self, period: int, type: int, seen: int, count_current: bool) -> Floats:
        periods, types, rates = self.cells
        first, last = np.searchsorted(periods, [period, period + 1])
        demand = rates.copy()
        demand[:first] = 0
        demand[first:last] *= share_left(np.array(seen + count_current), rates[first:last].sum())
        demand[first:last] += count_current * (types[first:last] == type)
        return demand

    def solve(self, period: int, outlook: Floats, demand: Floats) -> Floats:
        """[m] each option's y, summed over the periods."""
        program = self._program
        ahead = program.row_period - period
        stock = outlook[np.maximum(ahead, 0), program.row_resource] * (ahead >= 0)
        rhs, upper = program.bounds(stock, demand)
        upper *= self._objective > 0
        if not self._still_optimal(rhs, upper):
            x, duals = self._solver.solve(rhs[None], upper[None], _ONE_WARM_START)
            self._x, self._priced = x[0], duals[0] > 0
            self._margin = self._objective - self._transposed @ duals[0]
        return sums_by(program.option, self._x, self._options)

    def _still_optimal(self, rhs: Floats, upper: Floats) -> bool:
        """Whether the last duals prove the last plan, cut to the new bounds, optimal."""
        margin = self._margin
        self._x = np.where(margin > 1e-7, upper, np.minimum(self._x, upper) * (margin > -1e-7))
        slack = rhs - self._program.matrix @ self._x
        tolerance = 1e-10 * rhs.max()
        return bool(slack.min() >= -tolerance and (slack[self._priced] <= tolerance).all())

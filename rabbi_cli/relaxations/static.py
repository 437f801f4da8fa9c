"""LP(S, Z): the plan for a stock S and a demand Z, in a problem without durations."""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import TOP, perturbed, perturbed_stock
from rabbi_cli.relaxations.program import Program
from rabbi_cli.solvers.protocol import ScaledSolver, Solution, SolverName


class StaticLP:
    """max Σ r_o·y_o, with Σ a_o·y_o ≤ S and Σ_{o of j} y_o ≤ Z_j, for batches of (S, Z).

    Without an `objective` it is a policy's LP, with the perturbed rewards.
    """

    def __init__(self, problem: Problem, solver: SolverName, objective: Floats | None = None):
        self._problem = problem
        types = np.arange(len(problem.types))
        self._program = Program.of(problem, 0 * types, types)
        if objective is None:
            noise = jitter(np.arange(len(problem.reward)))
            objective = perturbed(problem.reward, problem.max_reward, noise)
        #: The rewards to compare `prices` with.
        self.rewards = objective * (problem.max_reward / TOP)
        # Serving these or not is all the same to the LP, so solvers would differ.
        self._worthless = np.flatnonzero(objective <= 0)
        self._solver = ScaledSolver(solver, objective, self._program.matrix)

    def plan(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B, m] y."""
        return self._solve(stock, demand, warm_start_ids).x

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B, d] the resources' duals."""
        duals = self._solve(perturbed_stock(self._problem, stock), demand, warm_start_ids).duals
        return duals[:, : stock.shape[1]] * (self._problem.max_reward / TOP)

    def value(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B] what the plan earns at the true rewards."""
        return np.einsum("bm,m->b", self.plan(stock, demand, warm_start_ids), self._problem.reward)

    def planned(
        self, requests: Requests, history: History, count_current: bool
    ) -> tuple[Floats, Floats]:
        """For each request, y of its type's options [B, p], and Z of its type [B]."""
        row = np.arange(len(requests))
        demand = history.remaining_demand(
            requests.episode, requests.period, requests.seen + count_current
        )
        if count_current:
            demand[row, requests.type] += 1
        y, own = (
            np.zeros(requests.options.shape),
            demand.take(_row_starts(demand)[:, 0] + requests.type),
        )
        # A type without demand has y = 0 in any plan.
        if len(row := np.flatnonzero(own)):
            plan = self.plan(
                requests.stock.take(row, 0), demand.take(row, 0), requests.episode[row]
            )
            y[row] = plan.take(requests.options.take(row, 0) + _row_starts(plan))
        return y * self._problem.has_option.take(requests.type, 0), own

    def _solve(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Solution:
        rhs, upper = self._program.bounds(stock, demand)
        upper[:, self._worthless] = 0
        return self._solver.solve(rhs, upper, warm_start_ids)


def _row_starts(table: Floats) -> Ints:
    """[rows, 1] for `take`, which is several times as fast as indexing by row and column."""
    return np.arange(0, table.size, table.shape[1])[:, None]

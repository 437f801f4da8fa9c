"""The optimal value of the LP without durations, which is the usual hindsight optimum."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.objective import attainable_rewards, unperturbed, worthless
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.protocol import Solver, SolverName
from rabbi_cli.solvers.registry import ScaledSolver, exact_solver
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import MIN_REWARD

#: Episodes are grouped by their largest reward, in bands of this many orders of magnitude. The
#: episodes of a group share one objective.
_DIGITS_IN_A_GROUP = 3


class ValueLP:
    """Computes the LP's optimal value for the unperturbed rewards [m]."""

    def __init__(
        self,
        problem: Problem,
        solver: SolverName,
        rewards: Floats,
        make_solver: Callable[[SolverName, Floats, sparse.csc_array], Solver] = ScaledSolver,
    ) -> None:
        self._rewards, self._program = rewards, AllocationProgram.static(problem)
        self._worthless = np.flatnonzero(worthless(rewards, problem.option_adds))
        self._solver = make_solver(solver, unperturbed(rewards), self._program.matrix)

    def value(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        rhs, upper = self._program.bounds(stock, demand, self._worthless)
        return np.einsum("bm,m->b", self._solver.solve(rhs, upper, warm_start_ids).x, self._rewards)


class StaticBenchmark:
    """The benchmark without durations. Each episode's LP is scaled to the rewards in it."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver

    def values(self, counts: Floats) -> Floats:
        problem = self._problem
        rewards, present = attainable_rewards(problem), counts[:, problem.option_type] > 0
        largest = np.maximum(np.where(present, rewards, 0).max(axis=1), MIN_REWARD)
        groups = np.floor(np.log10(problem.max_reward / largest) / _DIGITS_IN_A_GROUP)
        values = np.empty(len(counts))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            group_rewards = rewards * present[rows].any(axis=0)
            lp = ValueLP(problem, self._solver, group_rewards, exact_solver)
            stock = np.tile(problem.capacity, (len(rows), 1))
            values[rows] = lp.value(stock, counts[rows], 0 * rows)
        return values

    def control_variate(self, counts: Floats) -> None:
        return None

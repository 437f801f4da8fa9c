"""LP(S, Z): the plan for a stock S and a demand Z, in a problem without durations.

    max Σ r_o·y_o, with Σ a_o·y_o ≤ S and Σ_{o of j} y_o ≤ Z_j

Each method solves a batch of (S, Z). A policy plans with `StaticLP`. With an episode's own counts
as the demand, the LP's value is the usual hindsight optimum.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.objective import (
    LARGEST_COST,
    attainable_rewards,
    in_solver_units,
    perturbed,
    perturbed_stock,
    power_of_ten,
    small_amounts,
    unit_of,
    unperturbed,
    worthless,
)
from rabbi_cli.relaxations.planned import PlannedActions, without_padding
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.relaxations.protocol import StaticRelaxation
from rabbi_cli.solvers.protocol import Solution, Solver, SolverName
from rabbi_cli.solvers.registry import ScaledSolver, exact_solver
from rabbi_cli.support.arrays import Floats, Ints, in_rows, widened
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import MIN_REWARD

#: Episodes are grouped by their largest reward, in bands of this many orders of magnitude. The
#: episodes of a group share one objective.
_DIGITS_IN_A_GROUP = 3


class StaticLP:
    """A policy's LP, perturbed so that its plan and its prices are unique.

    Unless the types are declared, the LP is scaled using only the options that have demand, so that
    the other options can't affect its solution.
    """

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._solver_name = solver
        self._program = AllocationProgram.static(problem)
        self._worthless = np.flatnonzero(worthless(problem.reward, problem.option_adds))
        #: By scale, the solvers with the perturbed rewards and those with the true rewards.
        self._plan_solvers: dict[float, ScaledSolver] = {}
        self._price_solvers: dict[float, ScaledSolver] = {}

    def plan(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B, m] the optimal y."""
        solution, _ = self._solve(self._plan_solver, stock, demand, warm_start_ids)
        return solution.x

    def plan_and_sales(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        plan = self.plan(stock, demand, warm_start_ids)
        # Each option that is taken is also sold.
        return plan, plan

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        plan = self.plan(stock, demand, warm_start_ids)
        return plan, np.einsum("bm,m->b", plan, self._problem.reward)

    def kept_plans(self, batch_size: int) -> "_KeptOptions":
        return _KeptOptions(self._problem, self, batch_size)

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B, d] the resources' duals."""
        problem = self._problem
        amounts = self._amounts if problem.types_declared else small_amounts(problem, demand > 0)
        stock = perturbed_stock(stock, amounts)
        solution, scale = self._solve(self._price_solver, stock, demand, warm_start_ids)
        return solution.duals[:, : stock.shape[1]] * (scale / LARGEST_COST)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """For each request, return y for its type's options [B, p], and Z for its type [B]."""
        demand = history.remaining_demand(requests, count_current)
        y = np.zeros(requests.options.shape)
        type_demand = in_rows(demand, requests.type[:, None])[:, 0]
        # A type without demand has y = 0 in any plan.
        (rows,) = type_demand.nonzero()
        if len(rows):
            stock = requests.stock.take(rows, axis=0)
            plan = self.plan(stock, demand.take(rows, axis=0), requests.batch_index[rows])
            y[rows] = in_rows(plan, requests.options.take(rows, axis=0))
        counts = without_padding(self._problem, requests, y)
        return PlannedActions.of_options(requests, counts, type_demand)

    def __deepcopy__(self, memo: object) -> "StaticLP":
        """Copies of a policy share their LP: its warm start changes no answer."""
        return self

    @cached_property
    def _amounts(self) -> Floats:
        return small_amounts(self._problem)

    def _solve(
        self, solver: Callable[[float], ScaledSolver], stock: Floats, demand: Floats, ids: Ints
    ) -> tuple[Solution, Floats | float]:
        """Return the solution, and the reward that corresponds to `LARGEST_COST` in its duals."""
        problem = self._problem
        rhs, upper = self._program.bounds(stock, demand, self._worthless)
        if problem.types_declared:
            return solver(problem.max_reward).solve(rhs, upper, ids), problem.max_reward

        rewards_in_demand = np.where(upper > 0, problem.reward, 0.0)
        scales = power_of_ten(rewards_in_demand.max(axis=1))
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        for scale in set(scales.tolist()):
            rows = scales == scale
            x[rows], duals[rows] = solver(scale).solve(rhs[rows], upper[rows], ids[rows])
        return Solution(x, duals), scales[:, None]

    def _plan_solver(self, scale: float) -> ScaledSolver:
        if scale not in self._plan_solvers:
            problem = self._problem
            rewards = np.minimum(problem.reward, scale)
            objective = perturbed(rewards, scale, jitter(problem.tie_keys), problem.option_adds)
            self._plan_solvers[scale] = self._solver(objective)
        return self._plan_solvers[scale]

    def _price_solver(self, scale: float) -> ScaledSolver:
        if scale not in self._price_solvers:
            rewards = np.minimum(self._problem.reward, scale)
            self._price_solvers[scale] = self._solver(in_solver_units(rewards, scale))
        return self._price_solvers[scale]

    def _solver(self, objective: Floats) -> ScaledSolver:
        return ScaledSolver(self._solver_name, objective, self._program.matrix)


class _KeptOptions:
    """The `KeptPlans` of a `StaticLP`."""

    def __init__(self, problem: Problem, lp: StaticRelaxation, batch_size: int) -> None:
        self._problem = problem
        self._lp = lp
        self._plan = np.zeros((batch_size, len(problem.reward)))
        self._demand = np.zeros((batch_size, len(problem.types)))

    def make(self, batch_index: Ints, stock: Floats, demand: Floats) -> None:
        self._demand[batch_index] = demand
        self._plan[batch_index], _ = self._lp.plan_and_sales(stock, demand, batch_index)

    def planned(self, requests: Requests) -> PlannedActions:
        index = requests.batch_index
        has_option = self._problem.has_option[requests.type]
        counts = np.where(has_option, self._plan[index[:, None], requests.options], 0.0)
        return PlannedActions.of_options(requests, counts, self._demand[index, requests.type])

    def add_types(self, problem: Problem, lp: StaticRelaxation) -> bool:
        self._problem = problem
        self._lp = lp
        self._plan = widened(self._plan, len(problem.reward))
        self._demand = widened(self._demand, len(problem.types))
        return True


class ValueLP:
    """Computes the LP's optimal value for the unperturbed rewards [m]."""

    def __init__(
        self,
        problem: Problem,
        solver: SolverName,
        rewards: Floats,
        make_solver: Callable[[SolverName, Floats, sparse.csc_array], Solver] = ScaledSolver,
    ) -> None:
        self._problem = problem
        self._rewards = rewards
        self._program = AllocationProgram.static(problem)
        self._worthless = np.flatnonzero(worthless(rewards, problem.option_adds))
        self._solver = make_solver(solver, unperturbed(rewards), self._program.matrix)

    def value(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B] the optimal value for each row of `stock` and `demand`."""
        value, _ = self._solve(stock, demand, warm_start_ids)
        return value

    def value_and_prices(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        """Return the optimal values [B], and the resources' duals [B, d], from one solve.

        The stock is lowered a little where it can be, so that each dual is unique and is the value
        of the last unit. The duals then say what that change was worth.
        """
        raised = perturbed_stock(stock, self._small_amounts)
        lowered = stock - (raised - stock)
        changed = np.where(lowered > 0, lowered, raised)
        value, duals = self._solve(changed, demand, warm_start_ids)
        prices = duals[:, : stock.shape[1]] * unit_of(self._rewards)
        return value - np.einsum("bd,bd->b", prices, changed - stock), prices

    def _solve(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> tuple[Floats, Floats]:
        rhs, upper = self._program.bounds(stock, demand, self._worthless)
        plan, duals = self._solver.solve(rhs, upper, warm_start_ids)
        return np.einsum("bm,m->b", plan, self._rewards), duals

    @cached_property
    def _small_amounts(self) -> Floats:
        return small_amounts(self._problem)


class StaticBenchmark:
    """The benchmark without durations. Each episode's LP is scaled to the rewards in it."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._solver = solver

    def values(self, counts: Floats) -> Floats:
        problem = self._problem
        rewards = attainable_rewards(problem)
        present = counts[:, problem.option_type] > 0
        largest = np.maximum(np.where(present, rewards, 0).max(axis=1), MIN_REWARD)
        groups = np.floor(np.log10(problem.max_reward / largest) / _DIGITS_IN_A_GROUP)
        values = np.empty(len(counts))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            group_rewards = np.where(present[rows].any(axis=0), rewards, 0.0)
            lp = ValueLP(problem, self._solver, group_rewards, exact_solver)
            stock = np.tile(problem.capacity, (len(rows), 1))
            values[rows] = lp.value(stock, counts[rows], np.zeros_like(rows))
        return values

    def control_variate(self, counts: Floats) -> None:
        return None

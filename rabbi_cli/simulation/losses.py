"""The loss of each decision against the hindsight optimum.

Let V(S, i) be the hindsight optimum with the stock S on the requests from the i-th on. The loss of
decision i is V(S before, i) − its reward − V(S after, i + 1). It is never negative, and an
episode's losses add up to its regret.
"""

import math

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT
from rabbi_cli.relaxations.objective import attainable_rewards, unperturbed, worthless
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.simulation.hindsight import HindsightSolver, episode_demand, is_fraction
from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, RequestShape, SolverName
from rabbi_cli.solvers.registry import ScaledEpisodeSolver
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats
from rabbi_cli.support.errors import TimeLimitError
from rabbi_cli.support.tolerances import NEGLIGIBLE, ROUNDING

#: With up to this many entries in the matrix, HiGHS is quick, so no simplex needs to be compiled.
_FEW_NONZEROS = 1_000
#: The simplex tells rewards apart to about 10⁻¹³ of the largest. That is enough for a loss, unless
#: the largest is over this many times the median.
_MAX_REWARD_RATIO = 1e9


class HindsightPlan:
    """An optimal allocation of the stock that is left to an episode's undecided requests.

    A decision that the plan agrees with loses nothing, and leaves the rest of the plan optimal. So
    the LP is solved again only after a decision that the plan disagrees with.
    """

    def __init__(self, problem: Problem, episode: Traces, solver: HindsightSolver) -> None:
        problem, demand, periods, types = episode_demand(problem, episode)
        program = AllocationProgram.of(problem, demand.periods, demand.types)
        self._program = program
        self._rewards = attainable_rewards(problem)[program.option]
        # No plan needs a worthless option, and a huge cost would blur the rewards of the others.
        is_unused = worthless(self._rewards, problem.option_adds[program.option])
        self._unused = np.flatnonzero(is_unused)
        objective = unperturbed(np.where(is_unused, 0, self._rewards))
        self._solver = _RepeatedSolver(solver, LinearProgram(objective, program.matrix))
        #: The entry of the demand that each undecided request belongs to, in order of arrival.
        self._entries = iter(demand.entries_of(periods, types).tolist())
        #: [entries] the number of undecided requests.
        self._demand = demand.rates.copy()
        #: [stock rows] what is left of each resource or, with durations, of each in each period.
        self._stock = problem.capacity[program.row_resource]
        #: [columns] how many of its entry's undecided requests the plan gives each option.
        self._served = self._optimum()

    def follow(self, action: int) -> float:
        """Apply a policy's action to the next request, and return the loss of that decision."""
        entry = next(self._entries)
        columns = self._program.columns_of(entry)
        # The number of the entry's undecided requests to which the plan gives this action.
        if action == REJECT:
            planned = self._demand[entry] - self._served[columns].sum()
        else:
            column = columns.start + action
            planned = self._served[column]
            self._serve(column)
        self._demand[entry] -= 1
        plan_agrees = planned >= 1 - ROUNDING
        if plan_agrees:
            return 0.0

        # The decision has been deducted from the old plan, which is thus worth V(S before, i) less
        # the reward. The new plan is worth V(S after, i + 1).
        old_plan = self._served
        self._served = self._optimum()
        return _worth_of(old_plan - self._served, self._rewards)

    def _serve(self, column: int) -> None:
        """Take one request's option out of the plan, and what it uses out of the stock."""
        self._served[column] -= 1
        rows, amounts = self._program.stock_use(column)
        # Rounding must not take the stock below 0, where the LP would have no solution.
        self._stock[rows] = np.maximum(self._stock[rows] - amounts, 0)

    def _optimum(self) -> Floats:
        return self._solver.solve(*self._program.bounds(self._stock, self._demand, self._unused))


def _worth_of(change: Floats, rewards: Floats) -> float:
    """Return the reward in a difference between two plans, without the solver's rounding errors."""
    differs = np.abs(change) > ROUNDING
    terms = rewards[differs] * change[differs]
    worth = math.fsum(terms)
    rounding_error = NEGLIGIBLE * np.abs(terms).sum()
    return worth if worth > rounding_error else 0.0


class _RepeatedSolver:
    """Finds the hindsight optimum for one set of bounds after another, each from the last basis.

    The spec's own solver isn't used, since CBC would need a new process each time.
    """

    def __init__(self, solver: HindsightSolver, program: LinearProgram) -> None:
        self._program = program
        self._from_scratch = solver._replace(name="highs")
        name: SolverName = "highs" if program.matrix.nnz <= _FEW_NONZEROS else "auto"
        no_request = RequestShape(columns=0, entries=0)
        self._from_last_basis = ScaledEpisodeSolver(name, [program], no_request)
        self._is_too_wide = _is_too_wide(program.objective)

    def solve(self, rhs: Floats, upper: Floats) -> Floats:
        """Return an optimal solution, which is whole if the benchmark is an integer program."""
        if self._is_too_wide:
            return self._solve_from_scratch(rhs, upper)
        (served,) = self._from_last_basis.solve(
            rhs[None], upper[None], BATCH_OF_ONE, RequestColumns.none(1)
        )
        if self._from_scratch.integral and is_fraction(served).any():
            return self._solve_from_scratch(rhs, upper)
        return np.array(served)

    def _solve_from_scratch(self, rhs: Floats, upper: Floats) -> Floats:
        try:
            return self._from_scratch.solve(*self._program, rhs, upper)
        except TimeLimitError:
            raise self._from_scratch.time_limit_error(batch_index=0) from None


def _is_too_wide(objective: Floats) -> bool:
    """Whether some reward or cost is so large that the simplex can't compare typical rewards."""
    rewards = objective[objective > 0]
    if not len(rewards):
        return False
    return bool(np.abs(objective).max() > _MAX_REWARD_RATIO * np.median(rewards))

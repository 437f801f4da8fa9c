"""Choose a solver by name, and scale the LP's rows to suit it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.basis_cache import CachedCbc
from rabbi_cli.solvers.cbc import call_cbc
from rabbi_cli.solvers.highs import Highs
from rabbi_cli.solvers.protocol import (
    EpisodeSolver,
    LinearProgram,
    RequestColumns,
    RequestShape,
    Solution,
    Solver,
    SolverName,
    suits_dense,
)
from rabbi_cli.solvers.scaling import capped_rhs, is_huge, scale_rows
from rabbi_cli.solvers.separate import SeparateSolvers
from rabbi_cli.solvers.wide_range import RefiningSolver, is_wide, solve_by_digits
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, in_rows
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import FEASIBILITY

#: The time of the sparse simplex's first solve is quadratic in the number of rows. At this size it
#: is a few seconds.
_MAX_SPARSE_ROWS = 30_000
#: After rounding, an integer solution may exceed a row by this share of its right-hand side.
_INTEGER_FEASIBILITY = 10 * FEASIBILITY


def _solver(name: SolverName, objective: Floats, matrix: sparse.csc_array) -> Solver:
    """Choose the solver for LPs that share their objective and matrix."""
    if name == "cbc":
        return CachedCbc(objective, matrix)
    if name == "auto" and suits_dense(*matrix.shape):
        from rabbi_cli.solvers.simplex.dense import DenseSimplex

        return DenseSimplex([LinearProgram(objective, matrix)])
    return Highs(objective, matrix)


def _episode_solver(
    name: SolverName, programs: Sequence[LinearProgram], request_shape: RequestShape
) -> EpisodeSolver:
    """Choose the solver for an LP in each episode."""
    rows, columns = programs[0].matrix.shape
    if name != "auto" or rows > _MAX_SPARSE_ROWS:
        return SeparateSolvers(name, programs)
    if suits_dense(rows, columns):
        from rabbi_cli.solvers.simplex.dense import DenseSimplex

        return DenseSimplex(programs, request_shape.columns)
    from rabbi_cli.solvers.simplex.sparse import SparseSimplex

    return SparseSimplex(programs, request_shape)


class ScaledSolver:
    """The named solver, applied to rows that are scaled to suit its absolute tolerances."""

    def __init__(self, name: SolverName, objective: Floats, matrix: sparse.csc_array) -> None:
        self._scale, self._matrix = scale_rows(matrix)
        self._is_scaled = bool((self._scale != 1).any())
        self._solver = _solver(name, objective, self._matrix)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        if self._is_scaled:
            rhs = rhs * self._scale
        rhs = capped_rhs(rhs, self._matrix, upper)
        solution = self._solver.solve(rhs, upper, warm_start_ids)
        if self._is_scaled:
            return Solution(solution.x, solution.duals * self._scale)
        return solution

    def __deepcopy__(self, memo: object) -> "ScaledSolver":
        """Copies of a policy share their solver: its warm start changes no answer."""
        return self


class ScaledEpisodeSolver:
    """Like `ScaledSolver`, but for an `EpisodeSolver`."""

    def __init__(
        self, name: SolverName, programs: Sequence[LinearProgram], request_shape: RequestShape
    ) -> None:
        # Episodes that share a history share their program, which is scaled only once.
        distinct = {id(program): program for program in programs}
        scaled = {key: scale_rows(program.matrix) for key, program in distinct.items()}
        scales = []
        self._programs = []
        for program in programs:
            scale, matrix = scaled[id(program)]
            scales.append(scale)
            self._programs.append(LinearProgram(program.objective, matrix))
        self._scale = np.array(scales)
        self._is_scaled = bool((self._scale != 1).any())
        self._solver = _episode_solver(name, self._programs, request_shape)

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Floats:
        """Return the solutions x, [B, columns]."""
        return self._solution(rhs, upper, batch_index, request).x

    def duals(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Floats:
        """Return the rows' duals, [B, rows]."""
        scale = self._scale.take(batch_index, axis=0)
        return self._solution(rhs, upper, batch_index, request).duals * scale

    def _solution(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        if self._is_scaled:
            scale = self._scale.take(batch_index, axis=0)
            request = request._replace(entries=request.entries * in_rows(scale, request.rows))
            rhs = rhs * scale
        if is_huge(rhs):
            rhs = rhs.astype(float)
            for row, index in enumerate(batch_index):
                matrix = self._programs[index].matrix
                rhs[row] = capped_rhs(rhs[row], matrix, upper[row], request.take(row))
        return self._solver.solve(rhs, upper, batch_index, request)

    def __deepcopy__(self, memo: object) -> "ScaledEpisodeSolver":
        """Copies of a policy share their solver: its warm start changes no answer."""
        return self


def exact_solver(name: SolverName, objective: Floats, matrix: sparse.csc_array) -> Solver:
    """A solver that finds the optimum however wide the objective's range is."""
    if is_wide(objective):
        return RefiningSolver(objective, matrix)
    return ScaledSolver(name, objective, matrix)


def solve_once(
    name: SolverName, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    """Return the optimal x of a single LP."""
    solver = exact_solver(name, objective, matrix)
    return solver.solve(rhs[None], upper[None], BATCH_OF_ONE).x[0]


def solve_by_interior_point(
    objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    """Return the optimal x of a single LP, by HiGHS's interior point method.

    An objective of a wide range needs several solves, which use the simplex method.
    """
    if is_wide(objective):
        return solve_once("highs", objective, matrix, rhs, upper)
    scale, matrix = scale_rows(matrix)
    rhs = capped_rhs(rhs * scale, matrix, upper)
    x, _ = Highs(objective, matrix, interior_point=True).solve_one(rhs, upper)
    return x


def solve_integral(
    name: SolverName,
    objective: Floats,
    matrix: sparse.csc_array,
    rhs: Floats,
    upper: Floats,
    seconds: float = math.inf,
) -> Floats:
    """Solve the integer program to proven optimality. Raises TimeLimitError after `seconds`."""
    scale, matrix = scale_rows(matrix)
    rhs = capped_rhs(rhs * scale, matrix, upper)
    if is_wide(objective):
        x = solve_by_digits(objective, matrix, rhs, upper, seconds)
    elif name == "cbc":
        x, _ = call_cbc(objective, matrix, rhs, upper, integral=True, seconds=seconds)
    else:
        x, _ = Highs(objective, matrix, integral=True, seconds=seconds).solve_one(rhs, upper)
    x = np.rint(x)
    exceeds_rows = matrix @ x > rhs + _INTEGER_FEASIBILITY * (1 + rhs)
    if exceeds_rows.any() or (x > upper).any():
        raise RunError(
            f"the solver {name} gave an integer hindsight solution that doesn't fit the stock"
        )
    return x

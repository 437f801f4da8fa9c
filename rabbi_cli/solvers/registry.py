"""Choose a solver by name, and scale the LP's rows to suit it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import (
    EpisodeSolver,
    LinearProgram,
    RequestColumns,
    Solution,
    Solver,
    SolverName,
    suits_dense,
)
from rabbi_cli.solvers.scaling import capped_rhs, is_huge, scale_rows
from rabbi_cli.solvers.wide_range import RefiningSolver, is_wide, solve_by_digits
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, in_rows
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import FEASIBILITY

#: The time of the sparse simplex's first solve is quadratic in the number of rows. At this size it
#: is a few seconds.
_MAX_SPARSE_ROWS = 30_000


class ScaledSolver:
    """The named solver, applied to rows that are scaled to suit its absolute tolerances."""

    def __init__(self, name: SolverName, objective: Floats, matrix: sparse.csc_array) -> None:
        self._scale, self._matrix = scale_rows(matrix)
        self._is_scaled = bool((self._scale != 1).any())
        self._solver: Solver
        if name == "cbc":
            from rabbi_cli.solvers.basis_cache import CachedCbc

            self._solver = CachedCbc(objective, self._matrix)
        elif name == "auto" and suits_dense(*matrix.shape):
            from rabbi_cli.solvers.simplex.dense import Simplex

            self._solver = Simplex([LinearProgram(objective, self._matrix)])
        else:
            from rabbi_cli.solvers.highs import Highs

            self._solver = Highs(objective, self._matrix)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        rhs = capped_rhs(rhs * self._scale if self._is_scaled else rhs, self._matrix, upper)
        x, duals = self._solver.solve(rhs, upper, warm_start_ids)
        return Solution(x, duals * self._scale if self._is_scaled else duals)

    def __deepcopy__(self, memo: object) -> "ScaledSolver":
        """Copies of a policy share their solver: its warm start changes no answer."""
        return self


class ScaledEpisodeSolver:
    """Like `ScaledSolver`, but for an `EpisodeSolver`. `request_shape` is the columns' (p, k)."""

    def __init__(
        self, name: SolverName, programs: Sequence[LinearProgram], request_shape: tuple[int, int]
    ) -> None:
        # Episodes that share a history share their program.
        distinct = {id(program): program for program in programs}
        scaled = {key: scale_rows(program.matrix) for key, program in distinct.items()}
        scales, self._matrices = zip(*(scaled[id(program)] for program in programs), strict=True)
        self._scale, self._is_scaled = np.array(scales), bool((np.array(scales) != 1).any())
        programs = list(map(LinearProgram, (p.objective for p in programs), self._matrices))
        self._solver: EpisodeSolver
        if name != "auto" or programs[0].matrix.shape[0] > _MAX_SPARSE_ROWS:
            from rabbi_cli.solvers.separate import SeparateSolvers

            self._solver = SeparateSolvers(name, programs)
        elif suits_dense(*programs[0].matrix.shape):
            from rabbi_cli.solvers.simplex.dense import Simplex

            self._solver = Simplex(programs, request_shape[0])
        else:
            from rabbi_cli.solvers.simplex.sparse import SparseSimplex

            self._solver = SparseSimplex(programs, request_shape)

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
            matrices = (self._matrices[index] for index in batch_index)
            columns = map(request.take, range(len(rhs)))
            lps = zip(rhs[:, None], matrices, upper[:, None], columns, strict=True)
            rhs = np.concatenate([capped_rhs(*lp) for lp in lps])
        return self._solver.solve(rhs, upper, batch_index, request)

    def __deepcopy__(self, memo: object) -> "ScaledEpisodeSolver":
        return self


def exact_solver(name: SolverName, objective: Floats, matrix: sparse.csc_array) -> Solver:
    """A solver that finds the optimum however wide the objective's range is."""
    if is_wide(objective):
        return RefiningSolver(objective, matrix)
    return ScaledSolver(name, objective, matrix)


def solve_once(
    name: SolverName, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    solver = exact_solver(name, objective, matrix)
    return solver.solve(rhs[None], upper[None], BATCH_OF_ONE).x[0]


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
    rhs = capped_rhs(rhs[None] * scale, matrix, upper[None])[0]
    if is_wide(objective):
        x = solve_by_digits(objective, matrix, rhs, upper, seconds)
    elif name == "cbc":
        from rabbi_cli.solvers.cbc import call_cbc

        x = call_cbc(objective, matrix, rhs, upper, integral=True, seconds=seconds)[0]
    else:
        from rabbi_cli.solvers.highs import Highs

        solver = Highs(objective, matrix, integral=True, seconds=seconds)
        x = solver.solve(rhs[None], upper[None], BATCH_OF_ONE).x[0]
    x = np.rint(x)
    if (matrix @ x > rhs + 10 * FEASIBILITY * (1 + rhs)).any() or (x > upper).any():
        raise RunError(
            f"the solver {name} gave an integer hindsight solution that doesn't fit the stock"
        )
    return x

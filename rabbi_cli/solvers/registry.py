"""The solver that a name stands for, on rows that are scaled to suit it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import BATCH_OF_ONE, Floats, Ints, in_rows
from rabbi_cli.solvers.protocol import (
    EpisodeSolver,
    LinearProgram,
    RequestColumns,
    Solution,
    Solver,
    SolverName,
    suits_dense,
)
from rabbi_cli.solvers.scaling import is_huge, scale_rows, within_reach
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import FEASIBILITY

#: The sparse simplex's first solve grows with the square of the rows, and here takes some seconds.
_MOST_SPARSE_ROWS = 30_000


class ScaledSolver:
    """The solver that `name` stands for, on rows scaled to suit its absolute tolerances."""

    def __init__(self, name: SolverName, objective: Floats, matrix: sparse.csc_array) -> None:
        self._scale, self._matrix = scale_rows(matrix)
        self._is_scaled = bool((self._scale != 1).any())
        self._solver: Solver
        if name == "cbc":
            from rabbi_cli.solvers.basis_cache import CachedCbc

            self._solver = CachedCbc(objective, self._matrix)
        elif name == "auto" and suits_dense(*matrix.shape):
            from rabbi_cli.solvers.simplex import Simplex

            self._solver = Simplex([LinearProgram(objective, self._matrix)])
        else:
            from rabbi_cli.solvers.highs import Highs

            self._solver = Highs(objective, self._matrix)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        rhs = within_reach(rhs * self._scale if self._is_scaled else rhs, self._matrix, upper)
        x, duals = self._solver.solve(rhs, upper, warm_start_ids)
        return Solution(x, duals * self._scale if self._is_scaled else duals)

    def __deepcopy__(self, memo: object) -> "ScaledSolver":
        """Copies of a policy share their solver: its warm start changes no answer."""
        return self


class ScaledEpisodeSolver:
    """The same for an `EpisodeSolver`, whose own columns have the shape (p, k)."""

    def __init__(
        self, name: SolverName, programs: Sequence[LinearProgram], own_shape: tuple[int, int]
    ) -> None:
        # Episodes that share a history share their program.
        distinct = {id(program): program for program in programs}
        scaled = {key: scale_rows(program.matrix) for key, program in distinct.items()}
        scales, self._matrices = zip(*(scaled[id(program)] for program in programs), strict=True)
        self._scale, self._is_scaled = np.array(scales), bool((np.array(scales) != 1).any())
        programs = list(map(LinearProgram, (p.objective for p in programs), self._matrices))
        self._solver: EpisodeSolver
        if name != "auto" or programs[0].matrix.shape[0] > _MOST_SPARSE_ROWS:
            from rabbi_cli.solvers.separate import SeparateSolvers

            self._solver = SeparateSolvers(name, programs)
        elif suits_dense(*programs[0].matrix.shape):
            from rabbi_cli.solvers.simplex import Simplex

            self._solver = Simplex(programs, own_shape[0])
        else:
            from rabbi_cli.solvers.sparse_simplex import SparseSimplex

            self._solver = SparseSimplex(programs, own_shape)

    def solve(self, rhs: Floats, upper: Floats, batch_index: Ints, own: RequestColumns) -> Floats:
        """[B, columns] x."""
        if self._is_scaled:
            scale = self._scale.take(batch_index, axis=0)
            own = own._replace(entries=own.entries * in_rows(scale, own.rows))
            rhs = rhs * scale
        if is_huge(rhs):
            matrices = (self._matrices[index] for index in batch_index)
            lps = zip(
                rhs[:, None], matrices, upper[:, None], map(own.take, range(len(rhs))), strict=True
            )
            rhs = np.concatenate([within_reach(*lp) for lp in lps])
        return self._solver.solve(rhs, upper, batch_index, own).x

    def __deepcopy__(self, memo: object) -> "ScaledEpisodeSolver":
        return self


def solve_once(
    name: SolverName, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    solver = ScaledSolver(name, objective, matrix)
    return solver.solve(rhs[None], upper[None], BATCH_OF_ONE).x[0]


def solve_integral(
    name: SolverName,
    objective: Floats,
    matrix: sparse.csc_array,
    rhs: Floats,
    upper: Floats,
    seconds: float = math.inf,
) -> Floats:
    """The proved optimum in integers. Raises TimeLimitError after `seconds`."""
    scale, matrix = scale_rows(matrix)
    rhs = within_reach(rhs[None] * scale, matrix, upper[None])[0]
    if name == "cbc":
        from rabbi_cli.solvers.cbc import call_cbc

        x = call_cbc(objective, matrix, rhs, upper, integral=True, seconds=seconds)[0]
    else:
        from rabbi_cli.solvers.highs import Highs

        solver = Highs(objective, matrix, integral=True, seconds=seconds)
        x = solver.solve(rhs[None], upper[None], BATCH_OF_ONE).x[0]
    x = np.rint(x)
    if (matrix @ x > rhs + 10 * FEASIBILITY * (1 + rhs)).any() or (x > upper).any():
        raise RunError(f"the integer hindsight that the solver {name} gave doesn't fit the stock")
    return x

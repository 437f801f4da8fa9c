"""The solver that a name stands for, on rows that are scaled to suit it."""

import math
from typing import cast

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.solvers.protocol import ChangeableSolver, Solution, Solver, SolverName, suits_dense
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import FEASIBILITY

#: A right-hand side above this would swamp the tolerances of the other rows.
_HUGE_RHS = 1e6


class ScaledSolver:
    """The solver that `name` stands for, on rows scaled to suit its absolute tolerances."""

    def __init__(self, name: SolverName, objective: Floats, matrix: sparse.csc_array) -> None:
        self._scale, self._matrix = _scale_rows(matrix)
        self._solver: Solver
        self._replaced = np.zeros((0, 0))
        if name == "cbc":
            from rabbi_cli.solvers.basis_cache import CachedCbc

            self._solver = CachedCbc(objective, self._matrix)
        elif name == "auto" and suits_dense(*matrix.shape):
            from rabbi_cli.solvers.simplex import Simplex

            self._solver = Simplex(objective, self._matrix)
        else:
            from rabbi_cli.solvers.highs import Highs

            self._solver = Highs(objective, self._matrix)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        rhs = _within_reach(rhs * self._scale, self._matrix, upper, self._replaced)
        x, duals = self._solver.solve(rhs, upper, warm_start_ids)
        return Solution(x, duals * self._scale)

    def replace_last_columns(self, objective: Floats, entries: Floats) -> None:
        """As in `ChangeableSolver`, which CBC isn't."""
        self._replaced = entries * self._scale[: entries.shape[1]]
        cast(ChangeableSolver, self._solver).replace_last_columns(objective, self._replaced)

    def __deepcopy__(self, memo: object) -> "ScaledSolver":
        """Copies of a policy share their solver: its warm start changes no answer."""
        return self


def solve_once(
    name: SolverName, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    solver = ScaledSolver(name, objective, matrix)
    return solver.solve(rhs[None], upper[None], np.zeros(1, np.int64)).x[0]


def solve_integral(
    name: SolverName,
    objective: Floats,
    matrix: sparse.csc_array,
    rhs: Floats,
    upper: Floats,
    seconds: float = math.inf,
) -> Floats:
    """The proved optimum in integers. Raises TimeLimitError after `seconds`."""
    scale, matrix = _scale_rows(matrix)
    rhs = _within_reach(rhs[None] * scale, matrix, upper[None])[0]
    if name == "cbc":
        from rabbi_cli.solvers.cbc import call_cbc

        x = call_cbc(objective, matrix, rhs, upper, integral=True, seconds=seconds)[0]
    else:
        from rabbi_cli.solvers.highs import Highs

        solver = Highs(objective, matrix, integral=True, seconds=seconds)
        x = solver.solve(rhs[None], upper[None], np.zeros(1, np.int64)).x[0]
    x = np.rint(x)
    if (matrix @ x > rhs + 10 * FEASIBILITY * (1 + rhs)).any() or (x > upper).any():
        raise RunError(f"the integer hindsight that the solver {name} gave doesn't fit the stock")
    return x


def _scale_rows(matrix: sparse.csc_array) -> tuple[Floats, sparse.csc_array]:
    """Bring each row's largest entry into [1, 2) by a power of two, which rounds nothing."""
    top = np.zeros(matrix.shape[0])
    np.maximum.at(top, matrix.indices, np.abs(matrix.data))
    scale = np.where(top > 0, np.ldexp(2.0, -np.frexp(top)[1]), 1.0)
    entries = (matrix.data * scale[matrix.indices], matrix.indices, matrix.indptr)
    return scale, sparse.csc_array(entries, shape=matrix.shape)


def _within_reach(
    rhs: Floats, matrix: sparse.csc_array, upper: Floats, replaced: Floats | None = None
) -> Floats:
    """Cut a huge right-hand side to what can't bind either."""
    if rhs.max(initial=0) < _HUGE_RHS:
        return rhs
    reach = (abs(matrix) @ upper.T).T + 1
    if replaced is not None and len(replaced):
        reach[:, : replaced.shape[1]] += upper[:, -len(replaced) :] @ np.abs(replaced)
    return np.minimum(rhs, reach)

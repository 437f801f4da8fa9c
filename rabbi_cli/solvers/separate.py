"""An `EpisodeSolver` made of one CBC or HiGHS solver for each episode."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import (
    LinearProgram,
    RequestColumns,
    Solution,
    Solver,
    SolverName,
)
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, widened
from rabbi_cli.support.tolerances import OPTIMALITY

if TYPE_CHECKING:
    from rabbi_cli.solvers.highs import Highs

#: A solution is kept if it meets the new bounds within this share of the largest.
_STILL_FEASIBLE = 1e-10


class SeparateSolvers:
    def __init__(self, name: SolverName, programs: Sequence[LinearProgram]) -> None:
        self._kind, self._programs = _OnCbc if name == "cbc" else _OnHighs, programs
        self._models: dict[int, _Model] = {}

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        x, duals = np.empty(upper.shape), np.empty(rhs.shape)
        for row, index in enumerate(batch_index.tolist()):
            if index not in self._models:
                self._models[index] = self._kind(self._programs[index], request.objective.shape[1])
            x[row], duals[row] = self._models[index].solve(rhs[row], upper[row], request.take(row))
        return Solution(x, duals)


class _Model(ABC):
    """One episode's LP. Its solver is called only if the last duals no longer prove an optimum."""

    def __init__(self, program: LinearProgram, request_width: int) -> None:
        self._program, self._request_width = program, request_width
        rows, columns = program.matrix.shape
        self._x, self._duals = np.zeros(columns + request_width), np.zeros(rows)
        self._margin = program.objective

    def solve(self, rhs: Floats, upper: Floats, request: RequestColumns) -> tuple[Floats, Floats]:
        if not self._still_optimal(rhs, upper, request):
            (self._x,), (self._duals,) = self._call_solver(rhs[None], upper[None], request)
            self._margin = self._program.objective - self._transposed @ self._duals
        return self._x, self._duals

    @abstractmethod
    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution: ...

    def _with_columns(self, request: RequestColumns) -> LinearProgram:
        column, entry = request.entries.nonzero()
        entries = request.entries[column, entry], (request.rows[column, entry], column)
        added = sparse.csc_array(entries, shape=(len(self._duals), self._request_width))
        matrix = sparse.hstack([self._program.matrix, added], format="csc")
        return LinearProgram(np.append(self._program.objective, request.objective), matrix)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self._program.matrix.T

    def _still_optimal(self, rhs: Floats, upper: Floats, request: RequestColumns) -> bool:
        """Whether the last duals prove the last solution, clipped to the new bounds, optimal."""
        fixed = len(self._margin)
        request_costs = (request.entries * self._duals[request.rows]).sum(axis=1)
        margin = np.append(self._margin, request.objective - request_costs)
        kept = np.minimum(self._x, upper) * (margin > -OPTIMALITY)
        self._x = np.where(margin > OPTIMALITY, upper, kept)
        slack = (
            rhs - self._program.matrix @ self._x[:fixed] - request.use(self._x[fixed:], len(rhs))
        )
        tolerance = _STILL_FEASIBLE * rhs.max()
        return bool(slack.min() >= -tolerance and (slack[self._duals > 0] <= tolerance).all())


class _OnHighs(_Model):
    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution:
        if self._request_width:
            self._highs.replace_last_columns(request)
        return self._highs.solve(rhs, upper, BATCH_OF_ONE)

    @cached_property
    def _highs(self) -> "Highs":
        from rabbi_cli.solvers.highs import Highs

        nothing = np.zeros((self._request_width, 0), np.int64)
        return Highs(
            *self._with_columns(RequestColumns(np.zeros(len(nothing)), nothing, 0.0 * nothing))
        )


class _OnCbc(_Model):
    """The cached bases are valid only for the LP without request columns."""

    _cbc: Solver | None = None

    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution:
        from rabbi_cli.solvers.basis_cache import CachedCbc

        if upper[0, (fixed := len(self._margin)) :].any():
            return CachedCbc(*self._with_columns(request)).solve(rhs, upper, BATCH_OF_ONE)
        self._cbc = self._cbc or CachedCbc(*self._program)
        x, duals = self._cbc.solve(rhs, upper[:, :fixed], BATCH_OF_ONE)
        return Solution(widened(x, upper.shape[1]), duals)

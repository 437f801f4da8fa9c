"""An `EpisodeSolver` made of one CBC or HiGHS solver for each episode."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import BATCH_OF_ONE, Floats, Ints, widened
from rabbi_cli.solvers.protocol import (
    LinearProgram,
    RequestColumns,
    Solution,
    Solver,
    SolverName,
)
from rabbi_cli.support.tolerances import OPTIMALITY

if TYPE_CHECKING:
    from rabbi_cli.solvers.highs import Highs

#: A solution is kept if it meets the new bounds within this share of the largest.
_STILL_FEASIBLE = 1e-10


class SeparateSolvers:
    def __init__(self, name: SolverName, programs: Sequence[LinearProgram]) -> None:
        self._kind, self._programs = _OnCbc if name == "cbc" else _OnHighs, programs
        self._models: dict[int, _Model] = {}

    def solve(self, rhs: Floats, upper: Floats, batch_index: Ints, own: RequestColumns) -> Solution:
        x, duals = np.empty(upper.shape), np.empty(rhs.shape)
        for row, index in enumerate(batch_index.tolist()):
            if index not in self._models:
                self._models[index] = self._kind(self._programs[index], own.objective.shape[1])
            x[row], duals[row] = self._models[index].solve(rhs[row], upper[row], own.take(row))
        return Solution(x, duals)


class _Model(ABC):
    """One episode's LP. Its solver is called only where the last duals no longer decide."""

    def __init__(self, program: LinearProgram, own_count: int) -> None:
        self._program, self._own_count = program, own_count
        rows, columns = program.matrix.shape
        self._x, self._duals = np.zeros(columns + own_count), np.zeros(rows)
        self._margin = program.objective

    def solve(self, rhs: Floats, upper: Floats, own: RequestColumns) -> tuple[Floats, Floats]:
        if not self._still_optimal(rhs, upper, own):
            (self._x,), (self._duals,) = self._call_solver(rhs[None], upper[None], own)
            self._margin = self._program.objective - self._transposed @ self._duals
        return self._x, self._duals

    @abstractmethod
    def _call_solver(self, rhs: Floats, upper: Floats, own: RequestColumns) -> Solution: ...

    def _with_columns(self, own: RequestColumns) -> LinearProgram:
        column, place = own.entries.nonzero()
        entries = own.entries[column, place], (own.rows[column, place], column)
        added = sparse.csc_array(entries, shape=(len(self._duals), self._own_count))
        matrix = sparse.hstack([self._program.matrix, added], format="csc")
        return LinearProgram(np.append(self._program.objective, own.objective), matrix)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self._program.matrix.T

    def _still_optimal(self, rhs: Floats, upper: Floats, own: RequestColumns) -> bool:
        """Whether the last duals prove the last solution, cut to the new bounds, optimal."""
        fixed, own_costs = len(self._margin), (own.entries * self._duals[own.rows]).sum(axis=1)
        margin = np.append(self._margin, own.objective - own_costs)
        kept = np.minimum(self._x, upper) * (margin > -OPTIMALITY)
        self._x = np.where(margin > OPTIMALITY, upper, kept)
        slack = rhs - self._program.matrix @ self._x[:fixed] - own.use(self._x[fixed:], len(rhs))
        tolerance = _STILL_FEASIBLE * rhs.max()
        return bool(slack.min() >= -tolerance and (slack[self._duals > 0] <= tolerance).all())


class _OnHighs(_Model):
    def _call_solver(self, rhs: Floats, upper: Floats, own: RequestColumns) -> Solution:
        if self._own_count:
            self._highs.replace_last_columns(own)
        return self._highs.solve(rhs, upper, BATCH_OF_ONE)

    @cached_property
    def _highs(self) -> "Highs":
        from rabbi_cli.solvers.highs import Highs

        nothing = np.zeros((self._own_count, 0), np.int64)
        return Highs(
            *self._with_columns(RequestColumns(np.zeros(len(nothing)), nothing, 0.0 * nothing))
        )


class _OnCbc(_Model):
    """The bases that are cached hold only for the LP without own columns."""

    _cbc: Solver | None = None

    def _call_solver(self, rhs: Floats, upper: Floats, own: RequestColumns) -> Solution:
        from rabbi_cli.solvers.basis_cache import CachedCbc

        if upper[0, (fixed := len(self._margin)) :].any():
            return CachedCbc(*self._with_columns(own)).solve(rhs, upper, BATCH_OF_ONE)
        self._cbc = self._cbc or CachedCbc(*self._program)
        x, duals = self._cbc.solve(rhs, upper[:, :fixed], BATCH_OF_ONE)
        return Solution(widened(x, upper.shape[1]), duals)

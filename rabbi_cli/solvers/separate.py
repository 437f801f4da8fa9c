"""An `EpisodeSolver` made of one CBC or HiGHS solver for each episode."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.basis_cache import CachedCbc
from rabbi_cli.solvers.highs import Highs
from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, Solution, SolverName
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, widened
from rabbi_cli.support.tolerances import FEASIBILITY, FEASIBILITY_PER_UNIT, OPTIMALITY


class SeparateSolvers:
    """Solves the episodes' LPs one by one. An episode's model is built on its first solve."""

    def __init__(self, name: SolverName, programs: Sequence[LinearProgram]) -> None:
        self._model_class = _OnCbc if name == "cbc" else _OnHighs
        self._programs = programs
        self._models: dict[int, _Model] = {}

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        request_width = request.objective.shape[1]
        for row, index in enumerate(batch_index.tolist()):
            if index not in self._models:
                self._models[index] = self._model_class(self._programs[index], request_width)
            x[row], duals[row] = self._models[index].solve(rhs[row], upper[row], request.take(row))
        return Solution(x, duals)


class _Model(ABC):
    """One episode's LP. Its solver is called only if the last duals no longer prove an optimum."""

    def __init__(self, program: LinearProgram, request_width: int) -> None:
        self._program = program
        self._request_width = request_width
        self._rows, self._fixed_columns = program.matrix.shape
        self._x = np.zeros(self._fixed_columns + request_width)
        self._duals = np.zeros(self._rows)
        #: The reduced costs at those duals, without the request columns.
        self._reduced = program.objective

    def solve(self, rhs: Floats, upper: Floats, request: RequestColumns) -> tuple[Floats, Floats]:
        """Return x and the duals for one LP."""
        self._x = self._x_at_last_duals(upper, request)
        if not self._is_optimal(rhs, request):
            solution = self._call_solver(rhs[None], upper[None], request)
            self._x = solution.x[0]
            self._duals = solution.duals[0]
            self._reduced = self._program.objective - self._transposed @ self._duals
        return self._x, self._duals

    @abstractmethod
    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution:
        """Solve a batch of one LP."""

    def _x_at_last_duals(self, upper: Floats, request: RequestColumns) -> Floats:
        """Put each column at the bound for its reduced cost. If that is 0, keep its last value."""
        request_costs = (request.entries * self._duals[request.rows]).sum(axis=1)
        reduced = np.append(self._reduced, request.objective - request_costs)
        kept = np.where(reduced > -OPTIMALITY, np.minimum(self._x, upper), 0.0)
        return np.where(reduced > OPTIMALITY, upper, kept)

    def _is_optimal(self, rhs: Floats, request: RequestColumns) -> bool:
        """Whether x fits every row, and fills each row that has a price."""
        fixed_use = self._program.matrix @ self._x[: self._fixed_columns]
        request_use = request.use(self._x[self._fixed_columns :], self._rows)
        slack = rhs - fixed_use - request_use
        tolerance = FEASIBILITY + FEASIBILITY_PER_UNIT * rhs.max()
        return bool(slack.min() >= -tolerance and (slack[self._duals > 0] <= tolerance).all())

    def _with_columns(self, objective: Floats, columns: sparse.csc_array) -> LinearProgram:
        matrix = sparse.hstack([self._program.matrix, columns], format="csc")
        return LinearProgram(np.append(self._program.objective, objective), matrix)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self._program.matrix.T


class _OnHighs(_Model):
    """One model is kept, in which the request columns are replaced."""

    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution:
        if self._request_width:
            self._highs.replace_last_columns(request)
        return self._highs.solve(rhs, upper, BATCH_OF_ONE)

    @cached_property
    def _highs(self) -> Highs:
        empty_columns = sparse.csc_array((self._rows, self._request_width))
        return Highs(*self._with_columns(np.zeros(self._request_width), empty_columns))


class _OnCbc(_Model):
    """The cached bases are valid only for the LP without request columns."""

    def _call_solver(self, rhs: Floats, upper: Floats, request: RequestColumns) -> Solution:
        if upper[0, self._fixed_columns :].any():
            program = self._with_columns(request.objective, request.matrix(self._rows))
            return CachedCbc(*program).solve(rhs, upper, BATCH_OF_ONE)
        x, duals = self._cbc.solve(rhs, upper[:, : self._fixed_columns], BATCH_OF_ONE)
        return Solution(widened(x, upper.shape[1]), duals)

    @cached_property
    def _cbc(self) -> CachedCbc:
        return CachedCbc(*self._program)

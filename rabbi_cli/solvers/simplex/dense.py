"""The dense dual simplex as a solver, with a basis for each warm start and HiGHS as a fallback."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, Solution
from rabbi_cli.solvers.separate import SeparateSolvers
from rabbi_cli.solvers.simplex.dense_pivots import Basis, Batch, Programs, Work, solve_batch
from rabbi_cli.solvers.simplex.ratio_test import HUGE, NO_BASIS
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import COST_ROUNDING

#: The memory limit for the stored bases.
_BASES_BYTES = 64 * 2**20
#: A basis takes this much for each entry of its inverse.
_BYTES_PER_ENTRY = 8
#: It takes this much for each column's reduced cost and side.
_BYTES_PER_COLUMN = 9


class DenseSimplex:
    """With one program it is a `Solver`. With one for each episode it is an `EpisodeSolver`."""

    def __init__(self, programs: Sequence[LinearProgram], request_width: int = 0) -> None:
        self._programs = _stacked(programs, request_width)
        _, rows, columns = self._programs.matrix.shape
        self._fallback = SeparateSolvers("highs", programs)
        self._work = _new_work(rows, columns)
        self._bases = _new_bases(len(programs), rows, columns)
        basis_bytes = _BYTES_PER_ENTRY * rows * rows + _BYTES_PER_COLUMN * columns
        self._max_bases = max(len(programs), _BASES_BYTES // basis_bytes)

    def solve(
        self,
        rhs: Floats,
        upper: Floats,
        warm_start_ids: Ints,
        request: RequestColumns | None = None,
    ) -> Solution:
        """Solve one LP for each row of the bounds. HiGHS solves any that can't be certified."""
        rhs = np.ascontiguousarray(rhs, float)
        upper = np.ascontiguousarray(upper, float)
        request = RequestColumns.none(len(rhs)) if request is None else request.contiguous()
        slots = self._slots(warm_start_ids)
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        certified = np.empty(len(rhs), bool)
        batch = Batch(slots, rhs, upper, request, x, duals, certified)
        solve_batch(self._programs, self._bases, batch, self._work)

        if not certified.all():
            failed = np.flatnonzero(~certified)
            programs = slots[failed] % len(self._programs.cost)
            x[failed], duals[failed] = self._fallback.solve(
                rhs[failed], upper[failed], programs, request.take(failed)
            )
        return Solution(x, duals)

    def _slots(self, warm_start_ids: Ints) -> Ints:
        """Return the basis that each LP starts from, after making room for more if needed."""
        slots = warm_start_ids.astype(np.int64)
        stored = len(self._bases.age)
        if 0 <= slots.min() <= slots.max() < stored:
            return slots
        # Ids beyond the limit share a basis with an earlier id, which only costs pivots.
        slots %= self._max_bases
        if slots.max() >= stored:
            count = min(2 * int(slots.max()) + 1, self._max_bases)
            _, rows, columns = self._programs.matrix.shape
            self._bases = _new_bases(count, rows, columns)
        return slots


def _stacked(programs: Sequence[LinearProgram], request_width: int) -> Programs:
    """Stack the programs, each followed by room for the request columns and by its slacks."""
    rows, fixed_columns = programs[0].matrix.shape
    columns = fixed_columns + request_width + rows
    cost = np.zeros((len(programs), columns))
    matrix = np.zeros((len(programs), rows, columns))
    for k, program in enumerate(programs):
        cost[k, :fixed_columns] = program.objective
        matrix[k, :, :fixed_columns] = program.matrix.toarray()
    matrix[:, :, -rows:] = np.eye(rows)
    return Programs(cost, matrix, noise=COST_ROUNDING * np.abs(cost).max(axis=1))


def _new_bases(count: int, rows: int, columns: int) -> Basis:
    return Basis(
        age=np.full((count, 1), NO_BASIS),
        basic=np.empty((count, rows), np.uint32),
        inverse=np.empty((count, rows, rows)),
        reduced=np.empty((count, columns)),
        sides=np.empty((count, columns), np.int8),
    )


def _new_work(rows: int, columns: int) -> Work:
    return Work(
        upper=np.full(columns, HUGE),
        row=np.empty(columns),
        ratios=np.empty(columns),
        candidates=np.empty(columns + 1, np.uint32),
        rest=np.empty(rows),
        values=np.empty(rows),
        column=np.empty(rows),
    )

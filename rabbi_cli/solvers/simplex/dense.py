"""The dense dual simplex as a solver, with a basis for each warm start and HiGHS as a fallback."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, Solution
from rabbi_cli.solvers.separate import SeparateSolvers
from rabbi_cli.solvers.simplex.dense_pivots import Basis, Batch, Program, Work, solve_batch
from rabbi_cli.solvers.simplex.ratio_test import HUGE, NO_BASIS
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import COST_ROUNDING

#: The memory limit for the stored bases.
_BASES_BYTES = 64 * 2**20


class Simplex:
    """With one program it is a `Solver`. With one for each episode it is an `EpisodeSolver`."""

    def __init__(self, programs: Sequence[LinearProgram], request_width: int = 0) -> None:
        rows, fixed = programs[0].matrix.shape
        self._shape = rows, columns = rows, fixed + request_width + rows
        cost, dense = np.zeros((len(programs), columns)), np.zeros((len(programs), rows, columns))
        for k, (objective, matrix) in enumerate(programs):
            cost[k, :fixed], dense[k, :, :fixed] = objective, matrix.toarray()
        dense[:, :, -rows:] = np.eye(rows)
        self._programs = Program(cost, dense, COST_ROUNDING * np.abs(cost).max(axis=1))
        self._fallback = SeparateSolvers("highs", programs)
        self._work = Work(
            upper=np.full(columns, HUGE),
            row=np.empty(columns),
            ratios=np.empty(columns),
            candidates=np.empty(columns + 1, np.uint32),
            rest=np.empty(rows),
            values=np.empty(rows),
            column=np.empty(rows),
        )
        # Warm start ids beyond this number share a basis with an earlier id, which only costs
        # pivots.
        self._max_bases = max(len(programs), _BASES_BYTES // (8 * rows * rows + 9 * columns))
        self._bases = self._new_bases(len(programs))

    def solve(
        self,
        rhs: Floats,
        upper: Floats,
        warm_start_ids: Ints,
        request: RequestColumns | None = None,
    ) -> Solution:
        rhs, upper = np.ascontiguousarray(rhs, float), np.ascontiguousarray(upper, float)
        slots = warm_start_ids.astype(np.int64)
        if not 0 <= slots.min() <= slots.max() < len(self._bases.age):
            slots %= self._max_bases
            if slots.max() >= len(self._bases.age):
                self._bases = self._new_bases(min(2 * int(slots.max()) + 1, self._max_bases))
        x, duals, certified = np.empty(upper.shape), np.empty(rhs.shape), np.empty(len(rhs), bool)
        request = RequestColumns.none(len(rhs)) if request is None else request.contiguous()
        batch = Batch(slots, rhs, upper, request, x, duals, certified)
        solve_batch(self._programs, self._bases, batch, self._work)
        if not certified.all():
            rows = np.flatnonzero(~certified)
            x[rows], duals[rows] = self._fallback.solve(
                rhs[rows], upper[rows], slots[rows] % len(self._programs.cost), request.take(rows)
            )
        return Solution(x, duals)

    def _new_bases(self, count: int) -> Basis:
        rows, columns = self._shape
        return Basis(
            age=np.full((count, 1), NO_BASIS),
            basic=np.empty((count, rows), np.uint32),
            inverse=np.empty((count, rows, rows)),
            reduced=np.empty((count, columns)),
            sides=np.empty((count, columns), np.int8),
        )

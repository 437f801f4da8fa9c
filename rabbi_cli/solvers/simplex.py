"""The compiled dual simplex as a solver, with a basis for each warm start, and HiGHS in reserve."""

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.solvers.pivots import NO_BASIS, Bases, Batch, Scratch, price_columns, solve_batch
from rabbi_cli.solvers.protocol import Solution, Solver
from rabbi_cli.support.tolerances import COST_ROUNDING

#: The most memory for the bases that are kept.
_BASES_BYTES = 64 * 2**20


class Simplex:
    def __init__(self, objective: Floats, matrix: sparse.csc_array) -> None:
        self._shape = rows, columns = matrix.shape
        self._highs: Solver | None = None
        self._cost = np.append(objective, np.zeros(rows))
        self._dense = np.hstack([matrix.toarray(order="C"), np.eye(rows)])
        noise = COST_ROUNDING * np.abs(objective).max()
        self._scratch = Scratch(
            noise, np.empty((3, columns + rows)), np.empty(columns + rows + 1, np.int64)
        )
        # Warm starts past this many share a basis with an earlier one, which only costs pivots.
        self._most_bases = max(1, _BASES_BYTES // (8 * rows * rows + 9 * (columns + rows)))
        self._bases = self._new_bases(0)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        rhs, upper = np.ascontiguousarray(rhs, float), np.ascontiguousarray(upper, float)
        slots = warm_start_ids.astype(np.int64) % self._most_bases
        if slots.max() >= len(self._bases[0]):
            self._bases = self._new_bases(min(2 * int(slots.max()) + 1, self._most_bases))
        x, duals = np.empty(upper.shape), np.empty(rhs.shape)
        certified = np.empty(len(warm_start_ids), bool)
        batch = Batch(slots, rhs, upper, x, duals, certified)
        solve_batch(self._cost, self._dense, self._bases, batch, self._scratch)
        if (failed := ~certified).any():
            x[failed], duals[failed] = self._reserve.solve(
                rhs[failed], upper[failed], warm_start_ids[failed]
            )
        return Solution(x, duals)

    def replace_last_columns(self, objective: Floats, entries: Floats) -> None:
        own = slice(self._shape[1] - len(objective), self._shape[1])
        self._cost[own], self._dense[: entries.shape[1], own] = objective, entries.T
        self._highs = None
        price_columns(self._cost, self._dense, self._bases, own.start, own.stop)

    def _new_bases(self, count: int) -> Bases:
        rows, columns = self._shape
        return Bases(
            np.full(count, NO_BASIS, np.int64),
            np.empty((count, rows), np.int64),
            np.empty((count, rows, rows)),
            np.empty((count, columns + rows)),
            np.empty((count, columns + rows), np.int8),
        )

    @property
    def _reserve(self) -> Solver:
        from rabbi_cli.solvers.highs import Highs

        if self._highs is None:
            own = slice(self._shape[1])
            self._highs = Highs(self._cost[own], sparse.csc_array(self._dense[:, own]))
        return self._highs

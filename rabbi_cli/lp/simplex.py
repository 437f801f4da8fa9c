"""The compiled dual simplex as a solver: it keeps a basis for each lane, and HiGHS in reserve."""

from functools import cached_property

import numpy as np
from scipy import sparse

from rabbi_cli.lp.pivots import NO_BASIS, solve_batch
from rabbi_cli.lp.solver import Solution, Solver
from rabbi_cli.model.arrays import Floats, Ints

_LANE_BYTES = 64 * 2**20


class Simplex:
    def __init__(self, objective: Floats, matrix: sparse.csc_array) -> None:
        self._objective, self._matrix = objective, matrix
        rows, columns = matrix.shape
        # Unsigned indices spare the compiled code its test for negative ones.
        self._lp = (
            np.append(objective, np.zeros(rows)),
            np.append(matrix.indptr, matrix.nnz + np.arange(1, rows + 1)).astype(np.uint32),
            np.append(matrix.indices, np.arange(rows)).astype(np.uint32),
            np.append(matrix.data, np.ones(rows)),
        )
        # Lanes past this many share a basis with an earlier one, which only costs pivots.
        self._most_lanes = max(1, _LANE_BYTES // (8 * rows * rows + 9 * (columns + rows)))
        self._state = self._new_state(0)

    def solve(self, rhs: Floats, upper: Floats, lanes: Ints) -> Solution:
        rhs, upper = np.ascontiguousarray(rhs, float), np.ascontiguousarray(upper, float)
        places = lanes.astype(np.int64) % self._most_lanes
        if places.max() >= len(self._state[0]):
            self._state = self._new_state(min(2 * int(places.max()) + 1, self._most_lanes))
        x, duals = np.empty(upper.shape), np.empty(rhs.shape)
        failed = ~solve_batch(*self._lp, *self._state, places, rhs, upper, x, duals)
        if failed.any():
            x[failed], duals[failed] = self._reserve.solve(
                rhs[failed], upper[failed], lanes[failed]
            )
        return Solution(x, duals)

    def _new_state(self, lanes: int) -> tuple[Ints, Ints, Floats, Floats, Ints]:
        rows, columns = self._matrix.shape
        return (
            np.full(lanes, NO_BASIS, np.int64),
            np.empty((lanes, rows), np.int64),
            np.empty((lanes, rows, rows)),
            np.empty((lanes, columns + rows)),
            np.empty((lanes, columns + rows), np.int8),
        )

    @cached_property
    def _reserve(self) -> Solver:
        from rabbi_cli.lp.highs import Highs

        return Highs(self._objective, self._matrix)

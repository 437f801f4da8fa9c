"""The sparse dual simplex as an `EpisodeSolver`, with HiGHS as a fallback."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, Solution
from rabbi_cli.solvers.separate import SeparateSolvers
from rabbi_cli.solvers.simplex.factors import Factors, FactorWork, Sparse
from rabbi_cli.solvers.simplex.ratio_test import HUGE, NO_BASIS
from rabbi_cli.solvers.simplex.sparse_pivots import (
    PIVOTS_BETWEEN_FACTORISATIONS,
    Basis,
    Batch,
    Program,
    Work,
    solve_batch,
)
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import COST_ROUNDING, OPTIMALITY

#: Numba checks a signed index for being negative, which slows the inner loops.
_INDEX = np.uint32
#: The factors may have this many entries for each entry of the matrix.
_MAX_FILL = 2


class SparseSimplex:
    """If an episode's answer can't be certified, HiGHS solves that LP and all its later ones."""

    def __init__(self, programs: Sequence[LinearProgram], request_shape: tuple[int, int]) -> None:
        self._programs, self._request_shape = _stacked(programs, request_shape), request_shape
        (count, columns), rows = self._programs.cost.shape, programs[0].matrix.shape[0]
        self._bases = _new_bases(count, rows, columns, self._programs.columns.values.shape[1])
        self._work = _new_work(rows, columns)
        self._fallback, self._failed = SeparateSolvers("highs", programs), np.zeros(count, bool)

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        assert request.entries.shape[1:] == self._request_shape, (
            "unexpected shape of request columns"
        )
        x, certified = np.empty(upper.shape), ~self._failed[batch_index]
        rhs, upper = np.ascontiguousarray(rhs, float), np.ascontiguousarray(upper, float)
        batch = Batch(batch_index.astype(np.int64), rhs, upper, request.contiguous(), x, certified)
        solve_batch(self._programs, self._bases, batch, self._work)
        duals = np.maximum(-self._bases.reduced[batch_index, : rhs.shape[1]], 0)
        if not certified.all():
            rows = np.flatnonzero(~certified)
            self._failed[batch_index[rows]] = True
            x[rows], duals[rows] = self._fallback.solve(
                rhs[rows], upper[rows], batch_index[rows], request.take(rows)
            )
        return Solution(x, duals)


def _stacked(programs: Sequence[LinearProgram], request_shape: tuple[int, int]) -> Program:
    """Stack the programs, with the slack columns first and room for the request columns last."""
    (rows, columns), (request_width, request_entries) = programs[0].matrix.shape, request_shape
    fixed, entries = rows + columns, rows + max(program.matrix.nnz for program in programs)
    cost = np.zeros((len(programs), fixed + request_width))
    by_column = _new_matrices(
        len(programs), fixed + request_width, entries + request_width * request_entries
    )
    by_row, slacks = _new_matrices(len(programs), rows, entries), np.arange(rows)
    for k, (objective, matrix) in enumerate(programs):
        cost[k, rows:fixed] = objective
        parts = (
            (np.ones(rows), matrix.data),
            (slacks, matrix.indices),
            (slacks, rows + matrix.indptr),
        )
        whole = sparse.csc_array(tuple(map(np.concatenate, parts)), shape=(rows, fixed))
        for (starts, indices, values), compressed in ((by_column, whole), (by_row, whole.tocsr())):
            starts[k, : len(compressed.indptr)] = compressed.indptr
            indices[k, : compressed.nnz] = compressed.indices
            values[k, : compressed.nnz] = compressed.data
    noise = np.maximum(OPTIMALITY, COST_ROUNDING * np.abs(cost).max(axis=1, keepdims=True))
    return Program(cost, by_column, by_row, fixed, noise)


def _new_matrices(count: int, lines: int, entries: int) -> Sparse:
    starts, indices = np.zeros((count, lines + 1), _INDEX), np.empty((count, entries), _INDEX)
    return Sparse(starts, indices, np.empty((count, entries)))


def _new_bases(count: int, rows: int, columns: int, entries: int) -> Basis:
    steps = 2 * min(rows, columns - rows) + PIVOTS_BETWEEN_FACTORISATIONS
    room = _MAX_FILL * entries + PIVOTS_BETWEEN_FACTORISATIONS * rows
    factors = Factors(
        sizes=np.zeros((count, 2), np.int64),
        pivot_rows=np.empty((count, steps), _INDEX),
        pivots=np.empty((count, steps)),
        starts=np.empty((count, steps), _INDEX),
        stops=np.empty((count, steps), _INDEX),
        rows=np.empty((count, room), _INDEX),
        values=np.empty((count, room)),
    )
    return Basis(
        age=np.full((count, 1), NO_BASIS),
        basic=np.empty((count, rows), _INDEX),
        sides=np.empty((count, columns), np.int8),
        reduced=np.zeros((count, columns)),
        weights=np.empty((count, columns)),
        factors=factors,
    )


def _new_work(rows: int, columns: int) -> Work:
    return Work(
        upper=np.full(columns, HUGE),
        row=np.zeros(columns),
        ratios=np.empty(columns),
        listed=np.empty(columns + 1, _INDEX),
        candidates=np.empty(columns + 1, _INDEX),
        values=np.empty(rows),
        inverse_row=np.empty(rows),
        column=np.empty(rows),
        factor=FactorWork(
            vector=np.zeros(rows),
            listed=np.zeros(rows, np.int8),
            nonzero=np.empty(rows, _INDEX),
            steps=np.empty(rows, np.int64),
            counts=np.empty(rows, np.int64),
        ),
    )

"""The sparse dual simplex as an `EpisodeSolver`, with HiGHS as a fallback."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, RequestShape, Solution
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

    def __init__(self, programs: Sequence[LinearProgram], request_shape: RequestShape) -> None:
        self._programs = _stacked(programs, request_shape)
        self._request_shape = request_shape
        rows = programs[0].matrix.shape[0]
        count, columns = self._programs.cost.shape
        entries = self._programs.columns.values.shape[1]
        self._bases = _new_bases(count, rows, columns, entries)
        self._work = _new_work(rows, columns)
        self._fallback = SeparateSolvers("highs", programs)
        self._has_failed = np.zeros(count, bool)

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        assert request.entries.shape[1:] == self._request_shape, (
            "unexpected shape of request columns"
        )
        rhs = np.ascontiguousarray(rhs, float)
        upper = np.ascontiguousarray(upper, float)
        x = np.empty(upper.shape)
        certified = ~self._has_failed[batch_index]
        batch = Batch(batch_index.astype(np.int64), rhs, upper, request.contiguous(), x, certified)
        solve_batch(self._programs, self._bases, batch, self._work)
        slack_costs = self._bases.reduced[batch_index, : rhs.shape[1]]
        duals = np.maximum(-slack_costs, 0)

        if not certified.all():
            failed = np.flatnonzero(~certified)
            self._has_failed[batch_index[failed]] = True
            x[failed], duals[failed] = self._fallback.solve(
                rhs[failed], upper[failed], batch_index[failed], request.take(failed)
            )
        return Solution(x, duals)


def _stacked(programs: Sequence[LinearProgram], request_shape: RequestShape) -> Program:
    """Stack the programs, with the slack columns first and room for the request columns last."""
    request_width, entries_per_option = request_shape
    rows, fixed_columns = programs[0].matrix.shape
    first_replaced = rows + fixed_columns
    columns = first_replaced + request_width
    entries = rows + max(program.matrix.nnz for program in programs)

    cost = np.zeros((len(programs), columns))
    by_column = _new_matrices(len(programs), columns, entries + request_width * entries_per_option)
    by_row = _new_matrices(len(programs), rows, entries)
    slacks = sparse.eye_array(rows, format="csc")
    for k, program in enumerate(programs):
        cost[k, rows:first_replaced] = program.objective
        matrix = sparse.hstack([slacks, program.matrix], format="csc")
        _store(by_column, k, matrix)
        _store(by_row, k, matrix.tocsr())
    noise = np.maximum(OPTIMALITY, COST_ROUNDING * np.abs(cost).max(axis=1, keepdims=True))
    return Program(cost, by_column, by_row, first_replaced, noise)


def _new_matrices(count: int, lines: int, entries: int) -> Sparse:
    return Sparse(
        starts=np.zeros((count, lines + 1), _INDEX),
        indices=np.empty((count, entries), _INDEX),
        values=np.empty((count, entries)),
    )


def _store(matrices: Sparse, k: int, matrix: sparse.csc_array | sparse.csr_array) -> None:
    matrices.starts[k, : len(matrix.indptr)] = matrix.indptr
    matrices.indices[k, : matrix.nnz] = matrix.indices
    matrices.values[k, : matrix.nnz] = matrix.data


def _new_bases(count: int, rows: int, columns: int, entries: int) -> Basis:
    # A factorisation gives two factors for each basic column that isn't a slack.
    max_factors = 2 * min(rows, columns - rows) + PIVOTS_BETWEEN_FACTORISATIONS
    max_entries = _MAX_FILL * entries + PIVOTS_BETWEEN_FACTORISATIONS * rows
    factors = Factors(
        factor_count=np.zeros((count, 1), np.int64),
        entry_count=np.zeros((count, 1), np.int64),
        pivot_rows=np.empty((count, max_factors), _INDEX),
        pivots=np.empty((count, max_factors)),
        starts=np.empty((count, max_factors), _INDEX),
        stops=np.empty((count, max_factors), _INDEX),
        rows=np.empty((count, max_entries), _INDEX),
        values=np.empty((count, max_entries)),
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
            is_listed=np.zeros(rows, bool),
            nonzero=np.empty(rows, _INDEX),
            steps=np.empty(rows, np.int64),
            remaining=np.empty(rows, np.int64),
        ),
    )

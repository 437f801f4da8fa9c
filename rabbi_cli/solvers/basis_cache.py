"""A cache of optimal bases, which avoids starting CBC for each decision.

Only the bounds change between solves, so a basis that was optimal once stays dual feasible, and is
optimal wherever its solution is within the bounds. CBC is called only when no cached basis is
feasible.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.cbc import call_cbc
from rabbi_cli.solvers.protocol import Solution, suits_dense
from rabbi_cli.support.arrays import Bools, Floats, Ints, widened
from rabbi_cli.support.tolerances import (
    COST_ROUNDING,
    FEASIBILITY,
    FEASIBILITY_PER_UNIT,
    NEGLIGIBLE,
    OPTIMALITY,
    ROUNDING,
)

#: The cache holds at most this many numbers, which is 32 MB.
_CACHE_ENTRIES = 4_000_000
#: It has room for this many bases, however large they are.
_MIN_BASES = 2
#: It holds no more bases than can be tried in the time that CBC takes to start.
_MAX_BASES = 4096
#: The number of LPs whose bases are kept after their solver is discarded.
_SHARED_CACHES = 4
#: CBC writes 8 digits.
_CBC_ROUNDING = 1e-7
#: Keeps a relative reduced cost finite for a column without cost or price.
_MIN_WEIGHT = 1e-6


class CachedCbc:
    """A `Solver` that tries earlier bases before it calls CBC. Large LPs always go to CBC."""

    def __init__(self, objective: Floats, matrix: sparse.csc_array) -> None:
        self._objective = objective
        self._matrix = matrix
        self._bases: _Bases | None = None
        if suits_dense(*matrix.shape):
            self._bases = _shared_bases(objective, matrix.toarray())
        #: For each warm start id, the basis to try first.
        self._last_basis = np.zeros(0, np.int64)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        if self._bases is None:
            return self._solve_uncached(rhs, upper)
        if warm_start_ids.max() >= len(self._last_basis):
            self._last_basis = widened(self._last_basis, warm_start_ids.max() + 1)

        solved, x, duals = self._bases.evaluate(self._last_basis[warm_start_ids], rhs, upper)
        # Find a basis for the first unsolved LP, and try it on the others too.
        while not solved.all():
            unsolved = np.flatnonzero(~solved)
            first = unsolved[0]
            bounds = rhs[first], upper[first]
            basis = self._bases.find(*bounds)
            if basis is None:
                cbc_x, cbc_duals = call_cbc(self._objective, self._matrix, *bounds)
                basis = self._bases.certify(cbc_x, cbc_duals, *bounds)
            if basis is None:
                # CBC's digits were too few to tell its basis, so its answer serves this LP only.
                x[first] = _polish(self._matrix, cbc_x, cbc_duals, *bounds)
                duals[first] = cbc_duals
            else:
                self._last_basis[warm_start_ids[unsolved]] = basis
                solved[unsolved], x[unsolved], duals[unsolved] = self._bases.evaluate(
                    np.full(len(unsolved), basis), rhs[unsolved], upper[unsolved]
                )
            solved[first] = True
        return Solution(x, duals)

    def _solve_uncached(self, rhs: Floats, upper: Floats) -> Solution:
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        for lp in range(len(rhs)):
            cbc_x, duals[lp] = call_cbc(self._objective, self._matrix, rhs[lp], upper[lp])
            x[lp] = _polish(self._matrix, cbc_x, duals[lp], rhs[lp], upper[lp])
        return Solution(x, duals)


class _Evaluation(NamedTuple):
    """The solutions that some bases give, each for its own bounds."""

    feasible: Bools  #: [B] whether the solution is within its bounds, and so optimal
    x: Floats
    duals: Floats


class _Bases:
    """A bounded store of dual feasible bases. The rows' slacks follow the LP's columns."""

    def __init__(self, objective: Floats, matrix: Floats) -> None:
        rows, columns = matrix.shape
        self._matrix = matrix
        self._with_slacks = np.hstack([matrix, np.eye(rows)])
        self._objective = np.append(objective, np.zeros(rows))
        size = int(np.clip(_CACHE_ENTRIES // self._with_slacks.size, _MIN_BASES, _MAX_BASES))
        self._basic = np.empty((size, rows), np.int64)
        self._inverse = np.empty((size, rows, rows))
        self._at_upper = np.empty((size, columns), bool)
        self._duals = np.empty((size, rows))
        self._added = 0
        # The first basis serves every request. It is optimal when no resource is scarce.
        slacks = np.arange(columns, columns + rows)
        self._store(slacks, np.eye(rows), duals=np.zeros(rows), at_upper=objective > 0)

    def evaluate(self, bases: Ints, rhs: Floats, upper: Floats) -> _Evaluation:
        """Compute the solution of each of these bases, for the same row of the bounds."""
        columns = upper.shape[1]
        lp = np.arange(len(bases))[:, None]
        basic = self._basic[bases]
        x_and_slacks = np.zeros((len(bases), len(self._objective)))
        x = x_and_slacks[:, :columns]
        np.copyto(x, upper, where=self._at_upper[bases])
        rest = rhs - x @ self._matrix.T
        values = np.einsum("bij,bj->bi", self._inverse[bases], rest)
        x_and_slacks[lp, basic] = values

        is_slack = basic >= columns
        basic_upper = np.where(is_slack, np.inf, upper[lp, np.minimum(basic, columns - 1)])
        tolerance = FEASIBILITY + FEASIBILITY_PER_UNIT * rhs.max(axis=1, keepdims=True)
        within_bounds = (values >= -tolerance) & (values <= basic_upper + tolerance)
        return _Evaluation(within_bounds.all(axis=1), np.clip(x, 0, upper), self._duals[bases])

    def find(self, rhs: Floats, upper: Floats) -> int | None:
        """Return the first stored basis that is optimal for one LP's bounds, if there is any."""
        stored = min(self._added, len(self._basic))
        each_rhs = np.broadcast_to(rhs, (stored, len(rhs)))
        each_upper = np.broadcast_to(upper, (stored, len(upper)))
        feasible = self.evaluate(np.arange(stored), each_rhs, each_upper).feasible
        return int(feasible.argmax()) if feasible.any() else None

    def certify(self, x: Floats, duals: Floats, rhs: Floats, upper: Floats) -> int | None:
        """Store the basis of CBC's answer. Return its index if it is optimal at full precision."""
        basic = self._basic_columns(x, duals, rhs, upper)
        inverse = np.linalg.inv(self._with_slacks[:, basic])
        exact_duals = self._objective[basic] @ inverse
        noise = COST_ROUNDING * np.abs(self._objective).max()
        if exact_duals.min() < -noise:
            return None

        reduced = (self._objective - exact_duals @ self._with_slacks)[: len(x)]
        # A column with a reduced cost of 0 may be at either bound, so it stays where CBC put it.
        at_upper = np.where(np.abs(reduced) > noise, reduced > 0, x > upper / 2)
        at_upper[basic[basic < len(x)]] = False
        basis = self._store(basic, inverse, np.maximum(exact_duals, 0), at_upper)
        is_optimal = self.evaluate(np.array([basis]), rhs[None], upper[None]).feasible[0]
        return basis if is_optimal else None

    def _basic_columns(self, x: Floats, duals: Floats, rhs: Floats, upper: Floats) -> Ints:
        """Infer CBC's basis: the columns between their bounds, then those of least reduced cost."""
        slack = rhs - self._matrix @ x
        distance_to_bound = np.append(np.minimum(x, upper - x), slack)
        is_between = distance_to_bound > _CBC_ROUNDING * (1 + np.append(upper, rhs))
        reduced = self._objective - duals @ self._with_slacks
        size = np.abs(self._objective) + np.abs(duals) @ np.abs(self._with_slacks) + _MIN_WEIGHT
        order = np.lexsort((np.abs(reduced) / size, ~is_between))
        return _independent(self._with_slacks, order)

    def _store(self, basic: Ints, inverse: Floats, duals: Floats, at_upper: Bools) -> int:
        """Add a basis, in place of the oldest if the store is full. Returns its index."""
        slot = self._added % len(self._basic)
        self._basic[slot] = basic
        self._inverse[slot] = inverse
        self._duals[slot] = duals
        self._at_upper[slot] = at_upper
        self._added += 1
        return slot


def _shared_bases(objective: Floats, matrix: Floats) -> _Bases:
    """Other batches, scales and traces of a problem have the same LP, and so the same bases."""
    objective_bytes = objective.astype(float).tobytes()
    matrix_bytes = matrix.astype(float).tobytes()
    return _bases_of(objective_bytes, matrix_bytes, threading.get_ident())


@lru_cache(maxsize=_SHARED_CACHES)
def _bases_of(objective: bytes, matrix: bytes, thread: int) -> _Bases:
    """The arrays come as bytes, which can be hashed. Each thread has stores of its own."""
    costs = np.frombuffer(objective)
    return _Bases(costs, np.frombuffer(matrix).reshape(-1, len(costs)))


def _independent(matrix: Floats, order: Ints) -> Ints:
    """The first columns, in this order, that form a basis. They are found by Gram–Schmidt."""
    chosen: list[int] = []
    orthonormal = np.empty((len(matrix), 0))
    for j in order:
        column = matrix[:, j]
        rest = column - orthonormal @ (orthonormal.T @ column)
        # The second projection removes the rounding error of the first.
        rest -= orthonormal @ (orthonormal.T @ rest)
        length = np.linalg.norm(rest)
        if length > ROUNDING * np.linalg.norm(column):
            chosen.append(j)
            orthonormal = np.column_stack([orthonormal, rest / length])
            if len(chosen) == len(matrix):
                break
    return np.array(chosen)


def _polish(
    matrix: sparse.csc_array, x: Floats, duals: Floats, rhs: Floats, upper: Floats
) -> Floats:
    """Restore the digits that CBC doesn't write, using the bounds and rows that are tight."""
    # This takes long to import, and small LPs rarely need it.
    from scipy.sparse.linalg import lsqr

    x = np.where(x >= upper * (1 - _CBC_ROUNDING), upper, np.maximum(x, 0))
    between = np.flatnonzero((x > 0) & (x < upper))
    slack = rhs - matrix @ x
    is_tight = (duals > OPTIMALITY) | (slack < 2 * _CBC_ROUNDING * (abs(matrix) @ x))
    if len(between) and slack[is_tight].any():
        tight_rows = matrix[:, between].tocsr()[is_tight]
        correction, *_ = lsqr(tight_rows, slack[is_tight], atol=NEGLIGIBLE, btol=NEGLIGIBLE)
        x[between] += correction
    return np.clip(x, 0, upper)

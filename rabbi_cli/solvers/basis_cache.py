"""A cache of optimal bases, which avoids starting CBC for each decision.

Only the bounds change between solves, so a basis that was optimal once stays dual feasible, and is
optimal wherever its solution is within the bounds. CBC is called only when no cached basis is
feasible.
"""

import threading
from functools import lru_cache

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.cbc import call_cbc
from rabbi_cli.solvers.protocol import Solution, suits_dense
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import (
    COST_ROUNDING,
    FEASIBILITY,
    FEASIBILITY_PER_UNIT,
    NEGLIGIBLE,
    OPTIMALITY,
    ROUNDING,
)

#: The cache holds at most 32 MB, and no more bases than can be tried in the time CBC takes to
#: start.
_CACHE_ENTRIES, _MAX_BASES = 4_000_000, 4096
#: The number of LPs whose bases are kept after their solver is discarded.
_SHARED_CACHES = 4
#: CBC writes 8 digits.
_CBC_ROUNDING = 1e-7
#: Keeps a relative reduced cost finite for a column without cost or price.
_MIN_WEIGHT = 1e-6


class CachedCbc:
    def __init__(self, objective: Floats, matrix: sparse.csc_array) -> None:
        self._objective, self._matrix = objective, matrix
        dense = suits_dense(*matrix.shape)
        self._bases = _shared_bases(objective, matrix.toarray()) if dense else None
        self._last = np.zeros(0, np.int64)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        if self._bases is None:
            answers = [self._uncached(b, u) for b, u in zip(rhs, upper, strict=True)]
            return Solution(*map(np.array, zip(*answers, strict=True)))
        if warm_start_ids.max() >= len(self._last):
            self._last = np.pad(self._last, (0, warm_start_ids.max() + 1 - len(self._last)))

        solved, x, duals = self._bases.evaluate(self._last[warm_start_ids], rhs, upper)
        while not solved.all():
            todo = np.flatnonzero(~solved)
            first = todo[0]
            basis = self._bases.find(rhs[first], upper[first])
            if basis is None:
                answer = call_cbc(self._objective, self._matrix, rhs[first], upper[first])
                basis = self._bases.certify(*answer, rhs[first], upper[first])
            if basis is None:
                x[first] = _polish(self._matrix, *answer, rhs[first], upper[first])
                duals[first], solved[first] = answer[1], True
                continue
            self._last[warm_start_ids[todo]] = basis
            solved[todo], x[todo], duals[todo] = self._bases.evaluate(
                np.full(len(todo), basis), rhs[todo], upper[todo]
            )
            solved[first] = True
        return Solution(x, duals)

    def _uncached(self, rhs: Floats, upper: Floats) -> tuple[Floats, Floats]:
        x, duals = call_cbc(self._objective, self._matrix, rhs, upper)
        return _polish(self._matrix, x, duals, rhs, upper), duals


class _Bases:
    """A bounded store of dual feasible bases. The rows' slacks follow the LP's columns."""

    def __init__(self, objective: Floats, matrix: Floats) -> None:
        rows, columns = matrix.shape
        self._matrix = matrix
        self._extended = np.hstack([matrix, np.eye(rows)])
        self._objective = np.append(objective, np.zeros(rows))
        size = int(np.clip(_CACHE_ENTRIES // (rows * (rows + columns)), 2, _MAX_BASES))
        self._basic = np.empty((size, rows), np.int64)
        self._inverse = np.empty((size, rows, rows))
        self._at_upper = np.empty((size, columns), bool)
        self._duals = np.empty((size, rows))
        self._added = 0
        # The first basis serves every request. It is optimal when no resource is scarce.
        self._store(np.arange(columns, columns + rows), np.eye(rows), np.zeros(rows), objective > 0)

    def evaluate(self, bases: Ints, rhs: Floats, upper: Floats) -> tuple[Bools, Floats, Floats]:
        """Return whether each basis is feasible (and so optimal), with its x and its duals."""
        columns, row, basic = upper.shape[1], np.arange(len(bases))[:, None], self._basic[bases]
        x = np.zeros((len(bases), len(self._objective)))
        np.multiply(upper, self._at_upper[bases], out=x[:, :columns])
        values = np.einsum(
            "bij,bj->bi", self._inverse[bases], rhs - x[:, :columns] @ self._matrix.T
        )
        x[row, basic] = values
        top = np.where(basic < columns, upper[row, np.minimum(basic, columns - 1)], np.inf)
        tolerance = FEASIBILITY + FEASIBILITY_PER_UNIT * rhs.max(axis=1, keepdims=True)
        feasible = ((values >= -tolerance) & (values <= top + tolerance)).all(axis=1)
        return feasible, np.clip(x[:, :columns], 0, upper), self._duals[bases]

    def find(self, rhs: Floats, upper: Floats) -> int | None:
        known = min(self._added, len(self._basic))
        bounds = (np.broadcast_to(side, (known, len(side))) for side in (rhs, upper))
        feasible = self.evaluate(np.arange(known), *bounds)[0]
        return int(feasible.argmax()) if feasible.any() else None

    def certify(self, x: Floats, duals: Floats, rhs: Floats, upper: Floats) -> int | None:
        """Store the basis of CBC's answer. Return its index if it is optimal at full precision."""
        slack = rhs - self._matrix @ x
        inside = np.append(np.minimum(x, upper - x), slack) > _CBC_ROUNDING * (
            1 + np.append(upper, rhs)
        )
        weight = np.abs(self._objective) + np.abs(duals) @ np.abs(self._extended) + _MIN_WEIGHT
        reduced = np.abs(self._objective - duals @ self._extended) / weight
        basic = _independent(self._extended, np.lexsort((reduced, ~inside)))
        inverse = np.linalg.inv(self._extended[:, basic])
        exact = self._objective[basic] @ inverse
        noise = COST_ROUNDING * np.abs(self._objective).max()
        if exact.min() < -noise:
            return None
        margin = (self._objective - exact @ self._extended)[: len(x)]
        at_upper = np.where(np.abs(margin) > noise, margin > 0, x > upper / 2)
        at_upper[basic[basic < len(x)]] = False
        basis = self._store(basic, inverse, np.maximum(exact, 0), at_upper)
        return basis if self.evaluate(np.array([basis]), rhs[None], upper[None])[0][0] else None

    def _store(self, basic: Ints, inverse: Floats, duals: Floats, at_upper: Bools) -> int:
        slot = self._added % len(self._basic)
        self._basic[slot], self._inverse[slot] = basic, inverse
        self._duals[slot], self._at_upper[slot] = duals, at_upper
        self._added += 1
        return slot


def _shared_bases(objective: Floats, matrix: Floats) -> _Bases:
    """Other batches, scales and traces of a problem have the same LP, and so the same bases."""
    return _bases_of(
        objective.astype(float).tobytes(), matrix.astype(float).tobytes(), threading.get_ident()
    )


@lru_cache(maxsize=_SHARED_CACHES)
def _bases_of(objective: bytes, matrix: bytes, thread: int) -> _Bases:
    costs = np.frombuffer(objective)
    return _Bases(costs, np.frombuffer(matrix).reshape(-1, len(costs)))


def _independent(matrix: Floats, order: Ints) -> Ints:
    """The first columns, in this order, that form a basis."""
    chosen: list[int] = []
    frame = np.empty((len(matrix), 0))
    for column in order:
        rest = matrix[:, column] - frame @ (frame.T @ matrix[:, column])
        rest -= frame @ (frame.T @ rest)
        if (length := np.linalg.norm(rest)) > ROUNDING * np.linalg.norm(matrix[:, column]):
            chosen.append(column)
            frame = np.column_stack([frame, rest / length])
            if len(chosen) == len(matrix):
                break
    return np.array(chosen)


def _polish(
    matrix: sparse.csc_array, x: Floats, duals: Floats, rhs: Floats, upper: Floats
) -> Floats:
    """Restore the digits that CBC doesn't write, using the bounds and rows that are tight."""
    from scipy.sparse.linalg import lsqr

    x = np.where(x >= upper * (1 - _CBC_ROUNDING), upper, np.maximum(x, 0))
    inside = np.flatnonzero((x > 0) & (x < upper))
    slack = rhs - matrix @ x
    tight = (duals > OPTIMALITY) | (slack < 2 * _CBC_ROUNDING * (abs(matrix) @ x))
    if len(inside) and slack[tight].any():
        x[inside] += lsqr(
            matrix[:, inside].tocsr()[tight], slack[tight], atol=NEGLIGIBLE, btol=NEGLIGIBLE
        )[0]
    return np.clip(x, 0, upper)

"""The protocol of a solver.

Every LP here is: maximise objective·x, with matrix·x ≤ rhs and 0 ≤ x ≤ upper. Both rhs and upper
are finite and at least 0, so there is always an optimum.
"""

from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from rabbi_cli.support.arrays import Floats, Ints, sums_by

SolverName = Literal["cbc", "highs", "auto"]
#: With more rows than this, a sparse solver beats dense arrays.
_DENSE_ROWS = 100
#: It also does if the dense matrix would have more entries than this.
_DENSE_ENTRIES = 500_000


def suits_dense(rows: int, columns: int) -> bool:
    """Whether an LP is small enough to be solved with dense arrays."""
    return rows <= _DENSE_ROWS and rows * columns <= _DENSE_ENTRIES


class Solution(NamedTuple):
    """The optimal solutions of B LPs."""

    x: Floats  #: [B, columns]
    duals: Floats  #: [B, rows]


class Solver(Protocol):
    """Solves LPs that share an objective and a matrix, and differ only in their bounds."""

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        """Solve one LP for each row of `rhs` and `upper`.

        LPs with the same warm start id are expected to be close, so a solver may start each from
        the one before. The id is only a hint, and changes no answer.
        """


class LinearProgram(NamedTuple):
    """The part of an LP that stays the same from solve to solve."""

    objective: Floats
    matrix: sparse.csc_array


class RequestShape(NamedTuple):
    """The size of the `RequestColumns` that a solver makes room for."""

    columns: int  #: p
    entries: int  #: k


class RequestColumns(NamedTuple):
    """The last p columns of each of B LPs, which represent the current request.

    Each column has k entries. Its nonzero entries are in distinct rows.
    """

    objective: Floats  #: [B, p]
    rows: Ints  #: [B, p, k]
    entries: Floats  #: [B, p, k]

    @classmethod
    def none(cls, count: int) -> "RequestColumns":
        """No columns, for so many LPs."""
        return cls(np.zeros((count, 0)), np.zeros((count, 0, 0), np.int64), np.zeros((count, 0, 0)))

    def take(self, lps: Ints | int) -> "RequestColumns":
        """The columns of several LPs, or of one LP without the first axis."""
        return RequestColumns(self.objective[lps], self.rows[lps], self.entries[lps])

    def contiguous(self) -> "RequestColumns":
        """The same columns in the contiguous layout that the compiled solvers require."""
        return RequestColumns(
            np.ascontiguousarray(self.objective),
            np.ascontiguousarray(self.rows, np.int64),
            np.ascontiguousarray(self.entries),
        )

    def matrix(self, row_count: int) -> sparse.csc_array:
        """One LP's columns as a matrix."""
        column, entry = self.entries.nonzero()
        positions = self.rows[column, entry], column
        shape = row_count, len(self.objective)
        return sparse.csc_array((self.entries[column, entry], positions), shape=shape)

    def use(self, x: Floats, row_count: int) -> Floats:
        """How much of each row one LP's columns use."""
        return sums_by(self.rows, x[:, None] * self.entries, row_count)


class EpisodeSolver(Protocol):
    """A solver with an LP for each episode, all of one shape. Each solve adds request columns."""

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        """Solve these episodes' LPs. The last entries of `upper` bound the request columns."""

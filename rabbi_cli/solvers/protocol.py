"""The protocol of a solver.

Every LP here is: maximise objective·x, with matrix·x ≤ rhs and 0 ≤ x ≤ upper. Both rhs and upper
are finite and at least 0, so there is always an optimum.
"""

from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints, sums_by

if TYPE_CHECKING:
    from scipy import sparse

SolverName = Literal["cbc", "highs", "auto"]
#: Up to this size, dense arrays beat a sparse solver.
_DENSE_ROWS, _DENSE_ENTRIES = 100, 500_000


def suits_dense(rows: int, columns: int) -> bool:
    return rows <= _DENSE_ROWS and rows * columns <= _DENSE_ENTRIES


class Solution(NamedTuple):
    x: Floats  #: [B, columns]
    duals: Floats  #: [B, rows]


class Solver(Protocol):
    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        """Solve one LP for each row of `rhs` and `upper`.

        LPs with the same warm start id are expected to be close, so a solver may start each from
        the one before. The id is only a hint, and changes no answer.
        """


class LinearProgram(NamedTuple):
    objective: Floats
    matrix: "sparse.csc_array"


class RequestColumns(NamedTuple):
    """The last p columns of each of B LPs, which represent the current request.

    Each column has k entries. Its nonzero entries are in distinct rows.
    """

    objective: Floats  #: [B, p]
    rows: Ints  #: [B, p, k]
    entries: Floats  #: [B, p, k]

    @classmethod
    def none(cls, count: int) -> "RequestColumns":
        return cls(np.zeros((count, 0)), np.zeros((count, 0, 0), np.int64), np.zeros((count, 0, 0)))

    def take(self, lps: Ints | int) -> "RequestColumns":
        """The columns of several LPs, or of one LP without the first axis."""
        return RequestColumns(self.objective[lps], self.rows[lps], self.entries[lps])

    def contiguous(self) -> "RequestColumns":
        """The same columns in the contiguous layout that the compiled solvers require."""
        rows = np.ascontiguousarray(self.rows, np.int64)
        return RequestColumns(
            np.ascontiguousarray(self.objective), rows, np.ascontiguousarray(self.entries)
        )

    def use(self, x: Floats, row_count: int) -> Floats:
        """How much of each row one LP's columns use."""
        return sums_by(self.rows, x[:, None] * self.entries, row_count)


class EpisodeSolver(Protocol):
    """A solver with an LP for each episode, all of one shape. Each solve adds request columns."""

    def solve(
        self, rhs: Floats, upper: Floats, batch_index: Ints, request: RequestColumns
    ) -> Solution:
        """Solve these episodes' LPs. The last entries of `upper` bound the request columns."""

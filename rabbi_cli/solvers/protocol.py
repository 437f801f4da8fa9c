"""The protocol of a solver.

Every LP here is: maximise objective·x, with matrix·x ≤ rhs and 0 ≤ x ≤ upper. Both rhs and upper
are finite and at least 0, so there is always an optimum.
"""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints

SolverName = Literal["cbc", "highs", "auto"]
#: The `warm_start_ids` of a batch of one.
ONE_WARM_START = np.zeros(1, np.int64)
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
        the one before. It is only a hint, and changes no answer.
        """


class ChangeableSolver(Protocol):
    def replace_last_columns(self, objective: Floats, entries: Floats) -> None:
        """Give the last columns this objective, and these entries [columns, r] in the first r rows.

        The solver was built with zeros there.
        """

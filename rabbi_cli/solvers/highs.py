"""HiGHS, with one model that is reused so that each solve starts from the last basis."""

import math

import highspy
import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import RequestColumns, Solution
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import RunError, TimeLimitError
from rabbi_cli.support.tolerances import FEASIBILITY, NEGLIGIBLE

_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": FEASIBILITY,
    "mip_feasibility_tolerance": FEASIBILITY,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "small_matrix_value": NEGLIGIBLE,
}
_BY_COLUMN, _MINIMISE = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
#: On rare LPs, HiGHS's guard against cycling stops it before the optimum. These settings are then
#: tried in turn.
_FALLBACK_SETTINGS: list[tuple[str, float | str]] = [
    ("presolve", "on"),
    ("simplex_strategy", 4),  # the primal simplex
    ("solver", "ipm"),
]


def release_threads() -> None:
    """Reset HiGHS's scheduler, which otherwise refuses any thread count but that of its first run.

    A user's policy may call highspy with a different count.
    """
    highspy.Highs.resetGlobalScheduler(True)


class Highs:
    def __init__(
        self,
        objective: Floats,
        matrix: sparse.csc_array,
        integral: bool = False,
        seconds: float = math.inf,
    ) -> None:
        rows, columns = matrix.shape
        self._rhs, self._upper = np.zeros(rows), np.zeros(columns)
        #: The entries that `replace_last_columns` has set, by row and column.
        self._replaced: set[tuple[int, int]] = set()
        self._highs = highspy.Highs()
        for name, value in (_OPTIONS | {"time_limit": seconds}).items():
            self._highs.setOptionValue(name, value)
        if not integral:
            self._highs.setOptionValue("presolve", "off")
        # Filling in a `HighsLp` would copy these arrays one Python number at a time.
        self._highs.passModel(
            *(columns, rows, matrix.nnz, _BY_COLUMN, _MINIMISE, 0.0),
            *(-objective, self._upper, self._upper, np.full(rows, -np.inf), self._rhs),
            *(matrix.indptr, matrix.indices, matrix.data, np.full(columns, int(integral))),
        )

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        x, duals = np.empty(upper.shape), np.empty(rhs.shape)
        for row in range(len(rhs)):
            self._set_bounds(rhs[row], upper[row])
            if not self._run() and not any(map(self._run_from_scratch, _FALLBACK_SETTINGS)):
                status = self._highs.modelStatusToString(self._highs.getModelStatus())
                raise RunError(f"HiGHS stopped without a proved optimum ({status})")
            solution = self._highs.getSolution()
            x[row], duals[row] = solution.col_value, solution.row_dual
            # Later solves need only a few pivots, which take less time than perturbing the costs.
            self._highs.setOptionValue(_PERTURBATION, 0.0)
        return Solution(np.clip(x, 0, upper), np.maximum(-duals, 0))

    def replace_last_columns(self, request: RequestColumns) -> None:
        """Replace the last columns, which were built as zeros, by one LP's request columns."""
        objective, rows, entries = request
        first = len(self._upper) - len(objective)
        columns = np.arange(first, len(self._upper), dtype=np.int32)
        self._highs.changeColsCost(len(columns), columns, -objective)
        column, entry = entries.nonzero()
        positions = list(zip(rows[column, entry].tolist(), (first + column).tolist(), strict=True))
        values = dict(zip(positions, entries[column, entry].tolist(), strict=True))
        for position in sorted(self._replaced | values.keys()):
            self._highs.changeCoeff(*position, values.get(position, 0.0))
        self._replaced = set(positions)

    def _set_bounds(self, rhs: Floats, upper: Floats) -> None:
        rows = np.flatnonzero(rhs != self._rhs).astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), rhs[rows])
        columns = np.flatnonzero(upper != self._upper).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), upper[columns])
        self._rhs, self._upper = rhs.copy(), upper.copy()

    def _run(self) -> bool:
        release_threads()
        failed = self._highs.run() == highspy.HighsStatus.kError
        release_threads()
        if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise TimeLimitError
        # A run that fails may leave the status of the previous run.
        return not failed and status == highspy.HighsModelStatus.kOptimal

    def _run_from_scratch(self, setting: tuple[str, float | str]) -> bool:
        option, value = setting
        usual = getattr(self._highs.getOptions(), option)
        self._highs.clearSolver()
        self._highs.setOptionValue(option, value)
        solved = self._run()
        self._highs.setOptionValue(option, usual)
        return solved

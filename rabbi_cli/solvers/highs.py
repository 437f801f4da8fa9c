"""HiGHS, with one model that is reused so that each solve starts from the last basis."""

import math

import highspy
import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import RequestColumns, Solution
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints
from rabbi_cli.support.errors import RunError, TimeLimitError
from rabbi_cli.support.tolerances import FEASIBILITY, NEGLIGIBLE

#: HiGHS runs silently on one thread, and proves each optimum to our tolerances.
_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": FEASIBILITY,
    "mip_feasibility_tolerance": FEASIBILITY,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "small_matrix_value": NEGLIGIBLE,
}
#: The option that sets how much the dual simplex perturbs the costs.
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
#: On rare LPs, HiGHS's guard against cycling stops it before the optimum. These settings are then
#: tried in turn.
_FALLBACK_SETTINGS: dict[str, float | str] = {
    "presolve": "on",
    "simplex_strategy": 4,  # the primal simplex
    "solver": "ipm",
}


def release_threads() -> None:
    """Reset HiGHS's scheduler, which otherwise refuses any thread count but that of its first run.

    A user's policy may call highspy with a different count.
    """
    highspy.Highs.resetGlobalScheduler(True)


class Highs:
    """A `Solver` for LPs or, if `integral`, for integer programs with a time limit.

    With `interior_point`, each LP goes to that method first, which has no use for the last basis.
    """

    def __init__(
        self,
        objective: Floats,
        matrix: sparse.csc_array,
        integral: bool = False,
        seconds: float = math.inf,
        interior_point: bool = False,
    ) -> None:
        self._interior_point = interior_point
        rows, columns = matrix.shape
        #: The bounds that the model has, so that only changes need to be passed on.
        self._rhs = np.zeros(rows)
        self._upper = np.zeros(columns)
        #: The entries that `replace_last_columns` has set, by row and column.
        self._replaced: set[tuple[int, int]] = set()
        self._highs = highspy.Highs()
        for name, value in (_OPTIONS | {"time_limit": seconds}).items():
            self._highs.setOptionValue(name, value)
        if not integral:
            self._highs.setOptionValue("presolve", "off")
        self._pass_model(objective, matrix, integral)

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        for lp in range(len(rhs)):
            self._set_bounds(rhs[lp], upper[lp])
            self._optimise()
            solution = self._highs.getSolution()
            x[lp] = solution.col_value
            duals[lp] = solution.row_dual
            # Later solves need only a few pivots, which take less time than perturbing the costs.
            self._highs.setOptionValue(_PERTURBATION, 0.0)
        return Solution(np.clip(x, 0, upper), np.maximum(-duals, 0))

    def solve_one(self, rhs: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return x and the duals of a single LP."""
        solution = self.solve(rhs[None], upper[None], BATCH_OF_ONE)
        return solution.x[0], solution.duals[0]

    def replace_last_columns(self, request: RequestColumns) -> None:
        """Replace the last columns, which were built as zeros, by one LP's request columns."""
        first = len(self._upper) - len(request.objective)
        columns = np.arange(first, len(self._upper), dtype=np.int32)
        self._highs.changeColsCost(len(columns), columns, -request.objective)

        option, entry = request.entries.nonzero()
        rows = request.rows[option, entry]
        positions = zip(rows.tolist(), columns[option].tolist(), strict=True)
        values = dict(zip(positions, request.entries[option, entry].tolist(), strict=True))
        # The previous request's entries are set to 0, unless they are overwritten.
        for position in sorted(self._replaced | values.keys()):
            self._highs.changeCoeff(*position, values.get(position, 0.0))
        self._replaced = set(values)

    def _pass_model(self, objective: Floats, matrix: sparse.csc_array, integral: bool) -> None:
        """Pass arrays, since filling in a `HighsLp` would copy them one Python number at a time."""
        rows, columns = matrix.shape
        self._highs.passModel(
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # the objective's constant
            -objective,
            np.zeros(columns),  # the columns' lower bounds
            self._upper,
            np.full(rows, -np.inf),  # the rows' lower bounds
            self._rhs,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.full(columns, int(integral)),
        )

    def _set_bounds(self, rhs: Floats, upper: Floats) -> None:
        rows = np.flatnonzero(rhs != self._rhs).astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), rhs[rows])
        self._rhs = rhs.copy()
        columns = np.flatnonzero(upper != self._upper).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), upper[columns])
        self._upper = upper.copy()

    def _optimise(self) -> None:
        """Run HiGHS until one of its methods proves an optimum."""
        if self._interior_point and self._run_from_scratch("solver", "ipm"):
            return
        if self._run():
            return
        for option, value in _FALLBACK_SETTINGS.items():
            if self._run_from_scratch(option, value):
                return
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise RunError(f"HiGHS stopped without a proved optimum ({status})")

    def _run(self) -> bool:
        """Run HiGHS once, and return whether it proved an optimum."""
        release_threads()
        failed = self._highs.run() == highspy.HighsStatus.kError
        release_threads()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise TimeLimitError
        # A run that fails may leave the status of the previous run.
        return not failed and status == highspy.HighsModelStatus.kOptimal

    def _run_from_scratch(self, option: str, value: float | str) -> bool:
        usual = getattr(self._highs.getOptions(), option)
        self._highs.clearSolver()
        self._highs.setOptionValue(option, value)
        solved = self._run()
        self._highs.setOptionValue(option, usual)
        return solved

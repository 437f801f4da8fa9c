"""Optima for objectives whose entries span more digits than a solver can tell apart.

A solver's tolerances are absolute, so next to a reward of 10¹⁵ it takes 50 and 60 for 0. Both
methods here settle the large entries first, and then solve again with what remains magnified. Both
use HiGHS, since CBC's files hold too few digits.
"""

import math
import time
from fractions import Fraction

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.highs import Highs
from rabbi_cli.solvers.protocol import Solution, SolverName
from rabbi_cli.solvers.scaling import capped_rhs, scale_rows
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import RunError, TimeLimitError
from rabbi_cli.support.tolerances import FEASIBILITY

#: The largest ratio between an objective's entries that one solve is trusted with. It is also the
#: largest entry that a solver is given.
_MAX_RATIO = 1e6
#: An LP is solved once no reduced cost is wrong by more than this share of the smallest entry.
_PRECISION = Fraction(1, 10**9)
#: Each round of an LP gains at least seven digits, and floats span about 600.
_MAX_ROUNDS = 100
#: Each round of an integer program settles this many binary digits of the objective.
_BITS_PER_ROUND = 14


def is_wide(objective: Floats) -> bool:
    """Whether one solve may fail to tell the objective's smallest entries apart."""
    return bool(np.abs(objective).max(initial=0) > _MAX_RATIO * _smallest(objective))


def solver_for(asked: SolverName, objective: Floats) -> SolverName:
    """Return the solver that finds an optimum. HiGHS takes over an objective of a wide range."""
    return "highs" if is_wide(objective) else asked


class RefiningSolver:
    """Solves LPs with HiGHS by iterative refinement (Gleixner, Steffy and Wolter).

    With a slack variable for each row, subtracting any duals' prices from the objective changes no
    optimum. What is left are the reduced costs. They are kept as exact fractions, and are magnified
    and solved for again until they prove the solution optimal.
    """

    def __init__(self, objective: Floats, matrix: sparse.csc_array) -> None:
        self._objective = objective
        self._row_scale, self._matrix = scale_rows(matrix)
        slacks = sparse.eye_array(matrix.shape[0])
        self._equations = sparse.csr_array(sparse.hstack([self._matrix, slacks]))
        #: Each equation as two inequalities, which is the form that the solvers take.
        self._inequalities = sparse.csc_array(sparse.vstack([self._equations, -self._equations]))

    def solve(self, rhs: Floats, upper: Floats, warm_start_ids: Ints) -> Solution:
        rhs = capped_rhs(rhs * self._row_scale, self._matrix, upper)
        x = np.empty(upper.shape)
        duals = np.empty(rhs.shape)
        for lp in range(len(rhs)):
            x[lp], duals[lp] = self._solve_one(rhs[lp], upper[lp])
        return Solution(x, duals * self._row_scale)

    def _solve_one(self, rhs: Floats, upper: Floats) -> tuple[Floats, Floats]:
        rows, columns = self._matrix.shape
        objective = np.where(upper > 0, self._objective, 0)
        if not objective.any():
            return np.zeros(columns), np.zeros(rows)
        # No slack can reach this bound.
        max_slack = 2 * (rhs + abs(self._matrix) @ upper) + 1
        bounds = np.append(upper, max_slack)
        costs = [Fraction(cost) for cost in np.append(objective, np.zeros(rows)).tolist()]
        allowed_error = _PRECISION * Fraction(_smallest(objective))
        unit = Fraction(np.abs(objective).max() / _MAX_RATIO)
        for _ in range(_MAX_ROUNDS):
            values, duals = self._solve_magnified(costs, unit, rhs, bounds)
            self._subtract_prices(costs, duals, unit)
            error = _largest_wrong_cost(costs, values, bounds)
            if error <= allowed_error:
                slack_costs = np.array(costs[columns:], float)
                return values[:columns], np.maximum(-slack_costs, 0)
            unit = error
        raise RunError("no optimum could be proved, since the rewards span too wide a range")

    def _solve_magnified(
        self, costs: list[Fraction], unit: Fraction, rhs: Floats, bounds: Floats
    ) -> tuple[Floats, Floats]:
        """Solve for the costs in this unit. Those that are far larger are clipped."""
        limit = unit * Fraction(_MAX_RATIO)
        clipped = [min(max(cost, -limit), limit) for cost in costs]
        objective = np.array([cost / unit for cost in clipped], float)
        x, duals = Highs(objective, self._inequalities).solve_one(np.append(rhs, -rhs), bounds)
        at_most, at_least = np.split(duals, 2)
        return x, at_most - at_least

    def _subtract_prices(self, costs: list[Fraction], duals: Floats, unit: Fraction) -> None:
        """Subtract from each cost, exactly, what its column takes at duals in this unit."""
        equations = self._equations
        for row in np.flatnonzero(duals):
            price = Fraction(duals[row]) * unit
            for position in range(equations.indptr[row], equations.indptr[row + 1]):
                costs[equations.indices[position]] -= price * Fraction(equations.data[position])


def _largest_wrong_cost(costs: list[Fraction], values: Floats, bounds: Floats) -> Fraction:
    """The largest gain per unit from moving a variable. It is 0 at an optimum."""
    tolerance = FEASIBILITY * np.minimum(bounds, 1)
    gains_by_rising = [costs[j] for j in np.flatnonzero(values < bounds - tolerance)]
    gains_by_falling = [-costs[j] for j in np.flatnonzero(values > tolerance)]
    return max([Fraction(0), *gains_by_rising, *gains_by_falling])


def solve_by_digits(
    objective: Floats,
    matrix: sparse.csc_array,
    rhs: Floats,
    upper: Floats,
    seconds: float,
) -> Floats:
    """Solve an integer program exactly, a few of the objective's leading digits at a time.

    Write the objective as unit·leading + rest, where `leading` is whole, and find the largest
    leading·x. An optimum may fall short of that, but by no more than the rest can make up for. So
    the shortfall becomes a bounded variable that costs one unit, and the leading digits become a
    row. The new objective has smaller entries, and the same optima.
    """
    deadline = time.monotonic() + seconds
    columns = len(objective)
    objective = np.where(upper >= 1, objective, 0)
    smallest = _smallest(objective)

    while np.abs(objective).max() > _MAX_RATIO * smallest:
        # A power of two splits the objective without rounding.
        _, exponent = math.frexp(np.abs(objective).max())
        unit = 2.0 ** (exponent - _BITS_PER_ROUND)
        leading = np.trunc(objective / unit)
        rest = objective - unit * leading
        best = leading @ _solve_by(deadline, leading, matrix, rhs, upper)
        max_shortfall = math.floor(np.abs(rest) @ upper / unit)

        # The new row is leading·x + shortfall ≥ best.
        new_row = [sparse.csc_array(-leading[None]), sparse.csc_array([[-1.0]])]
        matrix = sparse.csc_array(sparse.block_array([[matrix, None], new_row]))
        rhs = np.append(rhs, -best)
        upper = np.append(upper, max_shortfall)
        objective = np.append(rest, -unit if max_shortfall else 0)

    largest = np.abs(objective).max()
    if largest > 0:
        objective = objective / largest * _MAX_RATIO
    return _solve_by(deadline, objective, matrix, rhs, upper)[:columns]


def _solve_by(
    deadline: float, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
) -> Floats:
    """Solve an integer program in the time that is left."""
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        raise TimeLimitError
    x, _ = Highs(objective, matrix, integral=True, seconds=seconds).solve_one(rhs, upper)
    return np.rint(x)


def _smallest(objective: Floats) -> float:
    """The size of the smallest entry that isn't 0."""
    return float(np.abs(objective[objective != 0]).min(initial=np.inf))

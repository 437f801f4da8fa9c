"""A bounded dual simplex with a dense inverse and a bound-flipping ratio test.

The matrix ends with the current request's columns, if any, and then one slack column for each row.
A basis stays dual feasible when the bounds change, so each LP starts from the last basis with its
warm start id.
"""

from typing import NamedTuple

from numpy import uint64 as unsigned

from rabbi_cli.solvers.protocol import RequestColumns
from rabbi_cli.solvers.simplex.ratio_test import (
    BASIC,
    LOWER,
    NO_BASIS,
    NOT_FOUND,
    UPPER,
    bound_tolerance,
    dual_feasible,
    flips_before_entering,
    max_pivots,
    past_bounds,
    position_of,
)
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined
from rabbi_cli.support.tolerances import COST_ROUNDING, FEASIBILITY, TINY

#: The inverse is recomputed this often, before its rounding errors accumulate.
_PIVOTS_BETWEEN_INVERSIONS = 40
#: A smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-10


class Programs(NamedTuple):
    """The objectives and matrices: one for all LPs, or one for each warm start id."""

    cost: Floats  #: [programs, columns]
    matrix: Floats  #: [programs, rows, columns]
    noise: Floats  #: [programs] the rounding error of a reduced cost


class Basis(NamedTuple):
    """One basis or, with a further first axis, the basis of each warm start id."""

    age: Ints  #: [1] the pivots since the inverse was computed, or NO_BASIS
    basic: Ints  #: [rows] the column in each position
    inverse: Floats  #: [rows, rows]
    reduced: Floats  #: [columns] the reduced costs
    sides: Ints  #: [columns] LOWER, BASIC or UPPER


class Batch(NamedTuple):
    """The LPs to solve, and the arrays for their answers. Each has a row for each LP."""

    warm_start_ids: Ints
    rhs: Floats
    upper: Floats
    request: RequestColumns
    x: Floats
    duals: Floats
    certified: Bools  #: whether the answer is proved optimal


class Work(NamedTuple):
    """The working arrays of one solve, since the kernel allocates nothing."""

    upper: Floats  #: [columns] the upper bounds, including the slacks'
    row: Floats  #: [columns] the pivot row of the tableau
    ratios: Floats  #: [columns] for each candidate, its reduced cost over its entry of that row
    candidates: Ints  #: [columns + 1] the columns that could enter
    rest: Floats  #: [rows] the right-hand side minus the nonbasic columns' use
    values: Floats  #: [rows] the basic columns' values
    column: Floats  #: [rows] the entering column, in terms of the basis


@compiled_without_arrays
def solve_batch(programs: Programs, bases: Basis, batch: Batch, work: Work) -> None:
    """Fill in x and the duals, and mark which of the answers are certified optimal."""
    for k in range(len(batch.warm_start_ids)):
        slot = batch.warm_start_ids[k]
        program = slot if len(programs.cost) > 1 else 0
        cost = programs.cost[program]
        matrix = programs.matrix[program]
        noise = programs.noise[program]
        basis = _basis(bases, slot)
        rhs, upper, x = batch.rhs[k], batch.upper[k], batch.x[k]

        for j in range(len(upper)):
            work.upper[j] = upper[j]
        if basis.age[0] == NO_BASIS:
            _start(cost, basis)
        if batch.request.objective.size:
            first_replaced = len(upper) - batch.request.objective.shape[1]
            _remove_request_columns(cost, matrix, basis, rhs, x, first_replaced, work)
            largest_cost = _insert_request_columns(cost, matrix, basis, batch.request, k)
            noise = max(noise, COST_ROUNDING * largest_cost)
            for j in range(first_replaced, len(upper)):
                work.upper[j] = upper[j]

        batch.certified[k] = _solve(cost, matrix, noise, basis, rhs, x, work)
        if batch.certified[k]:
            _write_answer(basis, work.values, upper, x, batch.duals[k])
        else:
            basis.age[0] = NO_BASIS


@inlined
def _basis(bases: Basis, slot: int) -> Basis:
    age, basic, inverse, reduced, sides = bases
    return Basis(age[slot], basic[slot], inverse[slot], reduced[slot], sides[slot])


@inlined
def _solve(
    cost: Floats, matrix: Floats, noise: float, basis: Basis, rhs: Floats, x: Floats, work: Work
) -> bool:
    """Pivot until the basic values are within their bounds. Returns whether that is an optimum."""
    tolerance = bound_tolerance(rhs)
    _set_nonbasic(matrix, basis.sides, work.upper, rhs, x, work.rest)
    for pivots in range(max_pivots(len(rhs))):
        _multiply(basis.inverse, work.rest, work.values)
        position, excess = _most_infeasible(basis.basic, work.values, work.upper, tolerance)
        if position == NOT_FOUND:
            certified = _meets_rows(matrix, basis.basic, work.values, work.rest)
            # A basis that hasn't changed passed this check when it was found.
            if pivots > 0:
                _reprice(cost, matrix, basis, work.column)
                certified &= dual_feasible(basis.reduced, basis.sides, work.upper, noise)
            return certified
        if not _pivot(matrix, basis, position, excess, x, work):
            break
    return False


@inlined
def _write_answer(basis: Basis, values: Floats, upper: Floats, x: Floats, duals: Floats) -> None:
    """Add the basic values to x, and read the duals off the slacks' reduced costs."""
    first_slack = len(x)
    for i in range(len(duals)):
        duals[i] = max(-basis.reduced[first_slack + i], 0.0)
        j = basis.basic[i]
        if j < first_slack:
            x[j] = min(max(values[i], 0.0), upper[j])


@helper
def _start(cost: Floats, basis: Basis) -> None:
    """Start with the slacks in the basis, and every profitable column at its upper bound."""
    basis.age[0] = 0
    for j in range(len(cost)):
        basis.reduced[j] = cost[j]
        basis.sides[j] = UPPER if cost[j] > 0 else LOWER
    first_slack = len(cost) - len(basis.basic)
    for i in range(len(basis.basic)):
        basis.basic[i] = first_slack + i
        basis.sides[first_slack + i] = BASIC
    set_identity(basis.inverse)


@inlined
def _remove_request_columns(
    cost: Floats, matrix: Floats, basis: Basis, rhs: Floats, x: Floats, first: int, work: Work
) -> None:
    """Give the previous request's columns a bound of 0, and pivot them out of the basis."""
    for j in range(first, len(x)):
        work.upper[j] = 0.0
    for j in range(first, len(x)):
        if basis.sides[j] == BASIC:
            _set_nonbasic(matrix, basis.sides, work.upper, rhs, x, work.rest)
            _multiply(basis.inverse, work.rest, work.values)
            position = position_of(j, basis.basic)
            # The sign of the excess gives the direction, so it must not be 0.
            excess = work.values[position] + TINY
            if not _pivot(matrix, basis, position, excess, x, work):
                _start(cost, basis)


@helper
def _insert_request_columns(
    cost: Floats, matrix: Floats, basis: Basis, request: RequestColumns, k: int
) -> float:
    """Insert the request columns of the k-th LP. Returns their largest absolute cost."""
    costs, rows, entries = request.objective[k], request.rows[k], request.entries[k]
    first_slack = len(cost) - len(matrix)
    largest_cost = 0.0
    for option in range(len(costs)):
        j = first_slack - len(costs) + option
        for i in range(len(matrix)):
            matrix[i, j] = 0.0
        reduced = costs[option]
        for entry in range(entries.shape[1]):
            row = rows[option, entry]
            matrix[row, j] += entries[option, entry]
            reduced += basis.reduced[first_slack + row] * entries[option, entry]
        cost[j] = costs[option]
        basis.reduced[j] = reduced
        basis.sides[j] = UPPER if reduced > 0 else LOWER
        largest_cost = max(largest_cost, abs(costs[option]))
    return largest_cost


@helper
def _set_nonbasic(
    matrix: Floats, sides: Ints, upper: Floats, rhs: Floats, x: Floats, rest: Floats
) -> None:
    """Set the nonbasic columns of x to their bounds, and compute what they leave of each row."""
    for j in range(len(x)):
        x[j] = upper[j] if sides[j] == UPPER else 0.0
    _multiply(matrix, x, rest)
    for i in range(len(rhs)):
        rest[i] = rhs[i] - rest[i]


@helper
def _most_infeasible(
    basic: Ints, values: Floats, upper: Floats, tolerance: float
) -> tuple[int, float]:
    """The position of the basic value that is furthest past a bound, and by how much."""
    position = NOT_FOUND
    largest_excess = tolerance
    for i in range(len(basic)):
        excess = past_bounds(values[i], upper[basic[i]])
        if abs(excess) > abs(largest_excess):
            position = i
            largest_excess = excess
    return position, largest_excess


@helper
def _pivot(
    matrix: Floats, basis: Basis, position: int, excess: float, x: Floats, work: Work
) -> bool:
    """Pivot the column at `position` out of the basis. Returns False if that fails."""
    _combine_rows(basis.inverse[position], matrix, work.row)
    count = _list_candidates(basis, excess, work)
    # A column that is at its bound may leave in either direction.
    if count == 0 and abs(excess) <= FEASIBILITY:
        excess = -excess
        count = _list_candidates(basis, excess, work)
    if count == 0:
        return False

    candidates = work.candidates[:count]
    flips = flips_before_entering(candidates, work.ratios, work.row, work.upper, excess)
    for j in candidates[:flips]:
        _move(matrix, j, -basis.sides[j], basis.sides, work.upper, x, work.rest)
    entering = candidates[flips]
    leaving = basis.basic[position]
    leaving_side = UPPER if excess > 0 else LOWER
    _move(matrix, leaving, leaving_side, basis.sides, work.upper, x, work.rest)
    _move(matrix, entering, BASIC, basis.sides, work.upper, x, work.rest)
    basis.basic[position] = entering

    _in_basis(matrix, basis.inverse, entering, work.column)
    eliminate(basis.inverse, work.column, position)
    _update_reduced_costs(basis.reduced, basis.sides, work.upper, work.row, entering)
    basis.age[0] += 1
    if basis.age[0] < _PIVOTS_BETWEEN_INVERSIONS:
        return True
    basis.age[0] = 0
    return _invert(matrix, basis.basic, basis.inverse, work.column, work.candidates)


@helper
def _list_candidates(basis: Basis, excess: float, work: Work) -> int:
    """List the columns that could enter, with their ratios. Returns their number."""
    row = work.row
    sign = -1.0 if excess > 0 else 1.0
    count = 0
    for j in range(len(row)):
        reduces_excess = sign * basis.sides[j] * row[j] > _SMALLEST_PIVOT
        # A branch would be mispredicted, so each column is written, and only a candidate is kept.
        work.candidates[count] = j
        count += (work.upper[j] > 0) & reduces_excess
    for c in range(count):
        candidate = work.candidates[c]
        work.ratios[c] = abs(basis.reduced[candidate] / row[candidate])
    return count


@helper
def _move(
    matrix: Floats, j: int, side: int, sides: Ints, upper: Floats, x: Floats, rest: Floats
) -> None:
    """Put column j on a side, and update x and what the nonbasic columns leave of each row."""
    sides[j] = side
    is_slack = j >= len(x)
    if not is_slack:
        value = upper[j] if side == UPPER else 0.0
        for i in range(len(rest)):
            rest[i] += (x[j] - value) * matrix[i, j]
        x[j] = value


@helper
def _update_reduced_costs(
    reduced: Floats, sides: Ints, upper: Floats, row: Floats, entering: int
) -> None:
    step = reduced[entering] / row[entering]
    for j in range(len(reduced)):
        reduced[j] -= step * row[j]
    # Columns without demand were skipped by the ratio test, and may have changed sign.
    for j in range(len(upper)):
        is_on_wrong_side = (upper[j] == 0) & (sides[j] * reduced[j] < 0)
        sides[j] = -sides[j] if is_on_wrong_side else sides[j]


@helper
def _invert(matrix: Floats, basic: Ints, inverse: Floats, column: Floats, waiting: Ints) -> bool:
    """Recompute the inverse, by elimination with partial pivoting. Returns False if it is singular.

    This changes the basic columns' positions. `column` and `waiting` are working arrays.
    """
    unfilled = matrix.shape[1]  # No column has this number.
    for i in range(len(basic)):
        waiting[i] = basic[i]
        basic[i] = unfilled
    set_identity(inverse)
    for j in waiting[: len(basic)]:
        _in_basis(matrix, inverse, j, column)
        position = NOT_FOUND
        largest = _SMALLEST_PIVOT
        for i in range(len(basic)):
            if basic[i] == unfilled and abs(column[i]) > largest:
                position = i
                largest = abs(column[i])
        if position == NOT_FOUND:
            return False
        basic[position] = j
        eliminate(inverse, column, position)
    return True


@helper
def _reprice(cost: Floats, matrix: Floats, basis: Basis, duals: Floats) -> None:
    """Recompute the reduced costs from the LP's original data. `duals` is a working array."""
    basic, reduced = basis.basic, basis.reduced
    for r in range(len(basic)):
        dual = 0.0
        for i in range(len(basic)):
            dual += cost[basic[i]] * basis.inverse[i, r]
        duals[r] = dual
    _combine_rows(duals, matrix, reduced)
    for j in range(len(cost)):
        reduced[j] = cost[j] - reduced[j]


@helper
def _meets_rows(matrix: Floats, basic: Ints, values: Floats, rest: Floats) -> bool:
    """Whether the basic values use up what the other columns leave, in the original LP."""
    satisfied = True
    for r in range(len(rest)):
        used = 0.0
        for i in range(len(basic)):
            used += matrix[r, basic[i]] * values[i]
        satisfied &= abs(rest[r] - used) <= FEASIBILITY
    return satisfied


@helper
def _multiply(matrix: Floats, vector: Floats, result: Floats) -> None:
    """Fill in matrix·vector, four rows at a time, since a short loop is slow to start."""
    last = len(result) - 1
    for i in range(0, len(result), 4):
        # Past the end, the last row is repeated. Unsigned indices need no check for their sign.
        row_a = unsigned(i)
        row_b = unsigned(min(i + 1, last))
        row_c = unsigned(min(i + 2, last))
        row_d = unsigned(min(i + 3, last))
        a = b = c = d = 0.0
        for j in range(len(vector)):
            a += matrix[row_a, j] * vector[j]
            b += matrix[row_b, j] * vector[j]
            c += matrix[row_c, j] * vector[j]
            d += matrix[row_d, j] * vector[j]
        result[row_a] = a
        result[row_b] = b
        result[row_c] = c
        result[row_d] = d


@helper
def _combine_rows(weights: Floats, matrix: Floats, result: Floats) -> None:
    """Fill in weights·matrix."""
    for j in range(len(result)):
        result[j] = 0.0
    for r in range(len(weights)):
        weight = weights[r]
        if weight != 0:
            for j in range(len(result)):
                result[j] += weight * matrix[r, j]


@helper
def _in_basis(matrix: Floats, inverse: Floats, j: int, result: Floats) -> None:
    """Fill in column j of the matrix, in terms of the basis."""
    for i in range(len(result)):
        result[i] = 0.0
    for r in range(len(result)):
        if matrix[r, j] != 0:
            for i in range(len(result)):
                result[i] += inverse[i, r] * matrix[r, j]


@helper
def set_identity(inverse: Floats) -> None:
    """Make the inverse that of a basis of slacks."""
    for i in range(len(inverse)):
        for r in range(len(inverse)):
            inverse[i, r] = 1.0 if i == r else 0.0


@helper
def eliminate(inverse: Floats, column: Floats, position: int) -> None:
    """Update the inverse for a column, in terms of the basis, that takes this position."""
    for r in range(len(column)):
        inverse[position, r] /= column[position]
    for i in range(len(column)):
        if i != position and column[i] != 0:
            for r in range(len(column)):
                inverse[i, r] -= column[i] * inverse[position, r]

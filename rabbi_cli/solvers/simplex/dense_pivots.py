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
    UPPER,
    bound_tolerance,
    dual_feasible,
    flips_before_entering,
    max_pivots,
)
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper
from rabbi_cli.support.tolerances import COST_ROUNDING, FEASIBILITY, TINY

#: The inverse is recomputed this often, before its rounding errors accumulate.
_PIVOTS_BETWEEN_INVERSIONS = 40
#: A smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-10


class Program(NamedTuple):
    cost: Floats
    matrix: Floats
    noise: Floats  #: the rounding error of a reduced cost


class Basis(NamedTuple):
    age: Ints  #: one number: the pivots since the inverse was computed, or NO_BASIS
    basic: Ints  #: the column in each position
    inverse: Floats
    reduced: Floats
    sides: Ints  #: each column's status: LOWER, BASIC or UPPER


class Batch(NamedTuple):
    warm_start_ids: Ints
    rhs: Floats
    upper: Floats
    request: RequestColumns
    x: Floats
    duals: Floats
    certified: Bools


class Work(NamedTuple):
    # With an entry for each column.
    upper: Floats
    row: Floats  #: the pivot row of the tableau
    ratios: Floats
    candidates: Ints
    # With an entry for each row.
    rest: Floats  #: the right-hand side minus the nonbasic columns' use
    values: Floats
    column: Floats


@compiled_without_arrays
def solve_batch(programs: Program, bases: Basis, batch: Batch, work: Work) -> None:
    """Fill in x and the duals, and mark which of the answers are certified optimal.

    Each array has a row for each LP. There is one program for all, or one for each warm start id.
    """
    for k in range(len(batch.warm_start_ids)):
        slot = batch.warm_start_ids[k]
        lp = slot if len(programs.cost) > 1 else 0
        cost, matrix, noise = programs.cost[lp], programs.matrix[lp], programs.noise[lp]
        age, basic, inverse, reduced, sides = bases
        basis = Basis(age[slot], basic[slot], inverse[slot], reduced[slot], sides[slot])
        rhs, upper, x = batch.rhs[k], batch.upper[k], batch.x[k]
        for j in range(len(upper)):
            work.upper[j] = upper[j]
        if basis.age[0] == NO_BASIS:
            _start(cost, basis)
        if batch.request.objective.size:
            _remove_request_columns(
                cost, matrix, basis, rhs, x, batch.request.objective.shape[1], work
            )
            largest = _replace_request_columns(cost, matrix, basis, batch.request, k)
            noise = max(noise, COST_ROUNDING * largest)
            for j in range(len(upper) - batch.request.objective.shape[1], len(upper)):
                work.upper[j] = upper[j]
        batch.certified[k] = _solve(cost, matrix, noise, basis, rhs, x, work)
        if not batch.certified[k]:
            basis.age[0] = NO_BASIS
            continue
        for i in range(len(rhs)):
            batch.duals[k, i] = max(-basis.reduced[len(x) + i], 0.0)
            if basis.basic[i] < len(x):
                x[basis.basic[i]] = min(max(work.values[i], 0.0), upper[basis.basic[i]])


@helper
def _solve(
    cost: Floats, matrix: Floats, noise: float, basis: Basis, rhs: Floats, x: Floats, work: Work
) -> bool:
    tolerance = bound_tolerance(rhs)
    _set_nonbasic(matrix, basis, rhs, x, work)
    for pivots in range(max_pivots(len(rhs))):
        _multiply(basis.inverse, work.rest, work.values)
        position, excess = _most_infeasible(basis.basic, work.values, work.upper, tolerance)
        if position < 0:
            certified = _meets_rows(matrix, basis.basic, work.values, work.rest)
            # A basis that hasn't changed passed this check when it was found.
            if pivots:
                _reprice(cost, matrix, basis, work.column)
                certified &= dual_feasible(basis.reduced, basis.sides, work.upper, noise)
            return certified
        if not _pivot(matrix, basis, position, excess, x, work):
            break
    return False


@helper
def _start(cost: Floats, basis: Basis) -> None:
    """Start with the slacks in the basis, and every profitable column at its upper bound."""
    basic, basis.age[0] = basis.basic, 0
    for j in range(len(cost)):
        basis.reduced[j], basis.sides[j] = cost[j], UPPER if cost[j] > 0 else LOWER
    for i in range(len(basic)):
        basic[i] = len(cost) - len(basic) + i
        basis.sides[basic[i]] = BASIC
        for r in range(len(basic)):
            basis.inverse[i, r] = i == r


@helper
def _remove_request_columns(
    cost: Floats, matrix: Floats, basis: Basis, rhs: Floats, x: Floats, count: int, work: Work
) -> None:
    """Give the previous request's columns a bound of 0, and pivot them out of the basis."""
    for j in range(len(x) - count, len(x)):
        work.upper[j] = 0.0
    for j in range(len(x) - count, len(x)):
        if basis.sides[j] == BASIC:
            _set_nonbasic(matrix, basis, rhs, x, work)
            _multiply(basis.inverse, work.rest, work.values)
            position = 0
            while basis.basic[position] != j:
                position += 1
            if not _pivot(matrix, basis, position, work.values[position] + TINY, x, work):
                _start(cost, basis)


@helper
def _replace_request_columns(
    cost: Floats, matrix: Floats, basis: Basis, request: RequestColumns, k: int
) -> float:
    """Insert the request columns of the k-th LP. Returns their largest absolute cost."""
    costs, rows, entries = request.objective[k], request.rows[k], request.entries[k]
    slacks, largest = len(cost) - len(matrix), 0.0
    for c in range(len(costs)):
        j, reduced = slacks - len(costs) + c, costs[c]
        for i in range(len(matrix)):
            matrix[i, j] = 0.0
        for e in range(entries.shape[1]):
            matrix[rows[c, e], j] += entries[c, e]
            reduced += basis.reduced[slacks + rows[c, e]] * entries[c, e]
        cost[j], basis.reduced[j] = costs[c], reduced
        basis.sides[j], largest = UPPER if reduced > 0 else LOWER, max(largest, abs(costs[c]))
    return largest


@helper
def _set_nonbasic(matrix: Floats, basis: Basis, rhs: Floats, x: Floats, work: Work) -> None:
    """Set the nonbasic columns of x to their bounds, and compute what they leave of each row."""
    for j in range(len(x)):
        x[j] = work.upper[j] if basis.sides[j] == UPPER else 0.0
    _multiply(matrix, x, work.rest)
    for i in range(len(rhs)):
        work.rest[i] = rhs[i] - work.rest[i]


@helper
def _multiply(matrix: Floats, vector: Floats, result: Floats) -> None:
    """Multiply four rows at a time, since starting a short loop takes as long as running it."""
    last = len(result) - 1
    for i in range(0, len(result), 4):
        rows = (
            unsigned(i),
            unsigned(min(i + 1, last)),
            unsigned(min(i + 2, last)),
            unsigned(min(i + 3, last)),
        )
        a = b = c = d = 0.0
        for j in range(len(vector)):
            a += matrix[rows[0], j] * vector[j]
            b += matrix[rows[1], j] * vector[j]
            c += matrix[rows[2], j] * vector[j]
            d += matrix[rows[3], j] * vector[j]
        result[rows[0]], result[rows[1]], result[rows[2]], result[rows[3]] = a, b, c, d


@helper
def _most_infeasible(
    basic: Ints, values: Floats, upper: Floats, tolerance: float
) -> tuple[int, float]:
    """The position of the basic value that is furthest past a bound, or −1, and by how much."""
    leaving, excess = -1, tolerance
    for i in range(len(basic)):
        over = min(values[i], 0.0) + max(values[i] - upper[basic[i]], 0.0)
        if abs(over) > abs(excess):
            leaving, excess = i, over
    return leaving, excess


@helper
def _pivot(
    matrix: Floats, basis: Basis, position: int, excess: float, x: Floats, work: Work
) -> bool:
    """Pivot the column at `position` out of the basis. Returns False if no column can enter."""
    sides, row = basis.sides, work.row
    _combine(basis.inverse[position], matrix, row)
    count = _candidates(basis, excess, work)
    # A column that is at its bound may leave in either direction.
    if not count and abs(excess) <= FEASIBILITY:
        excess = -excess
        count = _candidates(basis, excess, work)
    if not count:
        return False
    flips = flips_before_entering(work.candidates[:count], work.ratios, row, work.upper, excess)
    for j in work.candidates[:flips]:
        _move(matrix, j, -sides[j], sides, x, work)
    entering = work.candidates[flips]
    _move(matrix, basis.basic[position], UPPER if excess > 0 else LOWER, sides, x, work)
    _move(matrix, entering, BASIC, sides, x, work)
    basis.basic[position] = entering
    _exchange(matrix, basis.inverse, position, entering, work.column)
    _update_costs(basis.reduced, sides, work.upper, row, entering)
    basis.age[0] = (basis.age[0] + 1) % _PIVOTS_BETWEEN_INVERSIONS
    return basis.age[0] > 0 or _invert(matrix, basis, work.column, work.candidates)


@helper
def _move(matrix: Floats, j: int, side: int, sides: Ints, x: Floats, work: Work) -> None:
    """Set a column's side, and update x and `work.rest`."""
    sides[j] = side
    if j < len(x):
        value = work.upper[j] if side == UPPER else 0.0
        for i in range(len(work.rest)):
            work.rest[i] += (x[j] - value) * matrix[i, j]
        x[j] = value


@helper
def _combine(weights: Floats, matrix: Floats, result: Floats) -> None:
    for j in range(len(result)):
        result[j] = 0.0
    for r in range(len(weights)):
        weight = weights[r]
        if weight != 0:
            for j in range(len(result)):
                result[j] += weight * matrix[r, j]


@helper
def _candidates(basis: Basis, excess: float, work: Work) -> int:
    """List the columns that could enter, with their ratios. Returns their number."""
    count, sign, row = 0, -1.0 if excess > 0 else 1.0, work.row
    for j in range(len(row)):
        work.candidates[count] = j
        count += (work.upper[j] > 0) & (sign * basis.sides[j] * row[j] > _SMALLEST_PIVOT)
    for c in range(count):
        work.ratios[c] = abs(basis.reduced[work.candidates[c]] / row[work.candidates[c]])
    return count


@helper
def _update_costs(reduced: Floats, side: Ints, upper: Floats, row: Floats, entering: int) -> None:
    step = reduced[entering] / row[entering]
    for j in range(len(reduced)):
        reduced[j] -= step * row[j]
    # Columns without demand were skipped by the ratio test, and may have changed sign.
    for j in range(len(upper)):
        side[j] = -side[j] if (upper[j] == 0) & (side[j] * reduced[j] < 0) else side[j]


@helper
def _exchange(matrix: Floats, inverse: Floats, row: int, column: int, work: Floats) -> None:
    """Update the inverse for `column` taking the position `row` in the basis."""
    _in_basis(matrix, inverse, column, work)
    eliminate(inverse, work, row)


@helper
def eliminate(inverse: Floats, column: Floats, row: int) -> None:
    """Update the inverse for a column, in terms of the basis, taking the position `row`."""
    for r in range(len(column)):
        inverse[row, r] /= column[row]
    for i in range(len(column)):
        if i != row and column[i] != 0:
            for r in range(len(column)):
                inverse[i, r] -= column[i] * inverse[row, r]


@helper
def _in_basis(matrix: Floats, inverse: Floats, column: int, result: Floats) -> None:
    for i in range(len(result)):
        result[i] = 0.0
    for r in range(len(result)):
        if matrix[r, column] != 0:
            for i in range(len(result)):
                result[i] += inverse[i, r] * matrix[r, column]


@helper
def _invert(matrix: Floats, basis: Basis, work: Floats, columns: Ints) -> bool:
    """Recompute the inverse, by elimination with partial pivoting."""
    basic, inverse, unfilled = basis.basic, basis.inverse, len(basis.sides)
    for i in range(len(basic)):
        columns[i], basic[i] = basic[i], unfilled
        for r in range(len(basic)):
            inverse[i, r] = i == r
    for column in columns[: len(basic)]:
        _in_basis(matrix, inverse, column, work)
        best, largest = -1, _SMALLEST_PIVOT
        for i in range(len(basic)):
            if basic[i] == unfilled and abs(work[i]) > largest:
                best, largest = i, abs(work[i])
        if best < 0:
            return False
        basic[best] = column
        eliminate(inverse, work, best)
    return True


@helper
def _reprice(cost: Floats, matrix: Floats, basis: Basis, duals: Floats) -> None:
    """Recompute the reduced costs from the LP's original data."""
    basic, reduced = basis.basic, basis.reduced
    for r in range(len(basic)):
        dual = 0.0
        for i in range(len(basic)):
            dual += cost[basic[i]] * basis.inverse[i, r]
        duals[r] = dual
    _combine(duals, matrix, reduced)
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

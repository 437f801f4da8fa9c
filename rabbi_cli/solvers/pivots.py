"""A bounded dual simplex with a dense inverse and a bound-flipping ratio test.

The matrix has one slack column for each row at its end. Any basis stays dual feasible when the
bounds change, so each LP starts from the last basis with its warm start id.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import FEASIBILITY, FEASIBILITY_PER_UNIT

NO_BASIS = -1
#: A column's side is also the sign that its reduced cost may have.
_LOWER, _BASIC, _UPPER = -1, 0, 1
#: The inverse is worked out afresh this often, before its rounding errors grow.
_PIVOTS_BETWEEN_INVERSIONS = 40
#: A smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-10
#: A ratio test that has flipped this many bounds sorts the other columns, and searches no more.
_FLIPS_BEFORE_SORTING = 32
#: Stands for infinity where that would be multiplied by 0.
_HUGE = 1e300


class Bases(NamedTuple):
    """A basis for each warm start id."""

    ages: Ints  #: pivots since the inverse was worked out, or NO_BASIS
    basic_columns: Ints
    inverses: Floats
    reduced_costs: Floats
    sides: Ints  #: the bound at which each column stands


class Batch(NamedTuple):
    warm_start_ids: Ints
    rhs: Floats
    upper: Floats
    x: Floats
    duals: Floats
    certified: Bools


class Scratch(NamedTuple):
    cost_rounding: float
    work: Floats
    candidates: Ints


@compiled
def solve_batch(cost: Floats, matrix: Floats, bases: Bases, batch: Batch, scratch: Scratch) -> None:
    """Fill in x and the duals, and say which of the answers are certified optimal."""
    ages, basics, inverses, reduceds, sides = bases
    warm_start_ids, rhs, upper, x, duals, certified = batch
    noise, work, candidates = scratch
    size, columns = rhs.shape[1], upper.shape[1]
    rest, values, tableau_row = work[0, :size], work[1, :size], work[2]
    for k in range(len(warm_start_ids)):
        slot = warm_start_ids[k]
        basic, inverse, reduced, side = basics[slot], inverses[slot], reduceds[slot], sides[slot]
        stock, top, answer = rhs[k], upper[k], x[k]
        if ages[slot] == NO_BASIS:
            _start(cost, basic, inverse, reduced, side)
            ages[slot] = 0
        tolerance, certified[k] = FEASIBILITY, False
        for i in range(size):
            tolerance = max(tolerance, FEASIBILITY + FEASIBILITY_PER_UNIT * stock[i])

        # The cap on pivots is what ends a cycle.
        for pivots in range(100 + 30 * size):
            _nonbasic_values(matrix, side, stock, top, answer, rest)
            _basic_values(inverse, rest, values)
            leaving, excess = _most_infeasible(basic, values, top, tolerance)
            if leaving < 0:
                certified[k] = _meets_rows(matrix, basic, values, rest)
                # A basis that hasn't changed passed this check when it was found.
                if pivots:
                    _reprice(cost, matrix, basic, inverse, rest, reduced)
                    certified[k] &= _dual_feasible(reduced, side, noise)
                break

            _combine(inverse[leaving], matrix, tableau_row)
            entering = _ratio_test(tableau_row, reduced, side, top, excess, candidates)
            if entering < 0:
                break
            side[basic[leaving]], side[entering] = _UPPER if excess > 0 else _LOWER, _BASIC
            basic[leaving] = entering
            _exchange(matrix, inverse, leaving, entering, values)
            _update_costs(reduced, side, top, tableau_row, entering)
            ages[slot] = (ages[slot] + 1) % _PIVOTS_BETWEEN_INVERSIONS
            if ages[slot] == 0 and not _invert(matrix, basic, inverse, values, candidates):
                break

        if not certified[k]:
            ages[slot] = NO_BASIS
        for i in range(size if certified[k] else 0):
            duals[k, i] = max(-reduced[columns + i], 0.0)
            if basic[i] < columns:
                answer[basic[i]] = min(max(values[i], 0.0), top[basic[i]])


@compiled
def price_columns(cost: Floats, matrix: Floats, bases: Bases, first: int, stop: int) -> None:
    """Keep each basis dual feasible after these columns changed. One that has any is dropped."""
    ages, _, _, reduceds, sides = bases
    slacks = len(cost) - len(matrix)
    for slot in range(len(ages)):
        for j in range(first, stop):
            if ages[slot] == NO_BASIS or sides[slot, j] == _BASIC:
                ages[slot] = NO_BASIS
                break
            reduceds[slot, j] = cost[j]
            for i in range(len(matrix)):
                reduceds[slot, j] += reduceds[slot, slacks + i] * matrix[i, j]
            sides[slot, j] = _UPPER if reduceds[slot, j] > 0 else _LOWER


@compiled
def _start(cost: Floats, basic: Ints, inverse: Floats, reduced: Floats, side: Ints) -> None:
    """Slacks in the basis, and every column that earns at its upper bound."""
    for j in range(len(cost)):
        reduced[j], side[j] = cost[j], _UPPER if cost[j] > 0 else _LOWER
    for i in range(len(basic)):
        basic[i] = len(cost) - len(basic) + i
        side[basic[i]] = _BASIC
        for r in range(len(basic)):
            inverse[i, r] = i == r


@compiled
def _nonbasic_values(
    matrix: Floats, side: Ints, rhs: Floats, upper: Floats, x: Floats, rest: Floats
) -> None:
    """x with the columns outside the basis at their bounds, and what they leave of each row."""
    for j in range(len(x)):
        x[j] = upper[j] if side[j] == _UPPER else 0.0
    for i in range(len(rhs)):
        used = 0.0
        for j in range(len(x)):
            used += matrix[i, j] * x[j]
        rest[i] = rhs[i] - used


@compiled
def _basic_values(inverse: Floats, rest: Floats, values: Floats) -> None:
    for i in range(len(rest)):
        value = 0.0
        for r in range(len(rest)):
            value += inverse[i, r] * rest[r]
        values[i] = value


@compiled
def _most_infeasible(
    basic: Ints, values: Floats, upper: Floats, tolerance: float
) -> tuple[int, float]:
    """The row of the basic value that is furthest past a bound, or −1, and by how much."""
    leaving, excess = -1, tolerance
    for i in range(len(basic)):
        top = upper[min(basic[i], len(upper) - 1)] + _HUGE * (basic[i] >= len(upper))
        over = min(values[i], 0.0) + max(values[i] - top, 0.0)
        if abs(over) > abs(excess):
            leaving, excess = i, over
    return leaving, excess


@compiled
def _combine(weights: Floats, matrix: Floats, result: Floats) -> None:
    for j in range(len(result)):
        result[j] = 0.0
    for r in range(len(weights)):
        weight = weights[r]
        if weight != 0:
            for j in range(len(result)):
                result[j] += weight * matrix[r, j]


@compiled
def _ratio_test(
    row: Floats, reduced: Floats, side: Ints, upper: Floats, excess: float, candidates: Ints
) -> int:
    """The column to enter. Cheaper ones that can't absorb the whole excess flip their bounds."""
    count, sign = 0, -1.0 if excess > 0 else 1.0
    for j in range(len(side)):
        movable = j >= len(upper) or upper[j] > 0
        candidates[count] = j
        count += movable & (sign * side[j] * row[j] > _SMALLEST_PIVOT)
    left, flips = abs(excess), 0
    while count:
        if flips == _FLIPS_BEFORE_SORTING:
            ratios = np.empty(count)
            for c in range(count):
                ratios[c] = -abs(reduced[candidates[c]] / row[candidates[c]])
            for c, j in enumerate(candidates[np.argsort(ratios)]):
                candidates[c] = j
        best, least, flips = 0, _HUGE, flips + 1
        for c in range(count - 1 if flips > _FLIPS_BEFORE_SORTING else 0, count):
            ratio = abs(reduced[candidates[c]] / row[candidates[c]])
            if ratio < least:
                best, least = c, ratio
        j = candidates[best]
        if j >= len(upper) or count == 1 or abs(row[j]) * upper[j] >= left - FEASIBILITY:
            return int(j)
        left -= abs(row[j]) * upper[j]
        side[j] = -side[j]
        count -= 1
        candidates[best] = candidates[count]
    return -1


@compiled
def _update_costs(reduced: Floats, side: Ints, upper: Floats, row: Floats, entering: int) -> None:
    step = reduced[entering] / row[entering]
    for j in range(len(reduced)):
        reduced[j] -= step * row[j]
    # Columns without demand sat out the ratio test, and may have changed sign.
    for j in range(len(upper)):
        side[j] = -side[j] if (upper[j] == 0) & (side[j] * reduced[j] < 0) else side[j]


@compiled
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


@compiled
def _in_basis(matrix: Floats, inverse: Floats, column: int, result: Floats) -> None:
    for i in range(len(result)):
        result[i] = 0.0
    for r in range(len(result)):
        if matrix[r, column] != 0:
            for i in range(len(result)):
                result[i] += inverse[i, r] * matrix[r, column]


@compiled
def _invert(matrix: Floats, basic: Ints, inverse: Floats, work: Floats, columns: Ints) -> bool:
    """Work out the inverse afresh, by elimination with partial pivoting."""
    for i in range(len(basic)):
        columns[i], basic[i] = basic[i], -1
        for r in range(len(basic)):
            inverse[i, r] = i == r
    for column in columns[: len(basic)]:
        _in_basis(matrix, inverse, column, work)
        best, largest = -1, _SMALLEST_PIVOT
        for i in range(len(basic)):
            if basic[i] < 0 and abs(work[i]) > largest:
                best, largest = i, abs(work[i])
        if best < 0:
            return False
        basic[best] = column
        _exchange(matrix, inverse, best, column, work)
    return True


@compiled
def _reprice(
    cost: Floats, matrix: Floats, basic: Ints, inverse: Floats, duals: Floats, reduced: Floats
) -> None:
    """Work out the reduced costs afresh, from the LP's own data."""
    for r in range(len(basic)):
        dual = 0.0
        for i in range(len(basic)):
            dual += cost[np.uint64(basic[i])] * inverse[i, r]
        duals[r] = dual
    _combine(duals, matrix, reduced)
    for j in range(len(cost)):
        reduced[j] = cost[j] - reduced[j]


@compiled
def _meets_rows(matrix: Floats, basic: Ints, values: Floats, rest: Floats) -> bool:
    """Whether the basic values use up what the other columns leave, by the LP's own data."""
    sound = True
    for r in range(len(rest)):
        used = 0.0
        for i in range(len(basic)):
            used += matrix[r, np.uint64(basic[i])] * values[i]
        sound &= abs(rest[r] - used) <= FEASIBILITY
    return sound


@compiled
def _dual_feasible(reduced: Floats, side: Ints, noise: float) -> bool:
    sound = True
    for j in range(len(side)):
        sound &= (reduced[j] <= noise) | (side[j] == _UPPER)
        sound &= (reduced[j] >= -noise) | (side[j] == _LOWER)
    return sound

"""A bounded dual simplex with a dense inverse and a bound-flipping ratio test.

The matrix comes by columns (`starts`, `rows`, `entries`), with one slack column for each row at its
end. Any basis stays dual feasible when the bounds change, so a lane goes on from its last one. A
lane's state is its basic columns, their inverse, the reduced costs and each column's side.
"""

import numpy as np

from rabbi_cli.compiled import compiled
from rabbi_cli.model.arrays import Bools, Floats, Ints

NO_BASIS = -1
_LOWER, _UPPER, _BASIC = 0, 1, 2
_PIVOTS_BETWEEN_INVERSIONS = 40
_SMALLEST_PIVOT = 1e-10


@compiled
def solve_batch(
    cost: Floats,
    starts: Ints,
    rows: Ints,
    entries: Floats,
    ages: Ints,
    basics: Ints,
    inverses: Floats,
    reduceds: Floats,
    sides: Ints,
    lanes: Ints,
    rhs: Floats,
    upper: Floats,
    x: Floats,
    duals: Floats,
) -> Bools:
    """Fill in x and the duals, and return which of the answers are certified optimal."""
    size, columns = rhs.shape[1], upper.shape[1]
    certified = np.zeros(len(lanes), np.bool_)
    rest, values = np.empty(size), np.empty(size)
    tableau_row, candidates = np.empty(len(cost)), np.empty(len(cost), np.int64)
    noise = 1e-13 * np.abs(cost).max()
    for k in range(len(lanes)):
        lane = lanes[k]
        basic, inverse, reduced, side = basics[lane], inverses[lane], reduceds[lane], sides[lane]
        b, top, answer, prices = rhs[k], upper[k], x[k], duals[k]
        if ages[lane] == NO_BASIS:
            _start(cost, basic, inverse, reduced, side)
            ages[lane] = 0
        tolerance = 1e-9 + 1e-14 * b.max()

        # The cap on pivots is what ends a cycle.
        for pivots in range(100 + 30 * size):
            for i in range(size):
                rest[i] = b[i]
            for j in range(columns):
                answer[j] = top[j] * (side[j] == _UPPER)
            for j in range(columns):
                if answer[j] > 0:
                    for e in range(starts[j], starts[j + 1]):
                        rest[rows[e]] -= entries[e] * answer[j]
            leaving, excess = -1, 0.0
            for i in range(size):
                value = 0.0
                for r in range(size):
                    value += inverse[i, r] * rest[r]
                values[i] = value
                over = min(value, 0.0)
                if basic[i] < columns and value > top[basic[i]]:
                    over = value - top[basic[i]]
                if abs(over) > max(tolerance, abs(excess)):
                    leaving, excess = i, over
            if leaving < 0:
                _price(cost, basic, inverse, prices)
                # A basis that hasn't changed passed the second check when it was found.
                certified[k] = _meets_rows(starts, rows, entries, basic, values, rest) and (
                    pivots == 0 or _dual_feasible(cost, starts, rows, entries, side, prices, noise)
                )
                break

            for j in range(len(cost)):
                value = 0.0
                for e in range(starts[j], starts[j + 1]):
                    value += inverse[leaving, rows[e]] * entries[e]
                tableau_row[j] = value
            entering = _ratio_test(tableau_row, reduced, side, top, excess, tolerance, candidates)
            if entering < 0:
                break
            side[basic[leaving]] = _UPPER if excess > 0 else _LOWER
            side[entering] = _BASIC
            basic[leaving] = entering
            _exchange(starts, rows, entries, inverse, leaving, entering, values)
            step = reduced[entering] / tableau_row[entering]
            for j in range(len(cost)):
                reduced[j] -= step * tableau_row[j]
                # Columns without demand sat out the ratio test, and may have changed sign.
                if j < columns and top[j] == 0 and side[j] != _BASIC:
                    side[j] = _UPPER if reduced[j] > 0 else _LOWER
            ages[lane] += 1
            if ages[lane] >= _PIVOTS_BETWEEN_INVERSIONS:
                ages[lane] = 0
                if not _invert(cost, starts, rows, entries, basic, inverse, reduced, values):
                    break

        if not certified[k]:
            ages[lane] = NO_BASIS
            continue
        for i in range(size):
            prices[i] = max(prices[i], 0.0)
            if basic[i] < columns:
                answer[basic[i]] = min(max(values[i], 0.0), top[basic[i]])
    return certified


@compiled
def _start(cost: Floats, basic: Ints, inverse: Floats, reduced: Floats, side: Ints) -> None:
    """Slacks in the basis, and every column that earns at its upper bound."""
    for j in range(len(cost)):
        reduced[j] = cost[j]
        side[j] = _UPPER if cost[j] > 0 else _LOWER
    inverse[:] = 0.0
    for i in range(len(basic)):
        basic[i] = len(cost) - len(basic) + i
        side[basic[i]] = _BASIC
        inverse[i, i] = 1.0


@compiled
def _ratio_test(
    tableau_row: Floats,
    reduced: Floats,
    side: Ints,
    top: Floats,
    excess: float,
    tolerance: float,
    candidates: Ints,
) -> int:
    """The column to enter. Cheaper ones that can't absorb the whole excess flip their bounds."""
    count = 0
    for j in range(len(side)):
        if side[j] != _BASIC and (j >= len(top) or top[j] > 0):
            pull = tableau_row[j] if (side[j] == _LOWER) == (excess > 0) else -tableau_row[j]
            if pull > _SMALLEST_PIVOT:
                candidates[count] = j
                count += 1
    left = abs(excess)
    while count:
        best, least = 0, np.inf
        for c in range(count):
            ratio = abs(reduced[candidates[c]] / tableau_row[candidates[c]])
            if ratio < least:
                best, least = c, ratio
        j = candidates[best]
        if j >= len(top) or count == 1 or abs(tableau_row[j]) * top[j] >= left - tolerance:
            return j
        left -= abs(tableau_row[j]) * top[j]
        side[j] = _UPPER - side[j]
        count -= 1
        candidates[best] = candidates[count]
    return -1


@compiled
def _exchange(
    starts: Ints, rows: Ints, entries: Floats, inverse: Floats, row: int, column: int, work: Floats
) -> None:
    """Update the inverse for `column` taking the place `row` in the basis."""
    size = len(work)
    for i in range(size):
        work[i] = 0.0
        for e in range(starts[column], starts[column + 1]):
            work[i] += inverse[i, rows[e]] * entries[e]
    for r in range(size):
        inverse[row, r] /= work[row]
    for i in range(size):
        if i != row and work[i] != 0:
            for r in range(size):
                inverse[i, r] -= work[i] * inverse[row, r]


@compiled
def _invert(
    cost: Floats,
    starts: Ints,
    rows: Ints,
    entries: Floats,
    basic: Ints,
    inverse: Floats,
    reduced: Floats,
    work: Floats,
) -> bool:
    """Work out the inverse and the reduced costs afresh, by elimination with partial pivoting."""
    size = len(basic)
    columns = basic.copy()
    inverse[:] = 0.0
    for i in range(size):
        inverse[i, i] = 1.0
        basic[i] = -1
    for column in columns:
        best, largest = -1, _SMALLEST_PIVOT
        for i in range(size):
            value = 0.0
            for e in range(starts[column], starts[column + 1]):
                value += inverse[i, rows[e]] * entries[e]
            if basic[i] < 0 and abs(value) > largest:
                best, largest = i, abs(value)
        if best < 0:
            return False
        basic[best] = column
        _exchange(starts, rows, entries, inverse, best, column, work)
    _price(cost, basic, inverse, work)
    for j in range(len(cost)):
        reduced[j] = cost[j]
        for e in range(starts[j], starts[j + 1]):
            reduced[j] -= work[rows[e]] * entries[e]
    return True


@compiled
def _price(cost: Floats, basic: Ints, inverse: Floats, duals: Floats) -> None:
    duals[:] = 0.0
    for i in range(len(basic)):
        for r in range(len(basic)):
            duals[r] += cost[basic[i]] * inverse[i, r]


@compiled
def _meets_rows(
    starts: Ints, rows: Ints, entries: Floats, basic: Ints, values: Floats, rest: Floats
) -> bool:
    """Whether the basic values use up what the other columns leave, by the LP's own data."""
    for i in range(len(basic)):
        for e in range(starts[basic[i]], starts[basic[i] + 1]):
            rest[rows[e]] -= entries[e] * values[i]
    sound = True
    for r in range(len(rest)):
        sound &= abs(rest[r]) <= 1e-9
    return sound


@compiled
def _dual_feasible(
    cost: Floats, starts: Ints, rows: Ints, entries: Floats, side: Ints, duals: Floats, noise: float
) -> bool:
    """Whether each reduced cost, worked out afresh, has the sign that its column's side needs."""
    sound = True
    for j in range(len(cost)):
        margin = cost[j]
        for e in range(starts[j], starts[j + 1]):
            margin -= duals[rows[e]] * entries[e]
        sound &= (margin <= noise) | (side[j] == _UPPER)
        sound &= (margin >= -noise) | (side[j] == _LOWER)
    return sound

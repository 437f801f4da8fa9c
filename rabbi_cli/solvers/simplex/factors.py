"""The inverse of a sparse basis, as a product of elementary matrices.

Each of these factors divides one entry of a vector by its pivot, and subtracts multiples of the
result from some other entries. An LU factorisation gives a lower and an upper factor for each
column that isn't a slack, and a pivot of the simplex adds one more.
"""

from typing import NamedTuple

from rabbi_cli.solvers.simplex.ratio_test import BASIC, NOT_FOUND
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import helper, inlined

#: A smaller entry is rounding error, and is dropped.
_DROPPED = 1e-14
#: A pivot of the factorisation is at least this share of the largest candidate.
_PIVOT_SHARE = 0.1
#: A basis with no larger pivot is singular.
_SMALLEST_PIVOT = 1e-11
#: In place of a row's step, if it hasn't been a pivot row yet.
_UNPIVOTED = -2
#: In place of a row's step, if its slack is basic, so that it needs no pivot.
_SLACK = -1


class Sparse(NamedTuple):
    """A matrix by columns or by rows. Line j has the entries from starts[j] to starts[j + 1]."""

    starts: Ints
    indices: Ints
    values: Floats


class Factors(NamedTuple):
    """The factors of one basis. Factor k has the entries from starts[k] to stops[k]."""

    factor_count: Ints  #: [1] how many factors there are
    entry_count: Ints  #: [1] how many entries they have together
    pivot_rows: Ints  #: [factors]
    pivots: Floats  #: [factors]
    starts: Ints  #: [factors]
    stops: Ints  #: [factors]
    rows: Ints  #: [entries]
    values: Floats  #: [entries]


class FactorWork(NamedTuple):
    """The working arrays of a factorisation, each with an entry for each row."""

    vector: Floats  #: the column that is being eliminated; all 0 between columns
    is_listed: Bools  #: whether the row is in `nonzero`; all false between columns
    nonzero: Ints  #: the rows in which `vector` has an entry
    steps: Ints  #: the step at which the row was the pivot row
    remaining: Ints  #: the row's number of entries in the columns still to be eliminated


@helper
def solve_forward(factors: Factors, vector: Floats) -> None:
    """Multiply a column by the inverse, in place."""
    for k in range(factors.factor_count[0]):
        value = vector[factors.pivot_rows[k]]
        if value != 0:
            value = value / factors.pivots[k] if abs(value) > _DROPPED else 0.0
            vector[factors.pivot_rows[k]] = value
            for entry in range(factors.starts[k], factors.stops[k]):
                vector[factors.rows[entry]] -= value * factors.values[entry]


@helper
def solve_backward(factors: Factors, vector: Floats) -> None:
    """Multiply a row by the inverse, in place."""
    for k in range(factors.factor_count[0] - 1, -1, -1):
        value = vector[factors.pivot_rows[k]]
        for entry in range(factors.starts[k], factors.stops[k]):
            value -= vector[factors.rows[entry]] * factors.values[entry]
        vector[factors.pivot_rows[k]] = value / factors.pivots[k] if abs(value) > _DROPPED else 0.0


@helper
def has_room(factors: Factors, rows: int) -> bool:
    """Whether one more column fits."""
    return bool(factors.entry_count[0] + rows <= len(factors.values))


@helper
def exchange(factors: Factors, column: Floats, position: int) -> None:
    """Update the inverse for a column, in terms of the basis, that takes this position."""
    k = factors.factor_count[0]
    entry = factors.entry_count[0]
    factors.pivot_rows[k] = position
    factors.pivots[k] = column[position]
    factors.starts[k] = entry
    for i in range(len(column)):
        if abs(column[i]) > _DROPPED and i != position:
            factors.rows[entry] = i
            factors.values[entry] = column[i]
            entry += 1
    factors.stops[k] = entry
    factors.factor_count[0] = k + 1
    factors.entry_count[0] = entry


@helper
def factorise(
    columns: Sparse, sides: Ints, basic: Ints, factors: Factors, work: FactorWork
) -> bool:
    """Factorise the basic columns, and give each its position in `basic`.

    The first columns are the rows' slacks. The others are taken in their order, which for a
    time-indexed LP keeps the factors within a band. Returns False if the basis is singular or the
    factors don't fit.
    """
    rows = len(basic)
    for i in range(rows):
        basic[i] = i
        work.steps[i] = _SLACK if sides[i] == BASIC else _UNPIVOTED
    step_count = _count_entries(columns, sides, work.remaining)
    factors.factor_count[0] = 2 * step_count
    factors.entry_count[0] = 0

    step = 0
    for j in range(rows, len(sides)):
        if sides[j] != BASIC:
            continue
        if not has_room(factors, rows):
            return False
        size = _eliminate_column(columns, j, factors, step, work)
        nonzero = work.nonzero[:size]
        row = _pivot_row(nonzero, work)
        if row != NOT_FOUND:
            _store_factors(factors, step, row, nonzero, work)
        for i in nonzero:
            work.vector[i] = 0.0
            work.is_listed[i] = False
        if row == NOT_FOUND:
            return False
        basic[row] = j
        work.steps[row] = step
        step += 1
    _drop_identities(factors)
    return True


@helper
def _count_entries(columns: Sparse, sides: Ints, counts: Ints) -> int:
    """Count each row's entries in the basic columns that aren't slacks, and those columns."""
    for i in range(len(counts)):
        counts[i] = 0
    column_count = 0
    for j in range(len(counts), len(sides)):
        if sides[j] == BASIC:
            column_count += 1
            for entry in range(columns.starts[j], columns.starts[j + 1]):
                counts[columns.indices[entry]] += 1
    return column_count


@inlined
def _eliminate_column(
    columns: Sparse, j: int, factors: Factors, step: int, work: FactorWork
) -> int:
    """Put column j, after the steps so far, in `work.vector`. Returns its number of entries."""
    vector = work.vector
    size = 0
    first_step = step
    for entry in range(columns.starts[j], columns.starts[j + 1]):
        i = columns.indices[entry]
        vector[i] = columns.values[entry]
        work.is_listed[i] = True
        work.nonzero[size] = i
        size += 1
        work.remaining[i] -= 1
        if 0 <= work.steps[i] < first_step:
            first_step = work.steps[i]

    for k in range(first_step, step):
        value = vector[factors.pivot_rows[k]]
        if value != 0:
            for entry in range(factors.starts[k], factors.stops[k]):
                i = factors.rows[entry]
                vector[i] -= value * factors.values[entry]
                if not work.is_listed[i]:
                    work.is_listed[i] = True
                    work.nonzero[size] = i
                    size += 1
    return size


@helper
def _pivot_row(nonzero: Ints, work: FactorWork) -> int:
    """Choose the pivot row of the column in `work.vector`.

    Among the rows with a large enough entry, the one with the fewest remaining entries causes the
    least fill-in.
    """
    largest = _SMALLEST_PIVOT
    for i in nonzero:
        if work.steps[i] == _UNPIVOTED:
            largest = max(largest, abs(work.vector[i]))
    row = NOT_FOUND
    for i in nonzero:
        eligible = work.steps[i] == _UNPIVOTED and abs(work.vector[i]) >= _PIVOT_SHARE * largest
        if eligible and (row == NOT_FOUND or work.remaining[i] < work.remaining[row]):
            row = i
    return row


@inlined
def _store_factors(factors: Factors, step: int, row: int, nonzero: Ints, work: FactorWork) -> None:
    """Store a column's lower factor from the front, and its upper factor from the back."""
    vector = work.vector
    pivot = vector[row]
    entry = factors.entry_count[0]

    lower = step
    factors.pivot_rows[lower] = row
    factors.pivots[lower] = 1.0
    factors.starts[lower] = entry
    for i in nonzero:
        if work.steps[i] == _UNPIVOTED and i != row and abs(vector[i]) > _DROPPED:
            factors.rows[entry] = i
            factors.values[entry] = vector[i] / pivot
            entry += 1
    factors.stops[lower] = entry

    upper = factors.factor_count[0] - 1 - step
    factors.pivot_rows[upper] = row
    factors.pivots[upper] = pivot
    factors.starts[upper] = entry
    for i in nonzero:
        if work.steps[i] != _UNPIVOTED and abs(vector[i]) > _DROPPED:
            factors.rows[entry] = i
            factors.values[entry] = vector[i]
            entry += 1
    factors.stops[upper] = entry
    factors.entry_count[0] = entry


@helper
def _drop_identities(factors: Factors) -> None:
    """Remove the factors that change nothing."""
    kept = 0
    for k in range(factors.factor_count[0]):
        if factors.starts[k] < factors.stops[k] or factors.pivots[k] != 1:
            factors.pivot_rows[kept] = factors.pivot_rows[k]
            factors.pivots[kept] = factors.pivots[k]
            factors.starts[kept] = factors.starts[k]
            factors.stops[kept] = factors.stops[k]
            kept += 1
    factors.factor_count[0] = kept

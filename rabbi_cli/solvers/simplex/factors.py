"""The inverse of a sparse basis, as a product of elementary matrices.

Each of them divides one entry of a vector by its pivot, and subtracts multiples of the result from
some other entries. An LU factorisation gives two for each column that isn't a slack, and a pivot
adds one.
"""

from typing import NamedTuple

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import helper

#: A smaller entry is rounding error, and is dropped.
DROPPED = 1e-14
#: A pivot of the factorisation is at least this share of the largest candidate.
_PIVOT_SHARE = 0.1
#: A basis with no larger pivot is singular.
_SMALLEST_PIVOT = 1e-11
_UNPIVOTED, _SLACK = -2, -1


class Sparse(NamedTuple):
    """A matrix by columns or by rows. Line j has the entries from starts[j] to starts[j + 1]."""

    starts: Ints
    indices: Ints
    values: Floats


class Factors(NamedTuple):
    sizes: Ints  #: how many elementary matrices there are, and how many entries
    pivot_rows: Ints
    pivots: Floats
    starts: Ints
    stops: Ints
    rows: Ints
    values: Floats


class FactorWork(NamedTuple):
    """Arrays with an entry for each row. `vector` and `listed` are all 0 between calls."""

    vector: Floats
    listed: Ints
    nonzero: Ints
    steps: Ints  #: the step at which the row was the pivot row
    counts: Ints  #: the row's number of entries in the remaining columns


@helper
def solve_forward(factors: Factors, vector: Floats) -> None:
    """Multiply a column by the inverse, in place."""
    for k in range(factors.sizes[0]):
        value = vector[factors.pivot_rows[k]]
        if value != 0:
            value = value / factors.pivots[k] if abs(value) > DROPPED else 0.0
            vector[factors.pivot_rows[k]] = value
            for entry in range(factors.starts[k], factors.stops[k]):
                vector[factors.rows[entry]] -= value * factors.values[entry]


@helper
def solve_backward(factors: Factors, vector: Floats) -> None:
    """Multiply a row by the inverse, in place."""
    for k in range(factors.sizes[0] - 1, -1, -1):
        value = vector[factors.pivot_rows[k]]
        for entry in range(factors.starts[k], factors.stops[k]):
            value -= vector[factors.rows[entry]] * factors.values[entry]
        vector[factors.pivot_rows[k]] = value / factors.pivots[k] if abs(value) > DROPPED else 0.0


@helper
def has_room(factors: Factors, rows: int) -> bool:
    """Whether one more column fits."""
    return bool(factors.sizes[1] + rows <= len(factors.values))


@helper
def exchange(factors: Factors, column: Floats, row: int) -> None:
    """Update the inverse for a column, in terms of the basis, taking the position `row`."""
    k, size = factors.sizes[0], factors.sizes[1]
    factors.pivot_rows[k], factors.pivots[k], factors.starts[k] = row, column[row], size
    for i in range(len(column)):
        if abs(column[i]) > DROPPED and i != row:
            factors.rows[size], factors.values[size] = i, column[i]
            size += 1
    factors.stops[k], factors.sizes[0], factors.sizes[1] = size, k + 1, size


@helper
def factorise(
    columns: Sparse, sides: Ints, basic: Ints, factors: Factors, work: FactorWork
) -> bool:
    """Factorise the columns whose side is 0, and give each its position in `basic`.

    The first columns are the rows' slacks. The others are taken in their order, which for a
    time-indexed LP keeps the factors within a band. Returns False if the basis is singular or the
    factors don't fit.
    """
    rows, count = len(basic), 0
    for i in range(rows):
        basic[i], work.counts[i] = i, 0
        work.steps[i] = _UNPIVOTED if sides[i] else _SLACK
    for j in range(rows, len(sides)):
        if not sides[j]:
            count += 1
            for entry in range(columns.starts[j], columns.starts[j + 1]):
                work.counts[columns.indices[entry]] += 1
    factors.sizes[0], factors.sizes[1], step = 2 * count, 0, 0
    for j in range(rows, len(sides)):
        if not sides[j]:
            if not has_room(factors, rows):
                return False
            size = _eliminated(columns, j, factors, step, work)
            row = _store_column(factors, step, size, work)
            if row < 0:
                return False
            basic[row], work.steps[row] = j, step
            step += 1
    _drop_identities(factors)
    return True


@helper
def _eliminated(columns: Sparse, j: int, factors: Factors, step: int, work: FactorWork) -> int:
    """Put column j, after the steps so far, in `work.vector`. Returns its number of entries."""
    vector, size, first = work.vector, 0, step
    for entry in range(columns.starts[j], columns.starts[j + 1]):
        i = columns.indices[entry]
        vector[i], work.listed[i], work.nonzero[size] = columns.values[entry], 1, i
        size += 1
        work.counts[i] -= 1
        if 0 <= work.steps[i] < first:
            first = work.steps[i]
    for k in range(first, step):
        value = vector[factors.pivot_rows[k]]
        if value != 0:
            for entry in range(factors.starts[k], factors.stops[k]):
                i = factors.rows[entry]
                vector[i] -= value * factors.values[entry]
                if not work.listed[i]:
                    work.listed[i], work.nonzero[size] = 1, i
                    size += 1
    return size


@helper
def _store_column(factors: Factors, step: int, size: int, work: FactorWork) -> int:
    """Choose the pivot row and store the column's factors. Returns the row, or −1.

    The lower factors are stored from the front, and the upper ones from the back. Among the rows
    with a large enough entry, the one with the fewest remaining entries causes the least fill-in.
    """
    vector, nonzero, largest, row = work.vector, work.nonzero[:size], _SMALLEST_PIVOT, -1
    for i in nonzero:
        if work.steps[i] == _UNPIVOTED:
            largest = max(largest, abs(vector[i]))
    for i in nonzero:
        eligible = work.steps[i] == _UNPIVOTED and abs(vector[i]) >= _PIVOT_SHARE * largest
        if eligible and (row < 0 or work.counts[i] < work.counts[row]):
            row = i
    pivot, end = vector[row], factors.sizes[1]
    for k in (step, factors.sizes[0] - 1 - step):
        lower = k == step
        factors.pivot_rows[k], factors.starts[k] = row, end
        factors.pivots[k], divisor = (1.0, pivot) if lower else (pivot, 1.0)
        for i in nonzero:
            if (work.steps[i] == _UNPIVOTED) == lower and i != row and abs(vector[i]) > DROPPED:
                factors.rows[end], factors.values[end] = i, vector[i] / divisor
                end += 1
        factors.stops[k] = end
    factors.sizes[1] = end
    for i in nonzero:
        vector[i], work.listed[i] = 0.0, 0
    return row


@helper
def _drop_identities(factors: Factors) -> None:
    kept = 0
    for k in range(factors.sizes[0]):
        if factors.starts[k] < factors.stops[k] or factors.pivots[k] != 1:
            factors.pivot_rows[kept], factors.pivots[kept] = (
                factors.pivot_rows[k],
                factors.pivots[k],
            )
            factors.starts[kept], factors.stops[kept] = factors.starts[k], factors.stops[k]
            kept += 1
    factors.sizes[0] = kept

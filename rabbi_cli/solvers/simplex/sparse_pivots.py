"""A bounded dual simplex for large, sparse LPs, with steepest-edge pricing and bound flips.

Each LP of a batch has a matrix of its own. Its first columns are the rows' slacks, and its last
ones are replaced before each solve. A basis stays dual feasible when these columns and the bounds
change, so each solve starts from the previous basis.
"""

from typing import NamedTuple

from rabbi_cli.solvers.protocol import RequestColumns
from rabbi_cli.solvers.simplex.factors import (
    Factors,
    FactorWork,
    Sparse,
    exchange,
    factorise,
    has_room,
    solve_backward,
    solve_forward,
)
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
from rabbi_cli.support.tolerances import COST_ROUNDING, FEASIBILITY, OPTIMALITY, TINY

#: The basis is refactorised this often, before its factors grow long.
PIVOTS_BETWEEN_FACTORISATIONS = 30
#: A smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-9
#: The minimum weight of a row, which rounding could otherwise take to 0.
_MIN_WEIGHT = 1e-4
#: Marks an entry of the tableau's row as listed, even if its terms cancel.
_LISTED = 1e-200


class Program(NamedTuple):
    cost: Floats
    columns: Sparse
    rows: Sparse  #: without the columns that are replaced
    first_replaced: int
    noise: Floats  #: one number: how far a reduced cost may be on the wrong side of 0


class Basis(NamedTuple):
    age: Ints  #: one number: the pivots since it was factorised, or NO_BASIS
    basic: Ints  #: the column in each position
    sides: Ints  #: each column's status: LOWER, BASIC or UPPER
    reduced: Floats
    weights: Floats  #: for each basic column, the squared length of its row of the inverse
    factors: Factors


class Batch(NamedTuple):
    episodes: Ints
    rhs: Floats
    upper: Floats
    request: RequestColumns
    x: Floats
    certified: Bools


class Work(NamedTuple):
    # With an entry for each column. `row` is the pivot row of the tableau, and is all 0 between
    # pivots.
    upper: Floats
    row: Floats
    ratios: Floats
    listed: Ints
    candidates: Ints
    # With an entry for each row.
    values: Floats
    inverse_row: Floats
    column: Floats
    factor: FactorWork


@compiled_without_arrays
def solve_batch(programs: Program, bases: Basis, batch: Batch, work: Work) -> None:
    """Solve the LPs whose `certified` is true, and clear it if the answer can't be certified.

    Each array has a row for each LP.
    """
    rows = batch.rhs.shape[1]
    for k in range(len(batch.episodes)):
        if not batch.certified[k]:
            continue
        program, basis = _program(programs, batch.episodes[k]), _basis(bases, batch.episodes[k])
        rhs, upper, first = batch.rhs[k], batch.upper[k], program.first_replaced
        bounds = work.upper[rows:]
        for j in range(len(bounds)):
            bounds[j] = upper[j] if rows + j < first else 0.0
        if basis.age[0] == NO_BASIS or not _remove_request_columns(program, basis, rhs, work):
            _start(program, basis)
        _replace_request_columns(program, basis, batch.request, k)
        for j in range(first, len(work.upper)):
            work.upper[j] = upper[j - rows]
        batch.certified[k] = _solve(program, basis, rhs, batch.x[k], work)


@helper
def _program(programs: Program, k: int) -> Program:
    cost, columns, rows, first, noise = programs
    return Program(cost[k], _sparse(columns, k), _sparse(rows, k), first, noise[k])


@helper
def _sparse(matrices: Sparse, k: int) -> Sparse:
    return Sparse(matrices.starts[k], matrices.indices[k], matrices.values[k])


@helper
def _basis(bases: Basis, k: int) -> Basis:
    age, basic, sides, reduced, weights, all_factors = bases
    sizes, pivot_rows, pivots, starts, stops, rows, values = all_factors
    factors = Factors(sizes[k], pivot_rows[k], pivots[k], starts[k], stops[k], rows[k], values[k])
    return Basis(age[k], basic[k], sides[k], reduced[k], weights[k], factors)


@helper
def _start(program: Program, basis: Basis) -> None:
    """Start with the slacks in the basis, and every profitable column at its upper bound."""
    for j in range(len(basis.sides)):
        basis.reduced[j], basis.sides[j] = program.cost[j], UPPER if program.cost[j] > 0 else LOWER
    for i in range(len(basis.basic)):
        basis.basic[i], basis.sides[i], basis.weights[i] = i, BASIC, 1.0
    basis.age[0], basis.factors.sizes[0], basis.factors.sizes[1] = 0, 0, 0


@helper
def _remove_request_columns(program: Program, basis: Basis, rhs: Floats, work: Work) -> bool:
    """Pivot the last columns, whose bounds are 0, out of the basis."""
    for j in range(program.first_replaced, len(basis.sides)):
        if basis.sides[j] == BASIC:
            _set_values(program, basis, rhs, work)
            position = 0
            while basis.basic[position] != j:
                position += 1
            # At a value of 0 it may leave in either direction, and one of them is possible.
            excess = work.values[position] + TINY
            if not _pivot(program, basis, position, excess, work):
                return False
    return True


@helper
def _replace_request_columns(
    program: Program, basis: Basis, request: RequestColumns, k: int
) -> None:
    starts, indices, values = program.columns
    costs, rows, entries = request.objective[k], request.rows[k], request.entries[k]
    for c in range(len(costs)):
        j = program.first_replaced + c
        size, reduced = starts[j] + 0, costs[c]
        for e in range(entries.shape[1]):
            if entries[c, e] != 0:
                indices[size], values[size] = rows[c, e], entries[c, e]
                reduced += basis.reduced[rows[c, e]] * entries[c, e]
                size += 1
        starts[j + 1], program.cost[j], basis.reduced[j] = size, costs[c], reduced


@helper
def _solve(program: Program, basis: Basis, rhs: Floats, x: Floats, work: Work) -> bool:
    """Solve one LP. If the answer fails its check, refactorise the basis and try once more."""
    tolerance, noise = bound_tolerance(rhs), program.noise[0]
    for j in range(program.first_replaced, len(program.cost)):
        noise = max(noise, COST_ROUNDING * abs(program.cost[j]))
    for attempt in range(2):
        if attempt and not _refresh(program, basis, work):
            return False
        _set_values(program, basis, rhs, work)
        for _ in range(max_pivots(len(rhs))):
            position, excess = _most_infeasible(basis, work, tolerance)
            if position < 0:
                _reprice(program, basis)
                optimal = dual_feasible(basis.reduced, basis.sides, work.upper, noise)
                if optimal and _meets_rows(program, basis, rhs, x, tolerance, work):
                    return True
                break
            if not _pivot(program, basis, position, excess, work):
                break
            if basis.age[0] == 0:
                _set_values(program, basis, rhs, work)
    return False


@helper
def _add_line(matrix: Sparse, line: int, factor: float, vector: Floats) -> None:
    for entry in range(matrix.starts[line], matrix.starts[line + 1]):
        vector[matrix.indices[entry]] += factor * matrix.values[entry]


@helper
def _times_column(vector: Floats, columns: Sparse, j: int) -> float:
    total = 0.0
    for entry in range(columns.starts[j], columns.starts[j + 1]):
        total += vector[columns.indices[entry]] * columns.values[entry]
    return total


@helper
def _clear(vector: Floats) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@helper
def _set_values(program: Program, basis: Basis, rhs: Floats, work: Work) -> None:
    """Put each nonbasic column at the bound for its reduced cost, and compute the basic values."""
    values, sides, upper = work.values, basis.sides, work.upper
    for i in range(len(rhs)):
        values[i] = rhs[i]
    for j in range(len(rhs), len(sides)):
        if upper[j] > 0:
            if sides[j] * basis.reduced[j] < -OPTIMALITY:
                sides[j] = -sides[j]
            if sides[j] == UPPER:
                _add_line(program.columns, j, -upper[j], values)
    solve_forward(basis.factors, values)


@helper
def _most_infeasible(basis: Basis, work: Work, tolerance: float) -> tuple[int, float]:
    """The position that is furthest past a bound for its weight, or −1, and by how much."""
    leaving, excess, best = -1, 0.0, 0.0
    for i in range(len(basis.basic)):
        value, j = work.values[i], basis.basic[i]
        over = min(value, 0.0) + max(value - work.upper[j], 0.0)
        if abs(over) > tolerance and over * over > best * basis.weights[j]:
            leaving, excess, best = i, over, over * over / basis.weights[j]
    return leaving, excess


@helper
def _pivot(program: Program, basis: Basis, position: int, excess: float, work: Work) -> bool:
    """Pivot the column at `position` out of the basis. Returns False if no column can enter."""
    size = _tableau_row(program, basis, position, work)
    count = _candidates(basis, size, excess, work)
    if not count and abs(excess) <= FEASIBILITY:
        excess = -excess
        count = _candidates(basis, size, excess, work)
    entering, step = -1, 0.0
    if count:
        candidates = work.candidates[:count]
        flips = flips_before_entering(candidates, work.ratios, work.row, work.upper, excess)
        _flip(program, basis, candidates[:flips], work)
        entering = candidates[flips]
        step = basis.reduced[entering] / work.row[entering]
    for j in work.listed[:size]:
        basis.reduced[j] -= step * work.row[j]
        work.row[j] = 0.0
    if entering < 0 or not has_room(basis.factors, len(basis.basic)):
        return False
    if not _enter(program, basis, position, entering, excess > 0, work):
        return False
    basis.age[0] += 1
    fresh = basis.age[0] < PIVOTS_BETWEEN_FACTORISATIONS
    return (fresh and has_room(basis.factors, len(basis.basic))) or _refresh(program, basis, work)


@helper
def _tableau_row(program: Program, basis: Basis, position: int, work: Work) -> int:
    """Fill in `work.row`, and list its entries. Returns their number."""
    inverse_row, row, rows, size = work.inverse_row, work.row, program.rows, 0
    _clear(inverse_row)
    inverse_row[position] = 1.0
    solve_backward(basis.factors, inverse_row)
    for i in range(len(inverse_row)):
        if inverse_row[i] != 0:
            for entry in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.indices[entry]
                work.listed[size] = j
                size += row[j] == 0
                total = row[j] + inverse_row[i] * rows.values[entry]
                row[j] = total if total != 0 else _LISTED
    for j in range(program.first_replaced, len(row)):
        row[j], work.listed[size] = _times_column(inverse_row, program.columns, j), j
        size += 1
    return size


@helper
def _candidates(basis: Basis, size: int, excess: float, work: Work) -> int:
    """List the columns that could enter, with their ratios. Returns their number."""
    count, sign = 0, -1.0 if excess > 0 else 1.0
    for j in work.listed[:size]:
        work.candidates[count] = j
        count += (work.upper[j] > 0) & (sign * basis.sides[j] * work.row[j] > _SMALLEST_PIVOT)
    for c in range(count):
        j = work.candidates[c]
        work.ratios[c] = abs(basis.reduced[j] / work.row[j])
    return count


@helper
def _flip(program: Program, basis: Basis, flipped: Ints, work: Work) -> None:
    if len(flipped):
        change = work.column
        _clear(change)
        for j in flipped:
            _add_line(program.columns, j, basis.sides[j] * work.upper[j], change)
            basis.sides[j] = -basis.sides[j]
        solve_forward(basis.factors, change)
        for i in range(len(change)):
            work.values[i] += change[i]


@helper
def _enter(
    program: Program, basis: Basis, position: int, entering: int, above: bool, work: Work
) -> bool:
    """Update the values, the weights (Forrest and Goldfarb) and the factors."""
    column, products, values, weights = work.column, work.inverse_row, work.values, basis.weights
    _clear(column)
    _add_line(program.columns, entering, 1.0, column)
    solve_forward(basis.factors, column)
    pivot, leaving, weight = column[position], basis.basic[position], 0.0
    if not abs(pivot) > _SMALLEST_PIVOT / 2:
        return False
    for i in range(len(products)):
        weight += products[i] * products[i]
    solve_forward(basis.factors, products)
    change = (values[position] - above * work.upper[leaving]) / pivot
    for i in range(len(column)):
        if column[i] != 0:
            share, j = column[i] / pivot, basis.basic[i]
            values[i] -= change * column[i]
            weights[j] = max(weights[j] + share * (share * weight - 2 * products[i]), _MIN_WEIGHT)
    values[position] = change + (basis.sides[entering] == UPPER) * work.upper[entering]
    weights[entering] = max(weight / pivot**2, _MIN_WEIGHT)
    basis.sides[leaving], basis.sides[entering] = UPPER if above else LOWER, BASIC
    basis.basic[position] = entering
    exchange(basis.factors, column, position)
    return True


@helper
def _refresh(program: Program, basis: Basis, work: Work) -> bool:
    """Recompute the factors and the reduced costs. This changes the basic columns' positions."""
    if not factorise(program.columns, basis.sides, basis.basic, basis.factors, work.factor):
        return False
    duals, basis.age[0] = work.inverse_row, 0
    for i in range(len(duals)):
        duals[i] = program.cost[basis.basic[i]]
    solve_backward(basis.factors, duals)
    for i in range(len(duals)):
        basis.reduced[i] = -duals[i]
    _reprice(program, basis)
    return True


@helper
def _reprice(program: Program, basis: Basis) -> None:
    """Compute the other reduced costs from those of the slacks and the LP's original data."""
    reduced, rows = basis.reduced, len(basis.basic)
    for j in range(rows, len(reduced)):
        reduced[j] = program.cost[j]
    for i in range(rows):
        minus_dual, reduced[i] = reduced[i], 0.0
        if basis.sides[i] != BASIC:
            _add_line(program.rows, i, minus_dual, reduced)
    for j in range(program.first_replaced, len(reduced)):
        reduced[j] += _times_column(reduced, program.columns, j)


@helper
def _meets_rows(
    program: Program, basis: Basis, rhs: Floats, x: Floats, tolerance: float, work: Work
) -> bool:
    """Fill in x, and check it against the LP's original data."""
    rest, rows = work.column, len(rhs)
    for j in range(len(x)):
        x[j] = work.upper[rows + j] if basis.sides[rows + j] == UPPER else 0.0
    for i in range(rows):
        j = basis.basic[i]
        if j >= rows:
            x[j - rows] = min(max(work.values[i], 0.0), work.upper[j])
        rest[i] = rhs[i]
    for j in range(len(x)):
        if x[j] != 0:
            _add_line(program.columns, rows + j, -x[j], rest)
    satisfied = True
    for i in range(rows):
        satisfied &= (rest[i] >= -tolerance) & ((rest[i] <= tolerance) | (basis.sides[i] == BASIC))
    return satisfied

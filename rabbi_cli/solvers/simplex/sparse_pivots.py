"""A bounded dual simplex for large, sparse LPs, with steepest-edge pricing and bound flips.

Each LP of a batch has a matrix of its own. Its first columns are the rows' slacks, and its last
ones are the current request's, which are replaced before each solve. A basis stays dual feasible
when these columns and the bounds change, so each solve starts from the previous basis.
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
    """One episode's objective and matrix or, with a further first axis, every episode's."""

    cost: Floats
    columns: Sparse
    rows: Sparse  #: without the request columns
    first_replaced: int  #: the first request column
    noise: Floats  #: [1] how far a reduced cost may be on the wrong side of 0


class Basis(NamedTuple):
    """One episode's basis or, with a further first axis, every episode's."""

    age: Ints  #: [1] the pivots since it was factorised, or NO_BASIS
    basic: Ints  #: [rows] the column in each position
    sides: Ints  #: [columns] LOWER, BASIC or UPPER
    reduced: Floats  #: [columns] the reduced costs
    weights: Floats  #: [columns] for a basic column, the squared length of its row of the inverse
    factors: Factors


class Batch(NamedTuple):
    """The LPs to solve, and the arrays for their answers. Each has a row for each LP."""

    episodes: Ints
    rhs: Floats
    upper: Floats
    request: RequestColumns
    x: Floats
    certified: Bools


class Work(NamedTuple):
    """The working arrays of one solve, since the kernel allocates nothing."""

    upper: Floats  #: [columns] the upper bounds, including the slacks'
    row: Floats  #: [columns] the pivot row of the tableau; all 0 between pivots
    listed: Ints  #: [columns + 1] the columns in which that row has an entry
    candidates: Ints  #: [columns + 1] the columns that could enter
    ratios: Floats  #: [columns] for each candidate, its reduced cost over its entry of the row
    values: Floats  #: [rows] the basic columns' values
    inverse_row: Floats  #: [rows] the leaving column's row of the inverse
    column: Floats  #: [rows] the entering column, in terms of the basis
    factor: FactorWork


@compiled_without_arrays
def solve_batch(programs: Program, bases: Basis, batch: Batch, work: Work) -> None:
    """Solve the LPs whose `certified` is true, and clear it if the answer can't be certified."""
    slacks = batch.rhs.shape[1]
    first_replaced = programs.first_replaced
    for k in range(len(batch.episodes)):
        if not batch.certified[k]:
            continue
        program = _program(programs, batch.episodes[k])
        basis = _basis(bases, batch.episodes[k])
        rhs, upper = batch.rhs[k], batch.upper[k]

        # The previous request's columns get a bound of 0 until they are replaced.
        bounds = work.upper[slacks:]
        for j in range(len(bounds)):
            bounds[j] = upper[j] if slacks + j < first_replaced else 0.0
        if basis.age[0] == NO_BASIS or not _remove_request_columns(program, basis, rhs, work):
            _start(program.cost, basis)
        _insert_request_columns(program, basis.reduced, batch.request, k)
        for j in range(first_replaced, len(work.upper)):
            work.upper[j] = upper[j - slacks]

        batch.certified[k] = _solve(program, basis, rhs, batch.x[k], work)


@inlined
def _program(programs: Program, k: int) -> Program:
    cost, columns, rows, first_replaced, noise = programs
    return Program(cost[k], _sparse(columns, k), _sparse(rows, k), first_replaced, noise[k])


@helper
def _sparse(matrices: Sparse, k: int) -> Sparse:
    return Sparse(matrices.starts[k], matrices.indices[k], matrices.values[k])


@inlined
def _basis(bases: Basis, k: int) -> Basis:
    factors = Factors(
        bases.factors.factor_count[k],
        bases.factors.entry_count[k],
        bases.factors.pivot_rows[k],
        bases.factors.pivots[k],
        bases.factors.starts[k],
        bases.factors.stops[k],
        bases.factors.rows[k],
        bases.factors.values[k],
    )
    age, basic, sides, reduced, weights, _ = bases
    return Basis(age[k], basic[k], sides[k], reduced[k], weights[k], factors)


@inlined
def _start(cost: Floats, basis: Basis) -> None:
    """Start with the slacks in the basis, and every profitable column at its upper bound."""
    for j in range(len(basis.sides)):
        basis.reduced[j] = cost[j]
        basis.sides[j] = UPPER if cost[j] > 0 else LOWER
    for i in range(len(basis.basic)):
        basis.basic[i] = i
        basis.sides[i] = BASIC
        basis.weights[i] = 1.0
    basis.age[0] = 0
    basis.factors.factor_count[0] = 0
    basis.factors.entry_count[0] = 0


@inlined
def _remove_request_columns(program: Program, basis: Basis, rhs: Floats, work: Work) -> bool:
    """Pivot the previous request's columns out of the basis. Returns False if that fails."""
    for j in range(program.first_replaced, len(basis.sides)):
        if basis.sides[j] == BASIC:
            _set_values(program.columns, basis, rhs, work.upper, work.values)
            position = position_of(j, basis.basic)
            # At a value of 0 it may leave in either direction, and one of them is possible.
            excess = work.values[position] + TINY
            if not _pivot(program, basis, position, excess, work):
                return False
    return True


@helper
def _insert_request_columns(
    program: Program, reduced: Floats, request: RequestColumns, k: int
) -> None:
    """Insert the request columns of the k-th LP, with their reduced costs."""
    columns = program.columns
    costs, rows, entries = request.objective[k], request.rows[k], request.entries[k]
    for option in range(len(costs)):
        j = program.first_replaced + option
        stop = int(columns.starts[j])
        reduced_cost = costs[option]
        for entry in range(entries.shape[1]):
            row, value = rows[option, entry], entries[option, entry]
            if value != 0:
                columns.indices[stop] = row
                columns.values[stop] = value
                stop += 1
                reduced_cost += reduced[row] * value
        columns.starts[j + 1] = stop
        program.cost[j] = costs[option]
        reduced[j] = reduced_cost


@inlined
def _solve(program: Program, basis: Basis, rhs: Floats, x: Floats, work: Work) -> bool:
    """Solve one LP. If the answer fails its check, refactorise the basis and try once more."""
    tolerance = bound_tolerance(rhs)
    noise = program.noise[0]
    for j in range(program.first_replaced, len(program.cost)):
        noise = max(noise, COST_ROUNDING * abs(program.cost[j]))
    for attempt in range(2):
        if attempt > 0 and not _refactorise(program, basis, work.inverse_row, work.factor):
            return False
        if not _pivot_until_feasible(program, basis, rhs, tolerance, work):
            continue
        _reprice(program, basis.sides, basis.reduced)
        if dual_feasible(basis.reduced, basis.sides, work.upper, noise):
            _write_x(basis.basic, basis.sides, work.upper, work.values, x)
            if _meets_rows(program.columns, basis.sides, rhs, x, tolerance, work.column):
                return True
    return False


@inlined
def _pivot_until_feasible(
    program: Program, basis: Basis, rhs: Floats, tolerance: float, work: Work
) -> bool:
    """Pivot until the basic values are within their bounds. Returns False if that fails."""
    for pivots in range(max_pivots(len(rhs))):
        # A factorisation changes the positions, so the values are computed anew after it.
        if pivots == 0 or basis.age[0] == 0:
            _set_values(program.columns, basis, rhs, work.upper, work.values)
        position, excess = _most_infeasible(
            basis.basic, basis.weights, work.values, work.upper, tolerance
        )
        if position == NOT_FOUND:
            return True
        if not _pivot(program, basis, position, excess, work):
            return False
    return False


@helper
def _set_values(columns: Sparse, basis: Basis, rhs: Floats, upper: Floats, values: Floats) -> None:
    """Put each nonbasic column at the bound for its reduced cost, and compute the basic values."""
    sides = basis.sides
    for i in range(len(rhs)):
        values[i] = rhs[i]
    for j in range(len(rhs), len(sides)):
        if upper[j] > 0:
            if sides[j] * basis.reduced[j] < -OPTIMALITY:
                sides[j] = -sides[j]
            if sides[j] == UPPER:
                _add_line(columns, j, -upper[j], values)
    solve_forward(basis.factors, values)


@helper
def _most_infeasible(
    basic: Ints, weights: Floats, values: Floats, upper: Floats, tolerance: float
) -> tuple[int, float]:
    """The position that is furthest past a bound for its weight, and by how much."""
    position = NOT_FOUND
    its_excess = 0.0
    steepest = 0.0
    for i in range(len(basic)):
        j = basic[i]
        excess = past_bounds(values[i], upper[j])
        if abs(excess) > tolerance and excess * excess > steepest * weights[j]:
            position = i
            its_excess = excess
            steepest = excess * excess / weights[j]
    return position, its_excess


@helper
def _pivot(program: Program, basis: Basis, position: int, excess: float, work: Work) -> bool:
    """Pivot the column at `position` out of the basis. Returns False if that fails."""
    size = _tableau_row(program, basis.factors, position, work.inverse_row, work.row, work.listed)
    listed = work.listed[:size]
    count = _list_candidates(basis.sides, listed, work.row, work.upper, excess, work.candidates)
    # A column that is at its bound may leave in either direction.
    if count == 0 and abs(excess) <= FEASIBILITY:
        excess = -excess
        count = _list_candidates(basis.sides, listed, work.row, work.upper, excess, work.candidates)

    entering = NOT_FOUND
    step = 0.0
    if count > 0:
        candidates = work.candidates[:count]
        for c in range(count):
            work.ratios[c] = abs(basis.reduced[candidates[c]] / work.row[candidates[c]])
        flips = flips_before_entering(candidates, work.ratios, work.row, work.upper, excess)
        if flips > 0:
            _flip(program.columns, basis, candidates[:flips], work)
        entering = candidates[flips]
        step = basis.reduced[entering] / work.row[entering]
    for j in listed:
        basis.reduced[j] -= step * work.row[j]
        work.row[j] = 0.0
    if entering == NOT_FOUND:
        return False

    leaving_side = UPPER if excess > 0 else LOWER
    if not _enter(program.columns, basis, position, entering, leaving_side, work):
        return False
    basis.age[0] += 1
    if basis.age[0] < PIVOTS_BETWEEN_FACTORISATIONS and has_room(basis.factors, len(basis.basic)):
        return True
    return _refactorise(program, basis, work.inverse_row, work.factor)


@helper
def _tableau_row(
    program: Program,
    factors: Factors,
    position: int,
    inverse_row: Floats,
    row: Floats,
    listed: Ints,
) -> int:
    """Fill in a row of the inverse and of the tableau. Returns how many entries are `listed`."""
    _clear(inverse_row)
    inverse_row[position] = 1.0
    solve_backward(factors, inverse_row)
    rows = program.rows
    size = 0
    for i in range(len(inverse_row)):
        if inverse_row[i] != 0:
            for entry in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.indices[entry]
                # To save a branch, each column is written, and only a new one is kept.
                listed[size] = j
                size += row[j] == 0
                total = row[j] + inverse_row[i] * rows.values[entry]
                row[j] = total if total != 0 else _LISTED
    for j in range(program.first_replaced, len(row)):
        row[j] = _times_column(inverse_row, program.columns, j)
        listed[size] = j
        size += 1
    return size


@helper
def _list_candidates(
    sides: Ints, listed: Ints, row: Floats, upper: Floats, excess: float, candidates: Ints
) -> int:
    """List the columns that could enter. Returns their number."""
    sign = -1.0 if excess > 0 else 1.0
    count = 0
    for j in listed:
        reduces_excess = sign * sides[j] * row[j] > _SMALLEST_PIVOT
        # A branch would be mispredicted, so each column is written, and only a candidate is kept.
        candidates[count] = j
        count += (upper[j] > 0) & reduces_excess
    return count


@inlined
def _flip(columns: Sparse, basis: Basis, flipped: Ints, work: Work) -> None:
    """Move these columns to their other bounds, and update the basic values."""
    change = work.column
    _clear(change)
    for j in flipped:
        _add_line(columns, j, basis.sides[j] * work.upper[j], change)
        basis.sides[j] = -basis.sides[j]
    solve_forward(basis.factors, change)
    for i in range(len(change)):
        work.values[i] += change[i]


@inlined
def _enter(
    columns: Sparse, basis: Basis, position: int, entering: int, leaving_side: int, work: Work
) -> bool:
    """Update the values, the weights (Forrest and Goldfarb) and the factors for a new column."""
    column, values, weights = work.column, work.values, basis.weights
    if not has_room(basis.factors, len(column)):
        return False
    _clear(column)
    _add_line(columns, entering, 1.0, column)
    solve_forward(basis.factors, column)
    pivot = column[position]
    if not abs(pivot) > _SMALLEST_PIVOT / 2:
        return False

    weight = _squared_length(work.inverse_row)
    # The leaving row of the inverse is replaced by its product with each row of the inverse.
    products = work.inverse_row
    solve_forward(basis.factors, products)

    leaving = basis.basic[position]
    leaving_value = work.upper[leaving] if leaving_side == UPPER else 0.0
    entering_value = work.upper[entering] if basis.sides[entering] == UPPER else 0.0
    change = (values[position] - leaving_value) / pivot
    for i in range(len(column)):
        if column[i] != 0:
            share = column[i] / pivot
            j = basis.basic[i]
            values[i] -= change * column[i]
            weights[j] = max(weights[j] + share * (share * weight - 2 * products[i]), _MIN_WEIGHT)
    values[position] = change + entering_value
    weights[entering] = max(weight / pivot**2, _MIN_WEIGHT)
    basis.sides[leaving] = leaving_side
    basis.sides[entering] = BASIC
    basis.basic[position] = entering
    exchange(basis.factors, column, position)
    return True


@helper
def _refactorise(program: Program, basis: Basis, duals: Floats, work: FactorWork) -> bool:
    """Recompute the factors and the reduced costs. This changes the basic columns' positions."""
    if not factorise(program.columns, basis.sides, basis.basic, basis.factors, work):
        return False
    basis.age[0] = 0
    for i in range(len(duals)):
        duals[i] = program.cost[basis.basic[i]]
    solve_backward(basis.factors, duals)
    for i in range(len(duals)):
        basis.reduced[i] = -duals[i]
    _reprice(program, basis.sides, basis.reduced)
    return True


@helper
def _reprice(program: Program, sides: Ints, reduced: Floats) -> None:
    """Compute the other reduced costs from those of the slacks and the LP's original data."""
    slacks = len(program.rows.starts) - 1
    for j in range(slacks, len(reduced)):
        reduced[j] = program.cost[j]
    for i in range(slacks):
        minus_dual = reduced[i]
        reduced[i] = 0.0
        if sides[i] != BASIC:
            _add_line(program.rows, i, minus_dual, reduced)
    for j in range(program.first_replaced, len(reduced)):
        reduced[j] += _times_column(reduced, program.columns, j)


@helper
def _write_x(basic: Ints, sides: Ints, upper: Floats, values: Floats, x: Floats) -> None:
    """Fill in x, which has the columns that aren't slacks."""
    slacks = len(basic)
    for j in range(len(x)):
        x[j] = upper[slacks + j] if sides[slacks + j] == UPPER else 0.0
    for i in range(slacks):
        column = basic[i]
        if column >= slacks:
            x[column - slacks] = min(max(values[i], 0.0), upper[column])


@helper
def _meets_rows(
    columns: Sparse, sides: Ints, rhs: Floats, x: Floats, tolerance: float, rest: Floats
) -> bool:
    """Whether x fits the original LP, and fills each row whose slack isn't basic."""
    slacks = len(rhs)
    for i in range(slacks):
        rest[i] = rhs[i]
    for j in range(len(x)):
        if x[j] != 0:
            _add_line(columns, slacks + j, -x[j], rest)
    satisfied = True
    for i in range(slacks):
        fits = rest[i] >= -tolerance
        is_tight = rest[i] <= tolerance
        satisfied &= fits & (is_tight | (sides[i] == BASIC))
    return satisfied


@helper
def _add_line(matrix: Sparse, line: int, factor: float, vector: Floats) -> None:
    """Add a multiple of a row or a column to a vector."""
    for entry in range(matrix.starts[line], matrix.starts[line + 1]):
        vector[matrix.indices[entry]] += factor * matrix.values[entry]


@helper
def _times_column(vector: Floats, columns: Sparse, j: int) -> float:
    total = 0.0
    for entry in range(columns.starts[j], columns.starts[j + 1]):
        total += vector[columns.indices[entry]] * columns.values[entry]
    return total


@inlined
def _squared_length(vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i]
    return total


@helper
def _clear(vector: Floats) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0

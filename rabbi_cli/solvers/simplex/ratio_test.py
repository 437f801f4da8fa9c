"""What the dense and the sparse dual simplex share: the sides of columns, and the ratio test."""

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import helper
from rabbi_cli.support.tolerances import FEASIBILITY, FEASIBILITY_PER_UNIT

#: The age of a basis before the first solve, and after a solve that failed.
NO_BASIS = -1
#: The result of a search that finds no row, column or position.
NOT_FOUND = -1
#: The side of a column at its lower bound. A side is also the sign that the reduced cost may have.
LOWER = -1
#: The side of a column in the basis.
BASIC = 0
#: The side of a column at its upper bound.
UPPER = 1
#: A slack's upper bound. It is finite, since infinity times 0 would give NaN.
HUGE = 1e300
#: Usually few bounds flip, so this many are found one by one, and any others by partitioning.
_SINGLE_FLIPS = 4
#: A solve may take this many pivots, however small the LP is.
_BASE_PIVOTS = 100
#: It may take this many more for each row.
_PIVOTS_PER_ROW = 30


@helper
def max_pivots(rows: int) -> int:
    """The limit on the pivots of one solve, which stops cycling."""
    return _BASE_PIVOTS + _PIVOTS_PER_ROW * rows


@helper
def flips_before_entering(
    candidates: Ints, ratios: Floats, row: Floats, upper: Floats, excess: float
) -> int:
    """Order the candidates so that those that flip their bounds come first, and count them.

    The next candidate enters the basis. It has the smallest ratio at which the columns so far can
    absorb the leaving value's `excess`. `row` is the pivot row of the tableau, and `ratios` has one
    entry for each candidate.
    """
    # The entering candidate is in the range from `first` to `stop`. Each round splits the range
    # into lower and higher ratios, and keeps one of the two parts.
    first, stop = 0, len(candidates)
    to_absorb = abs(excess) - FEASIBILITY
    while stop - first > 1:
        if first < _SINGLE_FLIPS:
            _swap(candidates, ratios, first, _smallest(ratios, first, stop))
            split = first + 1
        else:
            split = _partition(candidates, ratios, first, stop)
        absorbed = 0.0
        for c in range(first, split):
            absorbed += abs(row[candidates[c]]) * upper[candidates[c]]
        if absorbed >= to_absorb:
            stop = split
        else:
            first = split
            to_absorb -= absorbed
    return first


@helper
def _smallest(ratios: Floats, first: int, stop: int) -> int:
    """Return the position of the smallest ratio in a range."""
    best = first
    smallest = ratios[first]
    for c in range(first + 1, stop):
        if ratios[c] < smallest:
            best = c
            smallest = ratios[c]
    return best


@helper
def _partition(candidates: Ints, ratios: Floats, first: int, stop: int) -> int:
    """Hoare's partition into two parts, neither empty. Returns where the higher ratios start."""
    middle = ratios[(first + stop - 1) // 2]
    low, high = first - 1, stop
    while True:
        low += 1
        while ratios[low] < middle:
            low += 1
        high -= 1
        while ratios[high] > middle:
            high -= 1
        if low >= high:
            return high + 1
        _swap(candidates, ratios, low, high)


@helper
def _swap(candidates: Ints, ratios: Floats, one: int, other: int) -> None:
    candidates[one], candidates[other] = candidates[other], candidates[one]
    ratios[one], ratios[other] = ratios[other], ratios[one]


@helper
def bound_tolerance(rhs: Floats) -> float:
    """How far a basic value may be past a bound."""
    largest = 0.0
    for i in range(len(rhs)):
        largest = max(largest, rhs[i])
    return FEASIBILITY + FEASIBILITY_PER_UNIT * largest


@helper
def past_bounds(value: float, upper: float) -> float:
    """How far a value is above its upper bound or, as a negative number, below 0."""
    return min(value, 0.0) + max(value - upper, 0.0)


@helper
def position_of(column: int, basic: Ints) -> int:
    """Find a basic column's position in the basis."""
    position = 0
    while basic[position] != column:
        position += 1
    return position


@helper
def dual_feasible(reduced: Floats, sides: Ints, upper: Floats, noise: float) -> bool:
    """Whether every column that isn't fixed at 0 has a reduced cost of the right sign."""
    feasible = True
    for j in range(len(sides)):
        # Unlike `and` and `or`, these operators let the loop be vectorised.
        no_gain_by_rising = (reduced[j] <= noise) | (sides[j] == UPPER)
        no_gain_by_falling = (reduced[j] >= -noise) | (sides[j] == LOWER)
        feasible &= (no_gain_by_rising & no_gain_by_falling) | (upper[j] == 0)
    return feasible

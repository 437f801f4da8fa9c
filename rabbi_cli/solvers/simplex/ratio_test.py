"""What the dense and the sparse dual simplex share: the sides of columns, and the ratio test."""

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import helper
from rabbi_cli.support.tolerances import (
    FEASIBILITY,
    FEASIBILITY_PER_UNIT,
)

#: The age of a basis before the first solve, and after a solve that failed.
NO_BASIS = -1
#: A column's side: at its lower bound, basic, or at its upper bound. The value is also the sign
#: that its reduced cost may have.
LOWER, BASIC, UPPER = -1, 0, 1
#: A slack's upper bound. It is finite, since infinity times 0 would give NaN.
HUGE = 1e300
#: Usually few bounds flip, so this many are found one by one, and any others by partitioning.
_SINGLE_FLIPS = 4


@helper
def max_pivots(rows: int) -> int:
    """The limit on the pivots of one solve, which stops cycling."""
    return 100 + 30 * rows


@helper
def flips_before_entering(
    candidates: Ints, ratios: Floats, row: Floats, upper: Floats, excess: float
) -> int:
    """Order the candidates so that those that flip their bounds come first, and count them.

    The next candidate enters the basis. It has the smallest ratio at which the columns so far can
    absorb the leaving value's `excess`. `row` is the pivot row of the tableau, and `ratios` has one
    entry for each candidate.
    """
    first, stop, left = 0, len(candidates), abs(excess) - FEASIBILITY
    while stop - first > 1:
        if first < _SINGLE_FLIPS:
            best, smallest, split = first, ratios[first], first + 1
            for c in range(first + 1, stop):
                if ratios[c] < smallest:
                    best, smallest = c, ratios[c]
            _swap(candidates, ratios, first, best)
        else:
            split = _partition(candidates, ratios, first, stop)
        absorbed = 0.0
        for c in range(first, split):
            absorbed += abs(row[candidates[c]]) * upper[candidates[c]]
        if absorbed >= left:
            stop = split
        else:
            first, left = split, left - absorbed
    return first


@helper
def _partition(candidates: Ints, ratios: Floats, first: int, stop: int) -> int:
    """Hoare's partition into two parts, neither empty. Returns where the higher ratios start."""
    low, high, middle = first - 1, stop, ratios[(first + stop - 1) // 2]
    while True:
        low, high = low + 1, high - 1
        while ratios[low] < middle:
            low += 1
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
def dual_feasible(reduced: Floats, sides: Ints, upper: Floats, noise: float) -> bool:
    """Whether every column that isn't fixed at 0 has a reduced cost of the right sign."""
    feasible = True
    for j in range(len(sides)):
        right = (reduced[j] <= noise) | (sides[j] == UPPER)
        right &= (reduced[j] >= -noise) | (sides[j] == LOWER)
        feasible &= right | (upper[j] == 0)
    return feasible

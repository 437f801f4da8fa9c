"""How many units a set of bookings occupies over time."""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.support.arrays import Floats, Ints, sums_by

#: A running sum is rounded to this many decimals, so that released amounts cancel exactly.
_DECIMALS = 9
#: Amounts below 1 get more decimals, up to this many.
_MAX_MORE_DECIMALS = 100


class Steps(NamedTuple):
    """A step function, which is `values[i]` from `times[i]` to the next time."""

    times: Floats
    values: Floats

    def at(self, points: Floats) -> Floats:
        """The value at each point."""
        return self.values[self.times.searchsorted(points, "right") - 1]

    def highest(self, edges: Floats) -> Floats:
        """The highest value from each edge until just before the next."""
        return self._extreme(np.maximum, edges)

    def lowest(self, edges: Floats) -> Floats:
        """The lowest value from each edge until just before the next."""
        return self._extreme(np.minimum, edges)

    def _extreme(self, extremum: np.ufunc, edges: Floats) -> Floats:
        first_step = self.times.searchsorted(edges, "right") - 1
        last_step = self.times.searchsorted(edges[1:]) - 1
        # `reduceat` stops before the next interval's first step, which may begin before the edge.
        before_last_step = extremum.reduceat(self.values, first_step)[:-1]
        return extremum(before_last_step, self.values[last_step])


def load(start: Floats, end: Floats, amount: Floats) -> Steps:
    """The sum, at each time, of the amounts whose intervals contain that time."""
    times, step = np.unique(np.concatenate([[-np.inf], start, end]), return_inverse=True)
    changes = np.bincount(step[1:], np.concatenate([amount, -amount]), len(times))
    return Steps(times, changes.cumsum().round(_decimals_for(amount)))


def _decimals_for(amounts: Floats) -> int:
    smallest = np.abs(amounts[amounts != 0]).min(initial=1)
    leading_zeros = -math.floor(math.log10(smallest))
    return _DECIMALS + min(leading_zeros, _MAX_MORE_DECIMALS)


def midpoints(periods: range) -> Floats:
    """Return the time in the middle of each period, at which a plan reads its stock."""
    return np.arange(periods.start + 0.5, periods.stop)


def nearest_period(times: Floats) -> Ints:
    """Round times so that a plan counts a booking in the periods whose midpoint it covers.

    This is exact on average.
    """
    return np.floor(times + 0.5).astype(np.int64)


def running_sums(first: Ints, last: Ints, amount: Floats, *shape: int) -> Floats:
    """An array in which each amount is added to the entries from `first` to `last` − 1.

    These are indices into the flattened array, and each range lies within one row.
    """
    size = math.prod(shape)
    changes = sums_by(first, amount, size) - sums_by(last, amount, size)
    return changes.reshape(shape).cumsum(axis=-1)


def held_by_period(
    bookings: Bookings, row: Ints, amount: Floats, rows: int, periods: range
) -> Floats:
    """[rows, periods] the total amount that each row's bookings occupy in each period.

    The amounts must be counted in a unit that makes them about 1 or more.
    """
    # Each row has a spare entry, where the bookings that last beyond the periods end.
    width = len(periods) + 1
    row_start = row * width
    first = row_start + _position_in(periods, bookings.start)
    last = row_start + _position_in(periods, bookings.end)
    held = running_sums(first, last, amount, rows, width)[:, :-1]
    return np.maximum(held.round(_DECIMALS), 0)


def _position_in(periods: range, times: Floats) -> Ints:
    """Count the periods of a range that lie before each time."""
    position = nearest_period(times) - periods.start
    # This is faster than `np.clip`.
    return np.minimum(np.maximum(position, 0), len(periods))

"""The requests of a calendar, each with its own interval, quantity and reward."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The value of `Bookings.held` for a request that holds no stock.
NO_POOL = -1

#: The unit is at least this share of the median quantity, so that one tiny booking can't set it.
_MIN_SHARE_OF_MEDIAN = 0.1
_INTEGER_COLUMNS = ("pool", "type", "held")


class Bookings(NamedTuple):
    """Arrays with an entry for each request. Times are in periods, and `end` is exclusive."""

    time: Floats  #: when it was made
    start: Floats
    end: Floats
    quantity: Floats
    reward: Floats  #: for the whole quantity
    pool: Ints  #: the requested pool
    type: Ints
    cancelled: Floats  #: when it was cancelled, or infinity
    held: Ints  #: the pool in which it was given stock, or NO_POOL

    @classmethod
    def empty(cls, size: int = 0) -> "Bookings":
        """Return this many rows of zeros, to be filled in."""
        dtypes = [np.int64 if name in _INTEGER_COLUMNS else float for name in cls._fields]
        return cls._make(np.zeros(size, dtype) for dtype in dtypes)

    @classmethod
    def joined(cls, parts: "list[Bookings]") -> "Bookings":
        """Return the rows of all the parts, in order. There may be no parts."""
        columns = zip(cls.empty(), *parts, strict=True)
        return cls._make(np.concatenate(column) for column in columns)

    @property
    def size(self) -> int:
        """The number of bookings. `len` would give the number of columns."""
        return len(self.time)

    @property
    def uncancelled(self) -> Bools:
        """Which bookings haven't been cancelled."""
        return self.cancelled == np.inf

    @property
    def use(self) -> Floats:
        """The quantity times the length, such as a number of room nights."""
        return self.quantity * (self.end - self.start)

    @property
    def rate(self) -> Floats:
        """The reward per unit and period."""
        return self.reward / self.use

    def take(self, rows: Bools | Ints | slice) -> "Bookings":
        """Return the bookings that a mask, an array of indices or a slice selects."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            # NumPy would otherwise search the mask again for each column.
            rows = np.flatnonzero(rows)
        return Bookings._make([column[rows] for column in self])

    def overlaps(self, periods: range) -> Bools:
        """Mark the bookings that occupy any part of these periods."""
        return (self.start < periods.stop) & (self.end > periods.start)

    def overlapping(self, periods: range) -> "Bookings":
        """Return the bookings that occupy any part of these periods."""
        return self.take(self.overlaps(periods))

    def cut_to(self, start: Floats, end: Floats) -> "Bookings":
        """Return the bookings with shorter intervals. Each keeps that share of its reward."""
        share = (end - start) / (self.end - self.start)
        return self._replace(start=start, end=end, reward=self.reward * share)

    def shifted(self, periods: float | Floats) -> "Bookings":
        """Return the bookings as if everything about them had happened this much later."""
        return self._replace(
            time=self.time + periods,
            start=self.start + periods,
            end=self.end + periods,
            cancelled=self.cancelled + periods,
        )


def booking_unit(quantities: Floats) -> float:
    """Return what counts as one unit among some bookings: usually their smallest quantity."""
    smallest = float(quantities.min())
    if smallest >= _MIN_SHARE_OF_MEDIAN * float(quantities.max()):
        # The median can't matter, and it is slow to find.
        return smallest
    return max(smallest, _MIN_SHARE_OF_MEDIAN * float(np.median(quantities)))

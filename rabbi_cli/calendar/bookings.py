"""The requests of a calendar, each with its own interval, quantity and reward."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The value of `Bookings.held` for a request that holds no stock.
NO_POOL = -1

#: The unit is at least this share of the median quantity, so that one tiny booking can't set it.
_MIN_SHARE_OF_MEDIAN = 0.1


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
        integral = ("pool", "type", "held")
        return cls(
            *(np.zeros(size, np.int64 if name in integral else float) for name in cls._fields)
        )

    @classmethod
    def joined(cls, parts: "list[Bookings]") -> "Bookings":
        return cls(*map(np.concatenate, zip(cls.empty(), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.time)

    @property
    def uncancelled(self) -> Bools:
        """Which bookings haven't been cancelled."""
        return self.cancelled == np.inf

    @property
    def rate(self) -> Floats:
        """The reward per unit and period."""
        return self.reward / (self.quantity * (self.end - self.start))

    def take(self, rows: Bools | Ints | slice) -> "Bookings":
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Bookings._make([column[rows] for column in self])

    def overlapping(self, periods: range) -> "Bookings":
        return self.take((self.start < periods.stop) & (self.end > periods.start))

    def shifted(self, periods: float | Floats) -> "Bookings":
        moved = {name: getattr(self, name) + periods for name in ("time", "start", "end")}
        return self._replace(cancelled=self.cancelled + periods, **moved)


def booking_unit(quantities: Floats) -> float:
    """Return what counts as one unit among some bookings: usually their smallest quantity."""
    smallest, largest = float(quantities.min()), float(quantities.max())
    if smallest >= _MIN_SHARE_OF_MEDIAN * largest:
        return smallest
    return max(smallest, _MIN_SHARE_OF_MEDIAN * float(np.median(quantities)))

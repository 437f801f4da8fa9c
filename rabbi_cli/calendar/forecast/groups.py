"""Groups: bookings that are made at the same time for the same interval.

A group arrives together and tends to cancel together, so its units aren't independent.
"""

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.support.arrays import Floats, group_numbers, sums_by


class GroupSizes:
    """The sizes of the groups in a history. Each is found once, unless a booking is amended."""

    def __init__(self, history: BookingHistory) -> None:
        self._history = history
        self._sizes = np.zeros(0)
        self._revision: object = None

    def of_rows(self, rows: range) -> Floats:
        """Return the size of each row's group. The rows must end before the current period."""
        version = self._history.version(self._history.period)
        revision = (version.amendments, version.times_cleared)
        if revision != self._revision:
            self._sizes = np.zeros(0)
            self._revision = revision
        if len(self._sizes) < rows.stop:
            self._extend_to(version.requests)
        return self._sizes[rows.start : rows.stop]

    def _extend_to(self, stop: int) -> None:
        bookings = self._history.bookings
        # In live use the clock may go back, and the latest groups can then still grow.
        first = self._history.requests_before(bookings.time[len(self._sizes)])
        new_sizes = _group_sizes(bookings.take(slice(first, stop)))
        self._sizes = np.append(self._sizes[:first], new_sizes)


def _group_sizes(bookings: Bookings) -> Floats:
    """For each booking, return the total quantity of its group."""
    group = group_numbers([bookings.end, bookings.start, bookings.time])
    return sums_by(group, bookings.quantity, bookings.size)[group]


def dispersion_of(bookings: Bookings, group_size: Floats) -> float:
    """Return the mean size of the group that an occupied unit belongs to.

    If groups arrive independently, this is the variance-to-mean ratio of a count of units.
    """
    occupied = np.where(bookings.uncancelled, bookings.use, 0)
    return float(occupied @ group_size / occupied.sum()) if occupied.any() else 1.0

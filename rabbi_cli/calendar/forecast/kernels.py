"""The forecast's compiled loops over bookings."""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import SAME_TIME


class ShiftedBookings(NamedTuple):
    """Copies of bookings that were shifted into a window. Periods are counted from its start."""

    row: Ints  #: which booking it is a copy of
    shift: Ints  #: which of the shifts moved it
    first: Ints  #: its first period in the window
    last: Ints  #: the period after its last one in the window
    time: Floats  #: when the copy is requested, on the calendar's own clock


@compiled
def shift_into_window(
    time: Floats,
    start: Floats,
    end: Floats,
    shifts: Floats,
    now: float,
    window_start: int,
    window_stop: int,
) -> ShiftedBookings:
    """Shift each booking by each of the `shifts`, and return the copies that are in the window.

    A shift of s periods provides only the next s periods of requests. So a copy that is requested
    `now` or later is repeated every s periods, for as long as the window needs.
    """
    copies = _empty_copies(0)
    count = 0
    # The first pass only counts the copies, so that the second has arrays of the right size.
    for is_second_pass in (False, True):
        copies = _empty_copies(count)
        count = 0
        for which in range(len(shifts)):
            shift = shifts[which]
            for row in range(len(time)):
                repeats = time[row] + shift > now - SAME_TIME
                moved_by = shift
                if repeats and end[row] + shift < window_start:
                    moved_by = shift * math.ceil((window_start - end[row]) / shift)
                while start[row] + moved_by < window_stop:
                    first = max(_nearest_period(start[row] + moved_by), window_start)
                    last = min(_nearest_period(end[row] + moved_by), window_stop)
                    if first < last:
                        if is_second_pass:
                            copies.row[count] = row
                            copies.shift[count] = which
                            copies.first[count] = first - window_start
                            copies.last[count] = last - window_start
                            copies.time[count] = time[row] + moved_by
                        count += 1
                    if not repeats:
                        break
                    moved_by += shift
    return copies


@compiled
def _empty_copies(count: int) -> ShiftedBookings:
    return ShiftedBookings(
        row=np.empty(count, np.int64),
        shift=np.empty(count, np.int64),
        first=np.empty(count, np.int64),
        last=np.empty(count, np.int64),
        time=np.empty(count),
    )


@helper
def _nearest_period(time: float) -> int:
    return math.floor(time + 0.5)


@compiled
def booking_curves(
    first: Ints,
    last: Ints,
    time: Floats,
    cancelled: Floats,
    quantity: Floats,
    leads: Floats,
    periods: int,
) -> tuple[Floats, Floats]:
    """Count two kinds of units at each lead time before each period. Both are [leads, periods].

    The first count is of the units on the books. The second is of the units that were still to
    come: those that were booked later, and never cancelled.
    """
    # At first, these hold only the change from one period to the next.
    books = np.zeros((len(leads), periods + 1))
    to_come = np.zeros((len(leads), periods + 1))
    for row in range(len(first)):
        start = max(first[row], 0)
        stop = min(last[row], periods)
        if start >= stop:
            continue
        for lead in range(len(leads)):
            made = _first_period_that_knows(time[row], leads[lead], start, stop)
            gone = _first_period_that_knows(cancelled[row], leads[lead], made, stop)
            books[lead, made] += quantity[row]
            books[lead, gone] -= quantity[row]
            if cancelled[row] == np.inf:
                to_come[lead, start] += quantity[row]
                to_come[lead, made] -= quantity[row]
    for lead in range(len(leads)):
        for period in range(1, periods):
            books[lead, period] += books[lead, period - 1]
            to_come[lead, period] += to_come[lead, period - 1]
    return books[:, :periods], to_come[:, :periods]


@helper
def _first_period_that_knows(event: float, lead: float, start: int, stop: int) -> int:
    """Return the first period from `start` on that is over `lead` after an event, or `stop`."""
    # The time of an event that never happens is infinite, and can't be rounded.
    period = math.floor(min(event + lead, stop)) + 1
    return min(max(period, start), stop)

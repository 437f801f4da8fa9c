"""The forecast's compiled loops over bookings."""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.counts import CountedWeeks, Counts
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import SAME_TIME, TINY

_LOG_2 = math.log(2)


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
def counts_by_week(
    known: Bookings, group_size: Floats, times: Floats, weeks: CountedWeeks
) -> Counts:
    """Count the requests as they were seen at each of the times. Each count is [times, weeks]."""
    shape = (len(times), weeks.number)
    counts = Counts(
        final=np.zeros(shape),
        books=np.zeros(shape),
        book_units=np.zeros(shape),
        recent=np.zeros(shape),
        latest=np.zeros(shape),
        log_rates=np.zeros(shape),
    )
    for row in range(len(group_size)):
        quantity = known.quantity[row]
        count = quantity / math.sqrt(group_size[row])
        rate = known.reward[row] / quantity / (known.end[row] - known.start[row])
        log_rate = math.log(max(rate, TINY))
        for which in range(len(times)):
            time = times[which]
            week = math.floor((known.start[row] - time) / weeks.length) - weeks.first
            if not 0 <= week < weeks.number:
                continue
            if known.cancelled[row] == np.inf:
                counts.final[which, week] += count
            if known.time[row] < time <= known.cancelled[row]:
                age = time - known.time[row]
                recent = count * math.exp(-_LOG_2 * age / weeks.half_life)
                latest = count * math.exp(-_LOG_2 * age / weeks.short_half_life)
                counts.books[which, week] += count
                counts.book_units[which, week] += quantity
                counts.recent[which, week] += recent
                counts.latest[which, week] += latest
                counts.log_rates[which, week] += recent * log_rate
    return counts

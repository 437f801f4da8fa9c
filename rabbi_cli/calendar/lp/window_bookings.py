"""Select the bookings that overlap a window. This is compiled, since it runs for every request."""

import numpy as np

from rabbi_cli.calendar.lp.window import PlannedBookings
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled
from rabbi_cli.support.tolerances import SAME_TIME


@compiled
def bookings_in_window(
    bookings: PlannedBookings,
    time: Floats,
    row_range: Ints,
    pools: Bools,
    window_start: int,
    window_stop: int,
    now: float,
    present_share: float,
    spare_rows: int,
) -> PlannedBookings:
    """Clip the selected pools' bookings to a window, and count their periods from its start.

    Only the rows from `row_range[0]` to just before `row_range[1]` can overlap the window. A
    booking whose `time` is before `now` is dropped, and one whose time is `now` keeps only the
    `present_share` of its amount. The result ends with `spare_rows` for the caller to fill in.
    """
    size = row_range[1] - row_range[0] + spare_rows
    first = np.empty(size, np.int64)
    last = np.empty(size, np.int64)
    pool = np.empty(size, np.int64)
    rate = np.empty(size)
    amount = np.empty(size)
    count = 0
    for row in range(row_range[0], row_range[1]):
        if bookings.last[row] <= window_start:
            continue
        # The other unwanted rows are scattered, so overwriting them is faster than skipping them.
        first[count] = max(bookings.first[row], window_start) - window_start
        last[count] = min(bookings.last[row], window_stop) - window_start
        pool[count] = bookings.pool[row]
        rate[count] = bookings.rate[row]
        share = present_share if time[row] < now + SAME_TIME else 1.0
        amount[count] = bookings.amount[row] * share
        is_to_come = (time[row] > now - SAME_TIME) & (amount[count] > 0)
        if is_to_come & pools[pool[count]]:
            count += 1
    size = count + spare_rows
    return PlannedBookings(first[:size], last[:size], pool[:size], rate[:size], amount[:size])

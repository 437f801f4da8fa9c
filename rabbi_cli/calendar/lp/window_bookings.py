"""Select the bookings that overlap a window. This is compiled, since it runs for every request."""

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled
from rabbi_cli.support.tolerances import SAME_TIME

#: The columns of `PlannedBookings`. Numba accepts a plain tuple much faster than a named one.
Columns = tuple[Ints, Ints, Ints, Floats, Floats]


@compiled
def bookings_in_window(
    uses: Columns,
    times: Floats,
    wanted_pools: Bools,
    rows: Ints,
    window: tuple[int, int],
    present: tuple[float, float],
    spare: int,
) -> Columns:
    """Clip the bookings to the window, and count their periods from its start.

    The result has `spare` extra rows for the caller to fill in. Only the bookings from `rows[0]` to
    `rows[1]` can overlap the window. `times` says when each is requested. `present` holds the
    current time, before which requests are dropped, and the share of the requests at that time that
    is still to come.
    """
    (first, last, pool, rate, amount), (start, stop), (now, share) = uses, window, present
    low, high, count = rows[0], rows[1], 0
    periods, numbers = (
        np.empty((3, high - low + spare), np.int64),
        np.empty((2, high - low + spare)),
    )
    for i in range(low, high):
        periods[0, count] = max(first[i], start) - start
        periods[1, count] = min(last[i], stop) - start
        periods[2, count], numbers[0, count] = pool[i], rate[i]
        numbers[1, count] = left = amount[i] * (share if times[i] < now + SAME_TIME else 1.0)
        count += (
            (last[i] > start) & (times[i] > now - SAME_TIME) & wanted_pools[pool[i]] & (left > 0)
        )
    kept = slice(0, count + spare)
    return periods[0][kept], periods[1][kept], periods[2][kept], numbers[0][kept], numbers[1][kept]

"""The booking curves of past periods."""

import math

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled


@compiled
def booking_curves(
    first: Ints,
    last: Ints,
    time: Floats,
    cancelled: Floats,
    quantity: Floats,
    leads: Floats,
    periods: int,
) -> Floats:
    """[2, leads, periods] two counts of units, at each lead time before each period.

    The first counts the units on the books. The second counts those that were booked later and
    never cancelled.
    """
    changes = np.zeros((2, len(leads), periods + 1))
    for row in range(len(first)):
        a, b = max(first[row], 0), min(last[row], periods)
        for i in range(len(leads) if a < b else 0):
            # For periods from `made` on, the booking was made more than the lead time ahead.
            made = min(max(math.floor(time[row] + leads[i]) + 1, a), b)
            gone = min(max(math.floor(min(cancelled[row] + leads[i], b)) + 1, made), b)
            changes[0, i, made] += quantity[row]
            changes[0, i, gone] -= quantity[row]
            if cancelled[row] == np.inf:
                changes[1, i, a] += quantity[row]
                changes[1, i, made] -= quantity[row]
    for j in range(1, periods):
        changes[:, :, j] += changes[:, :, j - 1]
    return changes[:, :, :periods]

"""Shifts the bookings of earlier weeks into a window of periods."""

import math

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled
from rabbi_cli.support.tolerances import SAME_TIME


@compiled
def shifted_uses(
    time: Floats, start: Floats, end: Floats, shifts: Floats, now: float, low: int, high: int
) -> Ints:
    """[5, bookings] each shifted row that occupies a period from `low` to `high` − 1.

    The first axis holds: the row; the index of its shift; its first period and the period after its
    last, both counted from `low`; and −1 if it was made before `now`, 0 if in that period, or 1 if
    later. A shift of s periods only provides the next s periods of requests, so these are repeated
    for as long as the window needs.
    """
    found, count = np.empty((5, 0), np.int64), 0
    for filling in range(2):
        found, count = np.empty((5, count), np.int64), 0
        for which in range(len(shifts)):
            shift = shifts[which]
            for row in range(len(time)):
                moved, repeats = shift, time[row] + shift > now - SAME_TIME
                if repeats and end[row] + moved < low:
                    moved = shift * math.ceil((low - end[row]) / shift)
                while start[row] + moved < high:
                    first = max(math.floor(start[row] + moved + 0.5), low)
                    last = min(math.floor(end[row] + moved + 0.5), high)
                    if first < last:
                        if filling:
                            later = time[row] + moved > now + 1 - SAME_TIME
                            found[0, count], found[1, count] = row, which
                            found[2, count], found[3, count] = first - low, last - low
                            found[4, count] = int(repeats) + int(later) - 1
                        count += 1
                    if not repeats:
                        break
                    moved += shift
    return found

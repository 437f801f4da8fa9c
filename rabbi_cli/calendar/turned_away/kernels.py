"""The compiled loop that replays a log, to see how full it was when each request was made."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: The kinds of event: a request only looks at the load, a booking adds to it, and is cancelled.
REQUEST = 0
BOOKING = 1
CANCELLATION = 2


class Stays(NamedTuple):
    """Requests and bookings on a timeline that is cut into segments, in which no load changes."""

    first: Ints  #: its first segment
    stop: Ints  #: the segment after its last
    quantity: Floats
    pool: Ints
    is_kept: Bools  #: whether it was never cancelled


class Replayed(NamedTuple):
    """What a replay shows. All but `peak` have an entry for each of the stays."""

    gross: Floats  #: the fullness with it and all the bookings that stood
    net: Floats  #: the same without the bookings that were cancelled later
    fullest: Ints  #: the fullest of its segments in the pool that it asks for
    peak: Floats  #: [pools, segments] the highest load that ever stood


@compiled
def replay(kinds: Ints, rows: Ints, stays: Stays, capacity: Floats, choices: Ints) -> Replayed:
    """Go through events, each of which has a kind and a row of the stays.

    `capacity` is [pools, segments], and `choices` is `Pools.choice_places`. A booking takes the
    first of its choices that has room, or else the pool that it asked for.
    """
    count = len(stays.first)
    result = Replayed(
        np.zeros(count), np.zeros(count), np.zeros(count, np.int64), np.zeros(capacity.shape)
    )
    standing = np.zeros(capacity.shape)
    kept = np.zeros(capacity.shape)
    held = np.zeros(count, np.int64)
    for event in range(len(kinds)):
        row = rows[event]
        quantity = stays.quantity[row]
        if kinds[event] == CANCELLATION:
            for segment in range(stays.first[row], stays.stop[row]):
                standing[held[row], segment] -= quantity
            continue

        asked = stays.pool[row]
        pool = asked
        gross, result.fullest[row] = _fullest(standing, capacity, asked, stays, row)
        net, _ = _fullest(kept, capacity, asked, stays, row)
        for choice in range(1, choices.shape[1]):
            upgrade = choices[asked, choice]
            if upgrade == NO_POOL:
                break
            gross_there, _ = _fullest(standing, capacity, upgrade, stays, row)
            net_there, _ = _fullest(kept, capacity, upgrade, stays, row)
            if not _has_room(gross) and _has_room(gross_there):
                pool = upgrade
            gross = min(gross, gross_there)
            net = min(net, net_there)
        result.gross[row] = gross
        result.net[row] = net

        if kinds[event] == BOOKING:
            held[row] = pool
            for segment in range(stays.first[row], stays.stop[row]):
                standing[pool, segment] += quantity
                if stays.is_kept[row]:
                    kept[pool, segment] += quantity
                if standing[pool, segment] > result.peak[pool, segment]:
                    result.peak[pool, segment] = standing[pool, segment]
    return result


@helper
def _has_room(fullness: float) -> bool:
    return fullness <= 1 + NEGLIGIBLE


@helper
def _fullest(
    load: Floats, capacity: Floats, pool: int, stays: Stays, row: int
) -> tuple[float, int]:
    """Return the highest fullness that a stay would cause in a pool, and its segment."""
    highest = 0.0
    fullest = stays.first[row]
    for segment in range(stays.first[row], stays.stop[row]):
        fullness = (load[pool, segment] + stays.quantity[row]) / capacity[pool, segment]
        if fullness > highest:
            highest = fullness
            fullest = segment
    return highest, fullest

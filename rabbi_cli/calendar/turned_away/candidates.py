"""Requests that might have been made: copies of real bookings, shifted by whole weeks.

A copy keeps its booking's weekday, time of day, lead time, length, quantity, pool, type and notice
of cancellation. So none of those needs a model of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.log import STRAY_GAP, last_request_time
from rabbi_cli.calendar.turned_away.kinds import Kinds, weekday_of
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import jitter

DAYS_PER_WEEK = WEEK // DAY


class Weeks:
    """The weeks in which or near which bookings start. They are numbered without gaps.

    A mistyped year therefore adds a few weeks, and not centuries.
    """

    def __init__(self, starts: Floats) -> None:
        with_start = np.unique(starts // WEEK)
        reach = STRAY_GAP // WEEK
        nearby = with_start[:, None] + np.arange(-reach, reach + 1)
        #: The time at which each week begins.
        self.mondays: Floats = WEEK * np.unique(nearby.clip(with_start[0], with_start[-1]))

    def __len__(self) -> int:
        return len(self.mondays)

    def week_of(self, times: Floats) -> Ints:
        """Return the number of each time's week."""
        return self.mondays.searchsorted(times, "right") - 1

    def day_of(self, times: Floats) -> Ints:
        """Return the number of each time's day."""
        return DAYS_PER_WEEK * self.week_of(times) + weekday_of(times)


class Candidates(NamedTuple):
    """Copies of some of a log's bookings."""

    requests: Bookings
    source: Ints  #: the booking that each is a copy of
    day: Ints  #: the number of the day on which each starts
    weeks: Weeks
    #: These two have an entry for each booking, and not for each copy.
    kinds: Kinds
    booking_day: Ints

    @property
    def week(self) -> Ints:
        """The number of the week in which each copy starts."""
        return self.day // DAYS_PER_WEEK

    @property
    def booking_week(self) -> Ints:
        """The number of the week in which each booking starts."""
        return self.booking_day // DAYS_PER_WEEK


def candidates_for(bookings: Bookings, stop: float, params: TurnedAwayParams) -> Candidates:
    """Return copies that the log could have held, and that end by the time `stop`."""
    weeks = Weeks(bookings.start)
    first_request = bookings.time.min()
    last_request = last_request_time(bookings.time, bookings.end)
    # A booking that hasn't started may still be cancelled, so it is a poor example.
    sources = np.flatnonzero(bookings.start <= last_request)
    if not len(sources):
        sources = np.arange(bookings.size)

    wanted = max(params.copies, math.ceil(params.min_candidates / len(sources)))
    copies = min(wanted, len(weeks))
    # A booking's copies are evenly spaced over the log, from a random first week.
    steps = jitter(np.arange(len(sources)))[:, None] + np.arange(copies)
    week = (steps.ravel() * len(weeks) / copies).astype(np.int64)
    source = np.repeat(sources, copies)
    originals = bookings.take(source)
    own_monday = originals.start - originals.start % WEEK
    requests = originals.shifted(weeks.mondays[week] - own_monday)

    is_made_in_log = (requests.time >= first_request) & (requests.time <= last_request)
    first_day = bookings.start.min() // DAY
    last_day = bookings.start.max() // DAY
    starts_in_log = (requests.start // DAY >= first_day) & (requests.start // DAY <= last_day)
    is_possible = is_made_in_log & starts_in_log & (requests.end <= stop)
    requests = requests.take(is_possible)
    return Candidates(
        requests=requests,
        source=source[is_possible],
        day=weeks.day_of(requests.start),
        weeks=weeks,
        kinds=Kinds.of(bookings),
        booking_day=weeks.day_of(bookings.start),
    )

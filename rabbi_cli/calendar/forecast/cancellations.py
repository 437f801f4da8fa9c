"""The probability that an active booking is cancelled, estimated from past bookings."""

import math

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.support.arrays import Floats, Ints, sums_by
from rabbi_cli.support.fields import Schema

#: Lead times are grouped by powers of two, into this many bins.
_LEAD_BINS = 16
#: Types beyond this number share a row. Types are numbered in the order of their first requests.
_MAX_TYPES = 64
#: Groups are binned by their size, and a new bin begins at each of these.
_GROUP_EDGES = np.array([4, 10])
#: The axes of the tables [types, group bins, lead bins, bins of the time left].
_TYPE_AXIS = 0
_GROUP_AXIS = 1
_LEAD_AXIS = 2
_TIME_LEFT_AXIS = 3


class CancellationParams(Schema):
    """How cancellation probabilities are estimated."""

    #: If c of n bookings were cancelled, and a coarser estimate is p, the probability is
    #: (c + prior_bookings · p) / (n + prior_bookings).
    prior_bookings: float = Field(default=20, gt=0, allow_inf_nan=False)


class CancellationProbabilities:
    """Cancellation probabilities by type, size of group, lead time and time left until the start.

    They are estimated from `past` bookings, whose start has already passed. Each estimate is the
    share that was cancelled later, among the bookings that were still active with that time left.
    """

    def __init__(
        self, past: Bookings, group_size: Floats, weight: Floats, params: CancellationParams
    ) -> None:
        self._has_cancellations = not past.uncancelled.all()
        # One more type stands for those that have no past booking.
        self._types = min(int(past.type.max(initial=0)) + 2, _MAX_TYPES)
        type, group = self._classes(past, group_size)
        lead = _bin_of(past.start - past.time)
        # A cancellation's notice is the time that was then left until the start.
        notice = _bin_of(past.start - np.minimum(past.cancelled, past.start))
        notice = np.minimum(notice, lead)
        kept = self._table(np.where(past.uncancelled, weight, 0), type, group, lead)
        cancelled = self._table(np.where(past.uncancelled, 0, weight), type, group, lead, notice)

        # Half of the cancellations in the same bin as the time left have already happened. In the
        # last period before the start, all of them are taken to be still to come.
        cancelled_later = cancelled.cumsum(axis=_TIME_LEFT_AXIS)
        cancelled_later[..., 1:] -= cancelled[..., 1:] / 2
        active = cancelled_later + kept[..., None]

        # A booking never has more time left than its lead time.
        is_possible = np.tri(_LEAD_BINS, dtype=bool)
        self._probabilities = _shrunk_shares(
            np.where(is_possible, cancelled_later, 0),
            np.where(is_possible, active, 0),
            params.prior_bookings,
        )

    def of(self, bookings: Bookings, group_size: Floats, now: float) -> Floats:
        """Return the probability for each booking that is active `now`, or 0 if it has started."""
        is_ahead = bookings.start >= now
        if not self._has_cancellations or not is_ahead.any():
            return np.zeros(bookings.size)
        type, group = self._classes(bookings, group_size)
        lead = _bin_of(bookings.start - bookings.time)
        time_left = np.minimum(_bin_of(bookings.start - now), lead)
        return np.where(is_ahead, self._probabilities[type, group, lead, time_left], 0)

    def _classes(self, bookings: Bookings, group_size: Floats) -> tuple[Ints, Ints]:
        """Return each booking's place on the axes of the types and of the groups."""
        type = np.minimum(bookings.type, self._types - 1)
        return type, _GROUP_EDGES.searchsorted(group_size, "right")

    def _table(self, weight: Floats, type: Ints, group: Ints, *bins: Ints) -> Floats:
        """[types, group bins, bins, ...] the total weight of the bookings in each entry."""
        shape = (self._types, len(_GROUP_EDGES) + 1, *(_LEAD_BINS for _ in bins))
        entry = np.ravel_multi_index((type, group, *bins), shape)
        return sums_by(entry, weight, math.prod(shape)).reshape(shape)


def _bin_of(periods: Floats) -> Ints:
    """Return 0 for a time under one period, 1 for under two, 2 for under four, and so on."""
    _, exponent = np.frexp(np.maximum(periods, 0.5))
    return np.minimum(exponent, _LEAD_BINS - 1)


def _shrunk_shares(cancelled: Floats, active: Floats, prior_bookings: float) -> Floats:
    """Return the share of the active bookings that were cancelled, in each entry of the tables.

    Each is shrunk towards the share for all types, that towards the share for all sizes of group,
    and that towards the share for all bookings.
    """

    def shrunk(towards: Floats | float, over: tuple[int, ...]) -> Floats:
        cancellations = cancelled.sum(axis=over, keepdims=True)
        bookings = active.sum(axis=over, keepdims=True)
        return (cancellations + prior_bookings * towards) / (bookings + prior_bookings)

    of_all_bookings = shrunk(towards=0.0, over=(_TYPE_AXIS, _GROUP_AXIS, _LEAD_AXIS))
    of_all_groups = shrunk(towards=of_all_bookings, over=(_TYPE_AXIS, _GROUP_AXIS))
    of_all_types = shrunk(towards=of_all_groups, over=(_TYPE_AXIS,))
    return shrunk(towards=of_all_types, over=())

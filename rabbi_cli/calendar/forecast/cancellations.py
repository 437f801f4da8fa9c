"""The probability that an active booking is cancelled, estimated from past bookings."""

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.support.arrays import Floats, Ints, sums_by

#: Lead times are grouped by powers of two, into this many bins.
_LEAD_BINS = 16
#: Each estimate is shrunk towards a coarser one, which has the weight of this many bookings.
_PRIOR_BOOKINGS = 20
#: Types beyond this number share a row. Types are numbered in the order of their first requests.
_MAX_TYPES = 64


class CancellationProbabilities:
    """Cancellation probabilities by type, lead time, and the time left until the start.

    They are estimated from `past` bookings, whose start has already passed.
    """

    def __init__(self, past: Bookings, weight: Floats) -> None:
        self.any = not past.uncancelled.all()
        lead_bin, type = _lead_bin(past.start - past.time), np.minimum(past.type, _MAX_TYPES - 1)
        cell, shape = type * _LEAD_BINS + lead_bin, (_MAX_TYPES, _LEAD_BINS, -1)
        notice = _lead_bin(past.start - np.minimum(past.cancelled, past.start))
        notice = np.minimum(notice, lead_bin)
        size = _MAX_TYPES * _LEAD_BINS
        kept = sums_by(cell, weight * past.uncancelled, size).reshape(shape)
        lost = sums_by(cell * _LEAD_BINS + notice, weight * ~past.uncancelled, size * _LEAD_BINS)
        lost = lost.reshape(shape)
        # Of the cancellations in the same bin as the time left, half are taken to be still to come.
        reached = np.arange(_LEAD_BINS) <= np.arange(_LEAD_BINS)[:, None]
        later = (lost.cumsum(axis=2) - lost / 2 * (np.arange(_LEAD_BINS) > 0)) * reached
        self._probabilities = _shrunk(later, later + kept * reached)

    def of(self, bookings: Bookings, now: float) -> Floats:
        """Return the probability for each booking that is active `now`, or 0 if it has started."""
        if not self.any or not (bookings.start >= now).any():
            return np.zeros(bookings.size)
        lead_bin = _lead_bin(bookings.start - bookings.time)
        type = np.minimum(bookings.type, _MAX_TYPES - 1)
        left = np.minimum(_lead_bin(bookings.start - now), lead_bin)
        return self._probabilities[type, lead_bin, left] * (bookings.start >= now)


def _lead_bin(lead: Floats) -> Ints:
    """Return 0 for a lead time under one period, 1 for under two, 2 for under four, and so on."""
    return np.minimum(np.frexp(np.maximum(lead, 0.5))[1], _LEAD_BINS - 1)


def _shrunk(cancelled: Floats, active: Floats) -> Floats:
    """[types, lead bin, time-left bin] the shares of bookings that were cancelled.

    Each is shrunk towards the share for all types, which is shrunk towards that for all bookings.
    """
    probability = np.zeros(1)
    for axes in ((0, 1), (0,), ()):
        numerator = cancelled.sum(axis=axes, keepdims=True)
        denominator = active.sum(axis=axes, keepdims=True)
        probability = (numerator + _PRIOR_BOOKINGS * probability) / (denominator + _PRIOR_BOOKINGS)
    return probability

"""The chance that a standing booking is cancelled, from bookings whose start has come."""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints, sums_by
from rabbi_cli.model.bookings import Bookings

#: Lead times are told apart by their power of two, up to this many.
_LEADS = 16
#: A cell of the table leans on the coarser table above it as if that were so many bookings.
_PRIOR_BOOKINGS = 20
#: Types past this many share a row. Their order is that of their first requests.
_MOST_TYPES = 64


class CancellationChances:
    """By how long before its start it is now, how early it was made, and its type."""

    def __init__(self, past: Bookings, weight: Floats) -> None:
        self.any = not past.kept.all()
        made, type = _power(past.start - past.time), np.minimum(past.type, _MOST_TYPES - 1)
        cell, shape = type * _LEADS + made, (_MOST_TYPES, _LEADS, -1)
        notice = np.minimum(_power(past.start - np.minimum(past.cancelled, past.start)), made)
        size = _MOST_TYPES * _LEADS
        kept = sums_by(cell, weight * past.kept, size).reshape(shape)
        lost = sums_by(cell * _LEADS + notice, weight * ~past.kept, size * _LEADS).reshape(shape)
        # Of those that were cancelled with about this much notice, half were still to be.
        reached = np.arange(_LEADS) <= np.arange(_LEADS)[:, None]
        later = (lost.cumsum(axis=2) - lost / 2 * (np.arange(_LEADS) > 0)) * reached
        self._standing = _shrunk(later, later + kept * reached)

    def of(self, bookings: Bookings, now: float) -> Floats:
        """For bookings that stand at this time. One whose use has begun stays."""
        if not self.any:
            return np.zeros(bookings.size)
        made, type = (
            _power(bookings.start - bookings.time),
            np.minimum(bookings.type, _MOST_TYPES - 1),
        )
        left = np.minimum(_power(bookings.start - now), made)
        return self._standing[type, made, left] * (bookings.start >= now)


def _power(lead: Floats) -> Ints:
    """0 for under one period, 1 for under two, 2 for under four, and so on."""
    return np.minimum(np.frexp(np.maximum(lead, 0.5))[1], _LEADS - 1)


def _shrunk(cancelled: Floats, standing: Floats) -> Floats:
    """[types, made, left] shares, each drawn toward that of all types, and that of all bookings."""
    chance = np.zeros(1)
    for axes in ((0, 1), (0,), ()):
        top, bottom = (counts.sum(axis=axes, keepdims=True) for counts in (cancelled, standing))
        chance = (top + _PRIOR_BOOKINGS * chance) / (bottom + _PRIOR_BOOKINGS)
    return chance

"""The kinds of booking that the estimate tells apart."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.readers.times import DAY, HOUR, WEEK
from rabbi_cli.support.arrays import Floats, Ints, differs_from_previous, group_numbers

#: Lead times are put into bands that begin at these numbers of days.
_LEAD_BANDS = np.array([1, 3, 7, 14, 28, 56, 91, 140, 210])
#: Lengths and quantities are put into bands that end at these quantiles.
_LENGTH_QUANTILES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])
_QUANTITY_QUANTILES = np.array([0.5, 0.8, 0.95])


class Kinds(NamedTuple):
    """What is known of each booking, apart from its week. Bands are numbered from 0.

    A party is the bookings that were made at one time for the same dates, pool and reward. An
    export often has a row for each room of a group.
    """

    lead: Ints
    length: Ints
    quantity: Ints
    weekday: Ints
    hour: Ints
    pool: Ints
    party_size: Ints
    party_units: Floats  #: the units of its party's rows up to and including its own

    @classmethod
    def of(cls, bookings: Bookings) -> "Kinds":
        """Classify the bookings of a log."""
        party_size, party_units = _parties(bookings)
        return cls(
            lead=_LEAD_BANDS.searchsorted((bookings.start - bookings.time) / DAY, "right"),
            length=_bands(bookings.end - bookings.start, _LENGTH_QUANTILES),
            quantity=_bands(bookings.quantity, _QUANTITY_QUANTILES),
            weekday=weekday_of(bookings.start),
            hour=(bookings.start % DAY // HOUR).astype(np.int64),
            pool=bookings.pool,
            party_size=party_size,
            party_units=party_units,
        )


def weekday_of(times: Floats) -> Ints:
    """Return 0 for a time on a Monday, 1 for a Tuesday, and so on."""
    return (times % WEEK // DAY).astype(np.int64)


def _bands(values: Floats, quantiles: Floats) -> Ints:
    return np.unique(np.quantile(values, quantiles, method="lower")).searchsorted(values)


def _parties(bookings: Bookings) -> tuple[Ints, Floats]:
    """Return each booking's `party_size` and `party_units`."""
    keys = [bookings.time, bookings.start, bookings.end, bookings.reward, bookings.pool]
    party = group_numbers(keys)
    order = np.argsort(party, kind="stable")
    quantity = bookings.quantity[order]
    units_before = quantity.cumsum() - quantity
    units_before_party = units_before[differs_from_previous(party[order])]
    party_units = np.empty(bookings.size)
    party_units[order] = units_before - units_before_party[party[order]] + quantity
    return np.bincount(party)[party], party_units


def paired(first: Ints, second: Ints) -> Ints:
    """Number the combinations of two kinds."""
    return first * (second.max(initial=0) + 1) + second


def means_by(kind: Ints, values: Floats) -> Floats:
    """Return, for each value, the mean of those of its kind."""
    return np.bincount(kind, values)[kind] / np.bincount(kind)[kind]

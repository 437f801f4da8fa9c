"""Warnings that a calendar's bookings exceed its capacity, and which a closure displaces."""

import numpy as np

from rabbi_cli.calendar.inventory import Oversold
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.events import named_bookings
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.support.formatting import rounded
from rabbi_cli.support.log import warn


def warn_if_oversold(export: Export, book: Book, now: float, source: str) -> None:
    """Warn of each pool that is oversold, unless `warn_of_displaced` says as much."""
    if export.calendar.overbooking_cost is not None:
        return
    since = export.calendar.first_for_sale(now)
    for name, pool in book.pool_index.items():
        oversold = book.inventory.oversold(pool, since)
        if oversold is None or oversold == Oversold.of(book.inventory.displaced(pool, since)):
            continue
        warn(
            f"{source}: {_excess_text(export, name, oversold)}. Oversold periods count as full; "
            "for live use, give the real capacity."
        )


def warn_of_displaced(export: Export, book: Book, now: float, source: str) -> None:
    """Name the bookings for which a closure leaves too few units, with overbooking too."""
    since = export.calendar.first_for_sale(now)
    for name, pool in book.pool_index.items():
        displaced = book.inventory.displaced(pool, since)
        oversold = Oversold.of(displaced)
        if oversold is None:
            continue
        warn(
            f"{source}: during a closure, {_excess_text(export, name, oversold)}. This affects "
            f"{named_bookings(displaced_keys(book, name, displaced))}. All stay booked until you "
            "amend or release them."
        )


def displaced_keys(book: Book, pool: str, displaced: Steps) -> list[str]:
    """Return the bookings that hold a pool while some of its units are displaced, newest first."""
    since = displaced.times[0]
    keys = []
    for key, booking in book.bookings.items():
        if not booking.active or booking.held != pool or booking.end <= since:
            continue
        edges = np.array([max(booking.start, since), booking.end])
        if displaced.highest(edges)[0] > 0:
            keys.append(key)
    return sorted(keys, key=lambda key: book.bookings[key].time, reverse=True)


def _excess_text(export: Export, pool: str, oversold: Oversold) -> str:
    capacity = f"the capacity of {pool}" if export.calendar.pooled else "the capacity"
    (when,) = export.texts.labels(np.array([oversold.since], float))
    units = rounded(oversold.units)
    return f"the active bookings exceed {capacity}, first at {when}, by up to {units}"

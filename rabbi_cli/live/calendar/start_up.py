"""The checks and warnings when live use of a calendar starts."""

import math
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.events import key_text
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.readers.times import DAY, date_text
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted, rounded
from rabbi_cli.support.log import warn
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: The maximum number of bookings that a warning names.
_MAX_NAMED = 100
_LIST_THE_POOLS = ". If that pool still exists, list every pool under `problem.capacity`"


def check_pools(export: Export, events: EventLog, book: Book, journal: Path | None) -> None:
    """Refuse a journal with a booking that is still to come, in a pool that no longer exists."""
    now = events.surely_passed
    for key, (_, line) in events.first.items():
        booking = book.bookings.get(key)
        if booking is None or not booking.active or booking.end <= now:
            continue
        if booking.held not in book.pool_index:
            # Listing the default name as a pool would make a second copy of the same units.
            may_list = booking.held != ONLY_POOL and export.calendar.pooled
            listing = _LIST_THE_POOLS if may_list else ""
            raise InputError(
                f"{journal}:{line}: the log no longer has a pool that {key_text(key)} is booked "
                f"in, {booking.held!r}. Go back to the earlier import, or import an export that "
                f"has this booking's id and pool{listing}"
            )


def warn_if_oversold(export: Export, book: Book, now: float, source: str) -> None:
    calendar = export.calendar
    if calendar.overbooking_cost is not None:
        return
    since = math.floor(now) if calendar.nightly else now
    for pool, index in book.pool_index.items():
        times, free = book.inventory.free(index, since, math.inf)
        is_oversold = free < -NEGLIGIBLE * export.problem.capacity[index]
        if is_oversold.any():
            (when,) = export.texts.labels(np.maximum(times[is_oversold][:1], since))
            warn(
                f"{source}: the active bookings exceed the capacity"
                f"{f' of {pool}' if calendar.pooled else ''}, first at {when}, by up to "
                f"{rounded(-free.min())}. Oversold periods count as full; for live use, give the "
                "real capacity."
            )


def warn_if_no_forecast(log: BookingLog, now: float, source: str) -> None:
    """Name the coming start dates that have no trace."""
    if log.local_time.clock(np.array(now)) < log.first_with_trace:
        warn(
            f"{source}: there is no forecast for start dates before "
            f"{date_text(log.first_with_trace)}, because the log has no trace for them: it begins "
            f"on {date_text(log.first_start)}, and the lag is {log.lag / DAY:g}d. No stock is "
            "saved for later requests on those dates. Import a longer log, or give a shorter --lag."
        )


def warn_of_differences(events: EventLog, now: float, journal: Path | None) -> None:
    """Name the bookings, still to come, on which the export and the journal differ."""
    merged, changed_since = events.merged, {event.key for event in events.newer}

    def named(keys: list[str]) -> str:
        keys = [key for key in keys if key not in changed_since and merged.bookings[key].end > now]
        return named_bookings(keys) if keys else ""

    if bookings := named(merged.only_in_journal):
        warn(
            f"{journal}: the export is newer than {bookings}, but lacks them. They stay booked; "
            "release any that were cancelled."
        )
    if bookings := named(merged.not_exported):
        warn(
            f"{journal}: the export is newer than the amendment or release of {bookings}, but "
            "doesn't show the change. The journal's version is kept. If a change was undone, "
            'record the booking as it is, with {"amend": ID, "option": "accept", ...} or a release.'
        )
    if bookings := named(merged.overridden):
        warn(
            f"{journal}: the export has another version of {bookings} than the journal, and may be "
            "older. The export's version is used; amend any that are wrong."
        )


def named_bookings(keys: list[str]) -> str:
    names = [*map(key_text, keys[:_MAX_NAMED]), *(["..."] if len(keys) > _MAX_NAMED else [])]
    return f"{counted(len(keys), 'booking')} ({', '.join(names)})"

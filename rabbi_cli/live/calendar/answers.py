"""The parts of an answer on a calendar."""

import math

import numpy as np

from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.controls import Json
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.calendar import Calendar
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.calendar import period_edges
from rabbi_cli.support.formatting import counted, rounded
from rabbi_cli.support.log import warn
from rabbi_cli.support.tolerances import NEGLIGIBLE


def is_active(row: Bookings) -> bool:
    return bool(row.held[0] != NO_POOL and row.uncancelled[0])


def answer_for(book: Book, row: Bookings) -> Json:
    """Return the answer that describes a booking's current state, without a policy's scores."""
    answer = {
        "period": math.floor(row.time[0]),
        "type": book.environment.problem.types[row.type[0]],
        "option": option_name(book, row) if is_active(row) else None,
        "reward": rounded(float(row.reward[0])) if is_active(row) else 0,
        "stock": stock_after(book, row, None, None),
        "scores": {},
    }
    return answer | ({"full_nights": []} if _calendar(book).nightly else {})


def option_name(book: Book, row: Bookings) -> str | None:
    if row.held[0] == NO_POOL:
        return None
    return book.environment.problem.resources[row.held[0]] if _calendar(book).pooled else "accept"


def stock_after(
    book: Book, during: Bookings, taken: Bookings | None, freed: Bookings | None
) -> Json:
    """Return each pool's minimum free stock over the interval of the booking `during`.

    The stock is computed as if `taken` were booked and `freed` were released, and is left
    unchanged.
    """
    environment = book.environment
    changes = [(row, sign) for row, sign in ((freed, -1), (taken, 1)) if row]
    for row, sign in changes:
        environment.hold(row, sign)
    level = environment.inventory.level(during.start[0], during.end[0])
    for row, sign in reversed(changes):
        environment.hold(row, -sign)
    return dict(zip(environment.problem.resources, map(rounded, level.tolist()), strict=True))


def full_periods(book: Book, requests: Requests) -> list[str]:
    """If no pool has room, return the periods in which the requested pool is full."""
    interval, pool = requests.interval, int(requests.resource_index[0, 0, 0])
    assert interval is not None
    if interval.fits.any():
        return []
    edges = period_edges(interval.start, interval.end)
    free = interval.free(pool, edges[0], edges[-1]).lowest(edges)
    return _calendar(book).labels(np.floor(edges[:-1][free < requests.amounts[0, 0, 0]]))


def warn_if_oversold(book: Book, source: str) -> None:
    environment, calendar = book.environment, _calendar(book)
    since = environment.history.period if calendar.nightly else environment.history.now
    for index, pool in enumerate(environment.problem.resources):
        times, free = environment.inventory.free(index, since, math.inf)
        over = free < -NEGLIGIBLE * environment.problem.capacity[index]
        if over.any() and calendar.overbooking_cost is None:
            (when,) = calendar.labels(np.maximum(times[over][:1], since))
            warn(
                f"{source}: the active bookings exceed the capacity"
                f"{f' of {pool}' if calendar.pooled else ''}, first at {when}, by up to "
                f"{rounded(-free.min())}. Oversold periods count as full; for live use, give the "
                "real capacity."
            )


def warn_if_not_exported(book: Book, source: str) -> None:
    if ids := book.not_exported:
        warn(
            f"{source}: the log is newer than the amendment or release of "
            f"{counted(len(ids), 'booking')} (first {ids[0]!r}), but doesn't show the change. The "
            "journal's version is kept. If the change was undone, amend the booking again, or "
            "record it under a new id."
        )


def _calendar(book: Book) -> Calendar:
    calendar = book.environment.problem.calendar
    assert calendar is not None
    return calendar

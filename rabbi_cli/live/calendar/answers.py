"""How an answer on a calendar describes a booking, the stock and a decision."""

import math

from rabbi_cli.calendar.lp.relaxation import period_edges
from rabbi_cli.calendar.policies import PricedDecision
from rabbi_cli.calendar.problem import BookingType, CalendarProblem
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.events import Booking
from rabbi_cli.live.calendar.records import BookingTexts
from rabbi_cli.live.commands import Json
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.scores import named_scores
from rabbi_cli.readers.times import date_texts
from rabbi_cli.support.formatting import rounded
from rabbi_cli.support.tolerances import ROUNDING


def booking_answer(calendar: Calendar, book: Book, booking: Booking) -> Json:
    """Describe a booking and the stock that is left during it, without a policy's figures."""
    answer: Json = {
        "period": math.floor(booking.time),
        "type": BookingType(booking.pool, booking.category).name(calendar),
        "option": option_name(calendar, booking) if booking.active else None,
        "reward": rounded(booking.reward) if booking.active else 0,
        "stock": stock_during(book, booking),
        "scores": {},
    }
    if calendar.nightly:
        answer["full_nights"] = []
    return answer


def decision_keys(problem: CalendarProblem, requests: Requests, decision: Decision | None) -> Json:
    """Return the keys that explain a decision. The stock must be as the policy saw it."""
    keys: Json = {}
    if decision is not None:
        scores = named_scores(problem, requests, decision)
        keys["scores"] = {name: rounded(score) for name, score in scores.items()}
    if problem.calendar.nightly:
        keys["full_nights"] = _full_nights(problem.calendar, requests)
    if isinstance(decision, PricedDecision):
        keys["bid_price"] = rounded(decision.bid_price) if decision.bid_price < math.inf else None
    return keys


def shown(calendar: Calendar, texts: BookingTexts, booking: Booking) -> Json:
    """Return the keys of the answer to `show`."""
    written = texts.write(booking)
    return {
        "time": written["time"],
        "start": written["start"] or None,
        "end": written["end"] or None,
        "quantity": None if math.isnan(booking.quantity) else rounded(booking.quantity),
        "reward": rounded(booking.reward),
        "resource": booking.pool,
        "type": booking.category or None,
        "option": option_name(calendar, booking),
        "cancelled": written["cancelled"],
    }


def option_name(calendar: Calendar, booking: Booking) -> str | None:
    """Name the option that a booking was given, even if it has since been cancelled."""
    if booking.held is None:
        return None
    return booking.held if calendar.pooled else "accept"


def stock_during(book: Book, booking: Booking) -> Json:
    """Return each pool's minimum free stock. It is empty for a row that has no interval."""
    if not booking.end > booking.start:
        return {}
    levels = book.inventory.level(booking.start, booking.end).tolist()
    return dict(zip(book.pool_index, map(rounded, levels), strict=True))


def _full_nights(calendar: Calendar, requests: Requests) -> list[str]:
    """If no pool has room, return the nights on which the requested pool is full."""
    interval = interval_of(requests)
    if interval.fits.any():
        return []
    # The first option is the requested pool.
    pool = int(requests.resource_index[0, 0, 0])
    quantity = requests.amounts[0, 0, 0]
    edges = period_edges(interval.start, interval.end)
    free = interval.free(pool, edges[0], edges[-1]).lowest(edges)
    is_full = free < quantity * (1 - ROUNDING)
    nights = edges[:-1]
    return date_texts(calendar.clock(nights[is_full]))

"""Estimate a whole log's turned-away requests, without letting its history see the backtest.

The requests that start before `from` are estimated from the bookings that end by then. The others
are estimated from all the bookings.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.log import BookingLog, last_request_time
from rabbi_cli.calendar.log_file import BookingRows
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.calendar.turned_away.estimate import Drawn, Estimate, estimate
from rabbi_cli.calendar.turned_away.fullness import Nights, Sales, nights_of
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.calendar.turned_away.rows import in_seconds, rows_of, seconds_at
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.arrays import Floats


class LogEstimate(NamedTuple):
    """The turned-away requests of a log, and the pools for which none could be estimated."""

    rows: BookingRows  #: in order of time
    #: The pools whose bookings are far above the capacity, before `from` and from then on.
    overfull_in_history: list[int]
    overfull_in_backtest: list[int]
    #: Whether some of the requests are assumed to have been refused for their rates.
    has_cheap: bool


def estimate_log(
    log: BookingLog, free_bookings: Bookings, params: TurnedAwayParams | None = None
) -> LogEstimate:
    """Estimate what was turned away, given the bookings without a reward that also held stock."""
    params = params or TurnedAwayParams()
    sales = _sales_of(log, free_bookings)
    beginning = float(seconds_at(log.calendar, np.array(Backtest.reported(log).beginning)))

    is_history = sales.bookings.end <= beginning
    past_sales = replace(
        sales,
        bookings=sales.bookings.take(is_history),
        free_bookings=sales.free_bookings.take(sales.free_bookings.end <= beginning),
    )
    history = _estimate_history(past_sales, beginning, params)
    backtest = estimate(sales, beginning, math.inf, params)

    past = _like_the_log(history.drawn, past_sales.bookings)
    past = past._replace(source=np.flatnonzero(is_history)[past.source])
    drawn = Drawn.joined([past, _like_the_log(backtest.drawn, sales.bookings)])
    has_cheap = history.has_cheap or backtest.has_cheap
    return LogEstimate(rows_of(drawn, log), history.overfull, backtest.overfull, has_cheap)


def _sales_of(log: BookingLog, free_bookings: Bookings) -> Sales:
    calendar = log.calendar
    capacity = Capacity(log.problem)
    by_pool = map(capacity.over_time, range(len(log.problem.resources)))
    return Sales(
        bookings=in_seconds(calendar, log.bookings),
        free_bookings=in_seconds(calendar, free_bookings),
        capacity=[Steps(seconds_at(calendar, times), units) for times, units in by_pool],
        pools=Pools(log.problem),
    )


def _estimate_history(sales: Sales, stop: float, params: TurnedAwayParams) -> Estimate:
    """Estimate the requests that end by `stop`, from the bookings that do.

    The last dates lack the stays that go on beyond `stop`, so they never look full. They get the
    requests of the weeks before them, as far as they seem to have come near selling out.
    """
    bookings = sales.bookings
    if not bookings.size:
        return Estimate(Drawn.none(), [])
    long_stay = np.quantile(bookings.end - bookings.start, params.incomplete_quantile)
    complete_until = DAY * math.floor((stop - long_stay) / DAY)
    is_early = bookings.start < complete_until
    only_hold_stock = Bookings.joined([sales.free_bookings, bookings.take(~is_early)])
    early_sales = replace(sales, bookings=bookings.take(is_early), free_bookings=only_hold_stock)
    early = estimate(early_sales, -math.inf, stop, params)

    incomplete_weeks = math.ceil((stop - complete_until) / WEEK)
    shifted = early.drawn.shifted(WEEK * incomplete_weeks)
    late = shifted.take((shifted.requests.start >= complete_until) & (shifted.fullest < stop))
    pools = np.unique(late.requests.pool).tolist()
    nights = {pool: _last_nights(sales, pool, complete_until, stop, params) for pool in pools}
    late = late.cut_to(nights)
    return early._replace(drawn=Drawn.joined([early.drawn, late.cut_at(stop)]))


def _last_nights(
    sales: Sales, pool: int, first: float, stop: float, params: TurnedAwayParams
) -> Nights:
    """Judge a pool's dates before `stop` against the part of its capacity that can be seen."""
    bookings = Bookings.joined([sales.bookings, sales.free_bookings])
    kept = bookings.take(bookings.uncancelled & (bookings.pool == pool))
    held = load(kept.start, kept.end, kept.quantity)
    midnights = np.arange(first, stop, DAY)
    times = np.concatenate([[-np.inf], midnights, [stop]])
    edges = np.append(times, np.inf)
    peaks = held.highest(edges)
    units = sales.capacity[pool].highest(edges)
    lengths = sales.bookings.end - sales.bookings.start
    # The steps before and after these dates are left as they are.
    seen_share = np.concatenate([[1], _share_that_ends_within(stop - midnights, lengths), [1]])
    unit = booking_unit(sales.bookings.quantity)
    return nights_of(times, peaks / seen_share, units, unit, params)


def _share_that_ends_within(spans: Floats, lengths: Floats) -> Floats:
    """Return the share of the load at any time that ends within each span of time from then."""
    return np.array([np.minimum(lengths, span).sum() for span in spans]) / lengths.sum()


def _like_the_log(drawn: Drawn, bookings: Bookings) -> Drawn:
    """Drop the requests and the cancellations that come after the last of these bookings.

    If the bookings all earn the same, as in a log without rewards, so do the requests.
    """
    if not bookings.size:
        return drawn
    last_request = last_request_time(bookings.time, bookings.end)
    requests = drawn.requests
    cancelled = np.where(requests.cancelled <= last_request, requests.cancelled, np.inf)
    requests = requests._replace(cancelled=cancelled)
    if not np.ptp(bookings.reward):
        requests = requests._replace(reward=bookings.reward[drawn.source])
    return drawn._replace(requests=requests).take(requests.time <= last_request)

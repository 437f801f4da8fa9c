"""The table of `rabbi bid-prices`: `lookahead`'s price for each coming period of a calendar."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster
from rabbi_cli.calendar.prices.blocks import PricedBooking
from rabbi_cli.calendar.prices.expected import ExpectedPrices
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.booking_types import BookingTypes
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.history import LiveHistory
from rabbi_cli.live.calendar.journal_header import continued
from rabbi_cli.live.calendar.lines import BookingLines
from rabbi_cli.live.calendar.start_up import check_pools, warn_if_no_forecast
from rabbi_cli.live.journal import JournalChoice, damage_located, journal_path, read_journal
from rabbi_cli.runner.selection import Selection, pick_setting
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: The maximum number of periods that can be requested, and the maximum printed by default.
_MAX_PERIODS, _MAX_DEFAULT_PERIODS = 100_000, 2_000
#: The forecast is accurate to at most this many digits. Prices are rounded up, so that a request
#: that pays the printed price covers the exact one.
_DIGITS = 6
#: The expected demand has this many decimals, and more if a booking is for less than one unit.
_EXPECTED_DECIMALS = 2


def bid_price_rows(
    spec: Spec, selection: Selection, journal: JournalChoice, as_of: str | None, periods: int | None
) -> Iterator[list[Any]]:
    """Yield a header and a row for each pool and period. The journal isn't changed."""
    variant, setting, traces = pick_setting(spec, selection)
    if not isinstance(setting, CalendarSetting):
        advice = "`rabbi import` without --episode makes one"
        raise spec.error(f"bid prices need a calendar; {advice}", "problem", "kind")
    if periods is not None and not 1 <= periods <= _MAX_PERIODS:
        raise InputError(f"--periods: expected a number from 1 to {_MAX_PERIODS:,}")
    log, calendar = setting.log, setting.log.calendar
    export = Export(spec, variant, log)
    book, now = _book(spec, variant, export, journal, as_of)
    warn_if_no_forecast(log, now, spec.source)
    types = BookingTypes(log)
    types.add(book.bookings.values())
    history = replace(setting, problem=types.problem).context(traces).history
    LiveHistory(history, book, types).move_to(now)
    prices = ExpectedPrices(types.problem, CalendarForecaster(calendar, history))
    inventory = book.inventory

    if periods is None:
        booked = history.bookings.end[history.bookings.uncancelled].max(initial=history.now)
        periods = min(math.ceil(max(history.lag, booked - history.period)), _MAX_DEFAULT_PERIODS)
    starts = history.period + np.arange(periods + 1.0)
    edges = starts if calendar.nightly else np.maximum(starts, history.now)
    labels = export.texts.labels(starts[:-1])
    has_trace = log.local_time.clock(starts[1:]) > log.first_with_trace

    # The price is that of a booking of the usual size, divided by its quantity.
    unit = prices.unit
    decimals = _EXPECTED_DECIMALS - min(math.floor(math.log10(unit)), 0)

    yield ["resource", "start", "capacity", "booked", "expected", "price"]
    for name, pool in book.pool_index.items():
        capacity = float(setting.problem.capacity[pool])
        free = inventory.free(pool, edges[0], edges[-1]).lowest(edges)
        fits = (free + NEGLIGIBLE * capacity >= unit).tolist()
        price = [
            prices.cost(PricedBooking(pool, start, end, unit, fitting, inventory.free)) / unit
            if fitting or calendar.overbooking_cost is not None
            else math.inf
            for start, end, fitting in zip(edges.tolist(), edges[1:].tolist(), fits, strict=False)
        ]
        expected = prices.expected_demand(pool, history.period, periods).round(decimals)
        # A neighbouring week's trace may give a forecast for a period that has none of its own.
        forecast = np.where(has_trace | (expected > 0), expected.astype(object), "")
        columns = (capacity - free).tolist(), forecast.tolist(), map(_rounded_up, price)
        for start, *figures in zip(labels, *columns, strict=True):
            yield [name, start, capacity, *figures]


def _book(
    spec: Spec, variant: Variant, export: Export, journal: JournalChoice, as_of: str | None
) -> tuple[Book, float]:
    """Return the bookings, and the time from which to price."""
    events, path = EventLog(export), journal_path(spec, variant, journal)
    # The default journal doesn't exist before the first `rabbi decide`.
    if path is not None and (journal is not None or path.exists()):
        for record in continued(read_journal(path), export).records:
            with damage_located(path, record["line"]):
                events.read(record)
    if as_of is None:
        book = events.book_as_of(math.inf)
        check_pools(export, events, book, path)
        return book, events.clock().now
    try:
        time = BookingLines(export.log, export.flags).time_of(as_of)
    except InputError as error:
        raise InputError(f"--as-of: {str(error).removeprefix('time: ')}") from None
    return events.book_as_of(time), time


def _rounded_up(price: float) -> float:
    if not 0 < price < math.inf:
        return price
    step = 10.0 ** (math.floor(math.log10(price)) + 1 - _DIGITS)
    return math.ceil(price / step * (1 - NEGLIGIBLE)) * step

"""The table of `rabbi bid-prices`: `lookahead`'s price for each coming period of a calendar."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster
from rabbi_cli.calendar.prices.blocks import PricedBooking
from rabbi_cli.calendar.prices.expected import ExpectedPrices
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.continuation import continued
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.history import BookingTypes, LiveHistory, warn_if_no_forecast
from rabbi_cli.live.calendar.lines import BookingLines
from rabbi_cli.live.calendar.oversold import warn_of_displaced
from rabbi_cli.live.journal import JournalChoice, journal_path, read_journal
from rabbi_cli.runner.selection import Selection, pick_setting
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.tolerances import NEGLIGIBLE

_COLUMNS = ["resource", "start", "capacity", "booked", "expected", "price"]
#: The maximum number of periods that can be requested.
_MAX_PERIODS = 100_000
#: The maximum number of periods that are printed by default.
_MAX_DEFAULT_PERIODS = 2_000
#: The forecast is accurate to at most this many digits. Prices are rounded up, so that a request
#: that pays the printed price covers the exact one.
_DIGITS = 6
#: The expected demand has this many decimals, and more if a booking is for less than one unit.
_EXPECTED_DECIMALS = 2


def bid_price_rows(
    spec: Spec, selection: Selection, journal: JournalChoice, as_of: str | None, periods: int | None
) -> list[list[Any]]:
    """Return a header and a row for each pool and period. The journal isn't changed."""
    variant, setting, traces = pick_setting(spec, selection)
    if not isinstance(setting, CalendarSetting):
        advice = "`rabbi import` without --episode makes one"
        raise spec.error(f"bid prices need a calendar; {advice}", "problem", "kind")
    if periods is not None and not 1 <= periods <= _MAX_PERIODS:
        raise InputError(f"--periods: expected a number from 1 to {_MAX_PERIODS:,}")
    export = Export(spec, variant, setting.log)
    book, now = _book(spec, variant, export, journal, as_of)
    warn_of_displaced(export, book, now, spec.source)
    warn_if_no_forecast(setting.log, now, spec.source)

    table = _PriceTable(setting, traces, export, book, now)
    if periods is None:
        periods = table.default_periods()
    return [_COLUMNS, *table.rows(periods)]


class _PriceTable:
    """The stock, the forecast and the price of a calendar's periods, as they are at one time."""

    def __init__(
        self, setting: CalendarSetting, traces: float, export: Export, book: Book, now: float
    ) -> None:
        self._export = export
        self._book = book
        types = BookingTypes(setting.log)
        types.add(book.bookings.values())
        self._history = replace(setting, problem=types.problem).context(traces).history
        LiveHistory(self._history, book, types).move_to(now)
        forecaster = CalendarForecaster(export.calendar, self._history)
        self._prices = ExpectedPrices(types.problem, forecaster)

    def default_periods(self) -> int:
        """Return the number of periods in one lag, or up to the end of the last booking."""
        history = self._history
        bookings = history.bookings
        last_end = bookings.end[bookings.uncancelled].max(initial=history.now)
        periods = math.ceil(max(history.lag, last_end - history.period))
        return min(periods, _MAX_DEFAULT_PERIODS)

    def rows(self, periods: int) -> list[list[Any]]:
        """Return a row for each pool and each of the coming periods."""
        starts = self._history.period + np.arange(periods + 1.0)
        # Tonight is still for sale as a whole, but any other period only from now on.
        edges = starts if self._export.calendar.nightly else np.maximum(starts, self._history.now)
        labels = self._export.texts.labels(starts[:-1])
        inventory = self._book.inventory

        rows = []
        for name, pool in self._book.pool_index.items():
            capacity = inventory.capacity.over_time(pool).lowest(edges).tolist()
            booked = inventory.held(pool, edges).tolist()
            prices = self._unit_prices(pool, edges)
            expected = self._expected_demand(pool, starts)
            for cells in zip(labels, capacity, booked, expected, prices, strict=True):
                rows.append([name, *cells])
        return rows

    def _unit_prices(self, pool: int, edges: Floats) -> list[float]:
        """Return each period's price for a booking of the usual size, divided by its quantity."""
        inventory = self._book.inventory
        unit = self._prices.unit
        may_overbook = self._export.calendar.overbooking_cost is not None
        fits_by_period = inventory.fits_by_period(pool, edges, unit).tolist()
        prices = []
        for (start, end), fits in zip(pairwise(edges.tolist()), fits_by_period, strict=True):
            if fits or may_overbook:
                booking = PricedBooking(pool, start, end, unit, fits, inventory.free)
                prices.append(_rounded_up(self._prices.cost(booking) / unit))
            else:
                prices.append(math.inf)
        return prices

    def _expected_demand(self, pool: int, starts: Floats) -> list[float | str]:
        """Return the demand still to come in each period, or "" where there is no forecast."""
        unit_magnitude = math.floor(math.log10(self._prices.unit))
        decimals = _EXPECTED_DECIMALS + max(-unit_magnitude, 0)
        ends = starts[1:]
        expected = self._prices.expected_demand(pool, self._history.period, len(ends))
        expected = expected.round(decimals)
        log = self._export.log
        has_trace = log.local_time.clock(ends) > log.first_with_trace
        # A neighbouring week's trace may give a forecast for a period that has none of its own.
        has_forecast = has_trace | (expected > 0)
        return np.where(has_forecast, expected.astype(object), "").tolist()


def _book(
    spec: Spec, variant: Variant, export: Export, journal: JournalChoice, as_of: str | None
) -> tuple[Book, float]:
    """Return the bookings, and the time from which to price."""
    events = EventLog(export)
    path = journal_path(spec, variant, journal)
    # The default journal doesn't exist before the first `rabbi decide`.
    if path is not None and (journal is not None or path.exists()):
        continued(read_journal(path), export).replay(events.read)
    if as_of is None:
        book = events.book_as_of(math.inf)
        events.check_pools(book, path)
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

"""The outlook of `rabbi bid-prices`: the bookings and `lookahead`'s price in each coming period."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.calendar.outlook import (
    DisplacedBooking,
    Outlook,
    PoolOutlook,
    decimals_of,
    final_occupancy,
)
from rabbi_cli.calendar.prices.blocks import PricedBooking
from rabbi_cli.calendar.prices.expected import ExpectedPrices
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.continuation import continued
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.history import BookingTypes, LiveHistory
from rabbi_cli.live.calendar.lines import BookingLines
from rabbi_cli.live.calendar.log_warnings import warn_if_future_is_missing, warn_if_no_forecast
from rabbi_cli.live.calendar.oversold import displaced_keys, warn_of_displaced
from rabbi_cli.live.journal import JournalChoice, journal_path, read_journal
from rabbi_cli.runner.selection import Selection, pick_setting
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.tolerances import NEGLIGIBLE, SAME_TIME

#: The maximum number of periods that can be requested.
_MAX_PERIODS = 100_000
#: The maximum number of periods that are printed by default.
_MAX_DEFAULT_PERIODS = 2_000
#: The forecast is accurate to at most this many digits. Prices are rounded up, so that a request
#: that pays the printed price covers the exact one.
_DIGITS = 6
#: The expected demand has this many decimals, and more if a booking is for less than one unit.
_EXPECTED_DECIMALS = 2


def outlook_of(
    spec: Spec, selection: Selection, journal: JournalChoice, as_of: str | None, periods: int | None
) -> Outlook:
    """Work out the outlook of a spec's calendar. The journal isn't changed."""
    variant, setting, traces = pick_setting(spec, selection)
    if not isinstance(setting, CalendarSetting):
        advice = "`rabbi import` without --episode makes one"
        raise spec.error(f"bid prices need a calendar; {advice}", "problem", "kind")
    if periods is not None and not 1 <= periods <= _MAX_PERIODS:
        raise InputError(f"--periods: expected a number from 1 to {_MAX_PERIODS:,}")
    export = Export(spec, variant, setting.log)
    path = journal_path(spec, variant, journal)
    events = EventLog(export)
    # The default journal doesn't exist before the first `rabbi decide`.
    if path is not None and (journal is not None or path.exists()):
        continued(read_journal(path), export).replay(events.read)
    book, now = _book_and_time(export, events, path, as_of)
    warn_of_displaced(export, book, now, spec.source)
    warn_if_no_forecast(setting.log, now, spec.source)
    warn_if_future_is_missing(setting.log, spec.source)

    table = _PriceTable(setting, traces, export, book, now)
    starts = table.starts(periods)
    last_year = _last_year(export, events, now, starts)
    # The default journal is the calendar's even if this command doesn't read it.
    files = [spec.path, *spec.inputs, path, journal_path(spec, variant, None)]
    return Outlook(
        name=spec.name,
        calendar=export.calendar,
        lag=setting.log.lag,
        now=export.texts.labels(np.array([now]))[0],
        edges=export.texts.labels(starts),
        pools=table.pool_outlooks(starts, last_year),
        unit=table.unit,
        mean_rate=table.mean_rate(),
        has_turned_away=setting.log.turned_away.size > 0,
        inputs=[Path(file) for file in files if file is not None],
    )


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
        LiveHistory(self._history, book, types, setting.log).move_to(now)
        forecaster = CalendarForecaster(export.calendar, self._history)
        self._prices = ExpectedPrices(types.problem, forecaster)

    @property
    def unit(self) -> float:
        """The quantity that counts as one unit."""
        return self._prices.unit

    def mean_rate(self) -> float:
        """Return what the requests so far pay per unit and period, or 0 if there are none."""
        bookings = self._history.bookings
        if not bookings.size:
            return 0.0
        return float(bookings.reward.sum() / (bookings.quantity @ (bookings.end - bookings.start)))

    def starts(self, periods: int | None) -> Floats:
        """Return the start of each coming period, and the end of the last.

        By default they cover one lag, or reach to the end of the last booking.
        """
        history = self._history
        if periods is None:
            bookings = history.bookings
            last_end = bookings.end[bookings.uncancelled].max(initial=history.now)
            periods = math.ceil(max(history.lag, last_end - history.period))
            periods = min(periods, _MAX_DEFAULT_PERIODS)
        return history.period + np.arange(periods + 1.0)

    def pool_outlooks(self, starts: Floats, last_year: dict[str, Floats]) -> list[PoolOutlook]:
        """Return the values of each pool."""
        inventory = self._book.inventory
        edges = np.maximum(starts, self._export.calendar.first_for_sale(self._history.now))
        pools = range(len(self._book.pool_index))
        capacity = np.array([inventory.capacity.over_time(pool).lowest(edges) for pool in pools])
        booked = np.array([inventory.held(pool, edges) for pool in pools])
        expected = np.array([self._expected_demand(pool, starts) for pool in pools])
        cancelled = self._prices.expected_cancellations(self._history.period, len(starts) - 1)
        demand = booked - cancelled.round(self._decimals) + expected
        forecast = final_occupancy(demand, capacity, self._prices.pools.choices)

        outlooks = []
        for name, pool in self._book.pool_index.items():
            displaced = inventory.displaced(pool, edges[0])
            outlook = PoolOutlook(
                name=name,
                capacity=capacity[pool],
                booked=booked[pool],
                expected=expected[pool],
                price=np.array(self._unit_prices(pool, edges)),
                forecast=forecast[pool],
                last_year=last_year[name],
                free=inventory.lowest(pool, edges),
                displaced=displaced.highest(edges),
                displaced_bookings=self._displaced_bookings(name, displaced),
            )
            outlooks.append(outlook)
        return outlooks

    @property
    def _decimals(self) -> int:
        """The decimals to which forecast units are rounded."""
        return _EXPECTED_DECIMALS + decimals_of(self.unit)

    def _displaced_bookings(self, pool: str, displaced: Steps) -> list[DisplacedBooking]:
        now = self._history.period
        bookings = []
        for key in displaced_keys(self._book, pool, displaced):
            booking = self._book.bookings[key]
            periods = range(math.floor(booking.start) - now, math.ceil(booking.end) - now)
            bookings.append(DisplacedBooking(key.strip(), periods))
        return bookings

    def _unit_prices(self, pool: int, edges: Floats) -> list[float]:
        """Return each period's price for a booking of the usual size, divided by its quantity."""
        inventory = self._book.inventory
        unit = self._prices.unit
        fits_by_period = inventory.fits_by_period(pool, edges, unit).tolist()
        prices = []
        for (start, end), fits in zip(pairwise(edges.tolist()), fits_by_period, strict=True):
            if fits or self._prices.may_overbook:
                booking = PricedBooking(pool, start, end, unit, fits, inventory.free)
                prices.append(_rounded_up(self._prices.cost(booking) / unit))
            else:
                prices.append(math.inf)
        return prices

    def _expected_demand(self, pool: int, starts: Floats) -> Floats:
        """Return the demand still to come in each period, or NaN where there is no forecast."""
        ends = starts[1:]
        expected = self._prices.expected_demand(pool, self._history.period, len(ends))
        expected = expected.round(self._decimals)
        # A neighbouring week's trace may give a forecast for a period that has none of its own.
        has_forecast = _has_trace(self._export, ends) | (expected > 0)
        return np.where(has_forecast, expected, np.nan)


def _last_year(export: Export, events: EventLog, now: float, starts: Floats) -> dict[str, Floats]:
    """Return what each pool had booked one lag ago, for the periods one lag earlier.

    It is NaN where the log doesn't reach back that far.
    """
    log = export.log
    lag = log.lag_in_periods
    then = now - lag + SAME_TIME
    book = events.book_as_of(then)
    edges = np.maximum(starts - lag, export.calendar.first_for_sale(then))
    is_known = _has_trace(export, starts[1:]) & (then >= log.bookings.time[0])
    return {
        name: np.where(is_known, book.inventory.held(pool, edges), np.nan)
        for name, pool in book.pool_index.items()
    }


def _has_trace(export: Export, ends: Floats) -> Bools:
    """Return whether the log has start dates one lag before the periods that end at these times."""
    return export.log.local_time.clock(ends) > export.log.first_with_trace


def _book_and_time(
    export: Export, events: EventLog, journal: Path | None, as_of: str | None
) -> tuple[Book, float]:
    """Return the bookings, and the time from which to price."""
    if as_of is None:
        book = events.book_as_of(math.inf)
        events.check_pools(book, journal)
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

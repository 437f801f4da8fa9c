"""A forecast of a calendar's remaining demand, from the traces and their neighbouring weeks.

The constants were chosen on synthetic logs (`benchmarks/made_up_logs.py`), and on only the first
year of a hotel's log.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.forecast.cancellations import CancellationProbabilities
from rabbi_cli.calendar.forecast.pace import Pace, Shifts, fitted_pace
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import held_by_period, running_sums
from rabbi_cli.calendar.lp.window import PlannedBookings
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.units import counted_in
from rabbi_cli.readers.times import WEEK
from rabbi_cli.support.arrays import Bools, Floats, Ints, sums_by
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.tolerances import ROUNDING, SAME_TIME, TINY

#: The number of weeks used on each side of a trace, and the decay of their weights per week.
_WEEKS, _DECAY = 2, 0.6
#: Pace and cancellations are learnt from this many weeks, or from two lags if that is longer.
_MIN_MEMORY_WEEKS = 16
#: The weight of an observation halves after this fraction of that time.
_HALF_LIFE = 0.25
#: On average, half of the current period's demand is still to come when a request arrives.
_PRESENT_SHARE = 0.5
#: A neighbouring week's rates move halfway to the trace's if this many bookings show a difference.
_PRIOR_BOOKINGS = 5
#: Bookings for the same periods are merged if their rates differ by less than about this fraction.
_RATE_STEP = 0.03
#: The pace is fitted on at most this many periods, each of which takes over a kilobyte. Two years
#: in periods of five minutes are within the limit.
_MAX_FITTED_PERIODS = 250_000


class WindowForecast(NamedTuple):
    uses: PlannedBookings  #: in the order that suits the flow solver
    scale: Floats  #: [periods] the factor by which their amounts are multiplied


class _Fitted(NamedTuple):
    probabilities: CancellationProbabilities
    pace: Pace
    #: The variance-to-mean ratio of a count of units. It is above 1 if requests come in groups.
    dispersion: float
    #: The quantity that it counts as one unit. None if no booking had started.
    unit: float | None


class CalendarForecaster:
    """The forecast as of the last `start_period`. Pace and cancellations are refitted each week.

    Its noise is that of counts, so it counts stock in the bookings' own `unit`, and a rate is the
    reward for one such unit. Before any booking is known, `unit` is None.
    """

    def __init__(self, calendar: Calendar, history: BookingHistory) -> None:
        self._history, self._week = history, _week(calendar, history.lag)
        self.history = history
        self._version: object = None

    def start_period(self) -> None:
        history, period = self._history, self._history.period
        since = period - period % math.ceil(self._week)
        if self._version != (version := history.version(since, started=True)):
            self.fitted, self._version = self._learn(since), version
        known = history.before(period)
        self.unit = self.fitted.unit
        if self.unit is None and known.size:
            self.unit = booking_unit(known.quantity)
        self.known = _counted_in(known, self.unit)
        self._first_start = self.known.start.min(initial=np.inf)
        #: The log's requests, accepted or not, that haven't been cancelled and haven't ended.
        self.on_the_books = self.known.take(self.known.uncancelled & (self.known.end > period))

    def of(self, window: range, pools: Bools) -> WindowForecast:
        """Forecast the demand for the selected pools in a window."""
        from rabbi_cli.calendar.forecast.shifted_uses import shifted_uses

        now, (shifts, weights) = self._history.period, self._shifts(window.stop)
        periods = np.arange(window.start, window.stop, dtype=float)
        covered = weights @ (periods + 0.5 - shifts[:, None] >= self._first_start)
        scale = 1 / np.where(covered > 0, covered, np.inf)
        min_shift, max_shift = (shifts[0], shifts[-1]) if len(shifts) else (0, 0)
        earliest = window.start if window.stop - now < min_shift else min(now, window.start)
        oldest = earliest - max_shift
        near = self.known.overlapping(range(math.floor(oldest), math.ceil(window.stop - min_shift)))
        row, shift, first, last, coming = shifted_uses(
            near.time, near.start, near.end, shifts, now, window.start, window.stop
        )

        def held(amounts: Floats) -> Floats:
            return scale * np.maximum(running_sums(first, last, amounts, len(window) + 1)[:-1], 0)

        units = weights[shift] * (near.quantity * pools[near.pool])[row]
        usual_books = held(units * ((coming < 0) & (near.cancelled[row] + shifts[shift] >= now)))
        stays = near.uncancelled * (1 - self.fitted.probabilities.of(near, now))
        amount = units * stays[row] * np.array([0, _PRESENT_SHARE, 1])[coming + 1]
        booked = self.on_the_books.overlapping(window)
        booked_units = booked.quantity * pools[booked.pool]
        (books,) = held_by_period(booked, 0 * booked.pool, booked_units, 1, window)
        factor = self.fitted.pace.factor(periods - now, books, usual_books, held(amount))
        uses = PlannedBookings(
            first,
            last,
            near.pool[row],
            near.rate[row],
            (near.uncancelled & pools[near.pool])[row] * 1.0,
        )
        central = np.abs((shifts / self._history.lag + 0.5) % 1 - 0.5) < SAME_TIME
        to_come = np.flatnonzero(amount)
        rate = _seasonal_rates(uses, to_come, shift, central, len(window), self.fitted.dispersion)
        uses = uses.take(to_come)._replace(rate=rate, amount=amount[to_come])
        return WindowForecast(_merged(uses, len(window), len(pools)), scale * factor)

    def _shifts(self, until: float) -> Shifts:
        traces = self._history.shifts(until + _WEEKS * self._week)
        return _with_neighbouring_weeks(tuple(traces.tolist()), self._week)

    def _learn(self, time: int) -> _Fitted:
        memory = _memory(self._history.lag, self._week)
        known = self._history.before(time)
        past = known.take((known.start < time) & (known.end > time - memory))
        periods = range(math.floor(max(time - memory, past.start.min(initial=time))), time)
        if len(periods) > _MAX_FITTED_PERIODS:
            raise InputError(f"`lookahead` can't price this calendar: {_too_many(len(periods))}")
        unit = booking_unit(past.quantity) if past.size else None
        past = _counted_in(past, unit)

        def recent(times: Floats) -> Floats:
            return 0.5 ** ((time - times) / (_HALF_LIFE * memory))

        group, lengths = group_sizes(past), past.end - past.start
        probabilities = CancellationProbabilities(
            past, recent(past.start) * np.sqrt(past.quantity / group)
        )
        use = past.quantity * lengths * past.uncancelled
        dispersion = float(use @ group / use.sum()) if use.any() else 1.0
        # Until enough periods have a trace, each period is forecast from the weeks before it.
        shifts = self._shifts(time)
        if (
            not len(shifts.periods)
            or len(periods) < shifts.periods[0] + _MIN_MEMORY_WEEKS / 2 * self._week
        ):
            shifts = Shifts(self._week * np.arange(1, _WEEKS + 1), np.ones(_WEEKS))
        # Periods that are occupied by the same bookings aren't independent.
        weight = recent(np.array(periods, float)) / max(lengths.sum() / max(past.size, 1), 1)
        pace = fitted_pace(past, periods, shifts, weight, dispersion)
        return _Fitted(probabilities, pace, dispersion, unit)


def calendar_forecast_skip_reason(
    calendar: Calendar, lag: float, logged_periods: float
) -> str | None:
    """Return a skip reason if the forecast would have to be fitted on too many periods."""
    periods = min(_memory(lag, _week(calendar, lag)), logged_periods)
    return _too_many(periods) if periods > _MAX_FITTED_PERIODS else None


def _too_many(periods: float) -> str:
    return (
        f"its forecast would be fitted on {periods:,.0f} periods (limit {_MAX_FITTED_PERIODS:,}); "
        "use a longer `problem.period`"
    )


def _week(calendar: Calendar, lag: float) -> float:
    """Return the periods between neighbouring weeks. A shorter lag takes the week's place."""
    return min(WEEK / calendar.period, lag)


def _memory(lag: float, week: float) -> float:
    """Return the number of periods that pace and cancellations are learnt from."""
    return max(2 * lag, _MIN_MEMORY_WEEKS * week)


def _counted_in(bookings: Bookings, unit: float | None) -> Bookings:
    if unit is None:
        return bookings
    return bookings._replace(quantity=np.maximum(counted_in(bookings.quantity, unit), ROUNDING))


@lru_cache(maxsize=16)
def _with_neighbouring_weeks(traces: tuple[float, ...], week: float) -> Shifts:
    weeks = np.arange(-_WEEKS, _WEEKS + 1)
    shifts = (np.array(traces)[:, None] + weeks * week).ravel()
    weights, past = np.tile(_DECAY ** np.abs(weeks), len(traces)), shifts > week / 2
    distinct, index = np.unique(shifts[past], return_inverse=True)
    return Shifts(distinct, sums_by(index, weights[past], len(distinct)))


def group_sizes(bookings: Bookings) -> Floats:
    """For each booking, return the total units booked at the same time for the same interval."""
    key = bookings.time * math.pi + bookings.start * math.e + bookings.end
    _, group = np.unique(key, return_inverse=True)
    return sums_by(group, bookings.quantity, bookings.size)[group]


def _seasonal_rates(
    uses: PlannedBookings, rows: Ints, shift: Ints, central: Bools, periods: int, dispersion: float
) -> Floats:
    """Return the rates of these rows, each adjusted to the level of the traces around its periods.

    Rates change from week to week, for example around a holiday, and the neighbouring weeks must
    not blur that change.
    """
    if not len(rows):
        return np.zeros(0)
    width = periods + 1
    first, last = shift * width + uses.first, shift * width + uses.last
    low, high = np.maximum(uses.first[rows] - 1, 0), np.minimum(uses.last[rows] + 1, periods)
    week = shift[rows]

    def around(values: Floats) -> Floats:
        """[2, bookings] the sums over those periods, in the traces and in the booking's week."""
        by_period = running_sums(first, last, values, len(central), width)
        before = by_period.cumsum(axis=1) - by_period
        traces = before[central].sum(axis=0)
        return np.array([traces[high] - traces[low], before[week, high] - before[week, low]])

    counts = np.maximum(around(uses.amount), TINY)
    trace_level, week_level = around(uses.amount * np.log(uses.rate)) / np.maximum(counts, 1)
    evidence = 1 / (1 / counts).sum(axis=0) / (dispersion * np.mean(uses.last - uses.first))
    correction = (trace_level - week_level) * evidence / (evidence + _PRIOR_BOOKINGS)
    return uses.rate[rows] * np.exp(correction)


def _merged(uses: PlannedBookings, periods: int, pools: int) -> PlannedBookings:
    # Steps are counted down from the highest rate, so that they don't depend on the unit of money.
    log_rate = np.log(np.maximum(uses.rate, TINY))
    step = np.rint((log_rate.max(initial=-np.inf) - log_rate) / _RATE_STEP).astype(np.int64)
    arc = (uses.first * (periods + 1) + uses.last) * pools + uses.pool
    order = np.argsort(key := arc * (step.max(initial=0) + 1) + step)
    firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
    if not len(firsts):
        return uses
    amount, earned = (
        np.add.reduceat(values[order], firsts) for values in (uses.amount, uses.amount * uses.rate)
    )
    return uses.take(order[firsts])._replace(rate=earned / amount, amount=amount)

"""A forecast of a calendar's remaining demand, from the traces and their neighbouring weeks."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.forecast.cancellations import CancellationParams, CancellationProbabilities
from rabbi_cli.calendar.forecast.pace import BookingCurves, Noise, Pace, PaceParams, fitted_pace
from rabbi_cli.calendar.forecast.seasons import (
    SeasonalRates,
    SeasonParams,
    Shifts,
    with_neighbouring_weeks,
)
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import held_by_period
from rabbi_cli.calendar.lp.window import PlannedBookings, units_by_period
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.units import counted_in
from rabbi_cli.readers.times import WEEK
from rabbi_cli.support.arrays import Bools, Floats, Ints, sums_by
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.tolerances import ROUNDING, SAME_TIME, TINY

if TYPE_CHECKING:
    from rabbi_cli.calendar.forecast.kernels import ShiftedBookings

#: The pace is fitted on at most this many periods, each of which takes over a kilobyte. Two years
#: in periods of five minutes are within the limit.
_MAX_FITTED_PERIODS = 250_000


class ForecastParams(Schema):
    """The parameters of a calendar's forecast, and of its three parts."""

    seasons: SeasonParams = Field(default_factory=SeasonParams)
    cancellations: CancellationParams = Field(default_factory=CancellationParams)
    pace: PaceParams = Field(default_factory=PaceParams)

    #: Pace and cancellations are learnt from a memory of max(memory_lags · lag, memory_weeks).
    memory_lags: float = Field(default=2, gt=0, allow_inf_nan=False)
    memory_weeks: float = Field(default=16, gt=0, allow_inf_nan=False)
    #: An observation of age a has the weight 0.5^(a / (half_life · memory)). With infinity, all
    #: have the same weight.
    half_life: float = Field(default=0.25, gt=0)
    #: The pace is learnt from the traces once this many past weeks have one. Until then, it is
    #: learnt by forecasting each period from the weeks just before it.
    min_weeks_with_trace: float = Field(default=8, ge=0)
    #: The relative error of the forecast, apart from the noise of a count. A count with the mean m
    #: gets the further variance (relative_error · m)².
    relative_error: float = Field(default=0.15, ge=0, allow_inf_nan=False)
    #: The share of the current period's requests that is still to come when one of them arrives.
    present_share: float = Field(default=0.5, ge=0, le=1)
    #: Bookings for the same periods are merged if their rates differ by less than about this share.
    rate_step: float = Field(default=0.03, gt=0)

    def memory(self, calendar: Calendar, lag: float) -> float:
        """Return the number of periods that pace and cancellations are learnt from."""
        return max(self.memory_lags * lag, self.memory_weeks * _periods_per_week(calendar, lag))

    def skip_reason(self, calendar: Calendar, lag: float, logged_periods: float) -> str | None:
        """Return a skip reason if the forecast would have to be fitted on too many periods."""
        periods = min(self.memory(calendar, lag), logged_periods)
        return _too_many_periods(periods) if periods > _MAX_FITTED_PERIODS else None


class Fit(NamedTuple):
    """What has been learnt from the bookings that had started by some time."""

    cancellations: CancellationProbabilities
    pace: Pace
    noise: Noise
    #: The quantity that counts as one unit in all of these. None if no booking had started.
    unit: float | None


class WindowDemand(NamedTuple):
    """The remaining demand for the periods of a window."""

    bookings: PlannedBookings  #: in the order that suits the flow solver
    scale: Floats  #: [periods] the factor by which their amounts are multiplied


class _ShiftedWeeks(NamedTuple):
    """The requests of the traces and of their neighbouring weeks, shifted into a window."""

    window: range
    shifts: Shifts
    past: Bookings  #: the requests as they are in the log
    is_selected: Bools  #: which of those are for the pools that are being forecast
    copies: "ShiftedBookings"
    units: Floats  #: each copy's quantity times its week's weight, or 0 if it isn't selected

    def by_period(self, amount: Floats) -> Floats:
        """[periods] the total amount of the copies that occupy each period."""
        return units_by_period(self.copies.first, self.copies.last, amount, len(self.window))


class CalendarForecaster:
    """Makes each period's forecast from a history. It learns pace and cancellations each week."""

    def __init__(
        self, calendar: Calendar, history: BookingHistory, params: ForecastParams | None = None
    ) -> None:
        self.history = history
        self.params = params or ForecastParams()
        self._week = _periods_per_week(calendar, history.lag)
        self._memory = self.params.memory(calendar, history.lag)
        self._fit: Fit | None = None
        self._fitted_version: object = None

    def forecast(self) -> "CalendarForecast":
        """Return the forecast from what was known when the current period began."""
        period = self.history.period
        week_start = period - period % math.ceil(self._week)
        version = self.history.version(week_start, started=True)
        if self._fit is None or version != self._fitted_version:
            self._fit = self._learn(week_start)
            self._fitted_version = version
        return CalendarForecast(self, self._fit)

    def shifts(self, until: float) -> Shifts:
        """Return the shifts that bring past weeks forward to the periods before `until`."""
        seasons = self.params.seasons
        traces = self.history.shifts(until + seasons.weeks * self._week)
        return with_neighbouring_weeks(tuple(traces.tolist()), self._week, seasons)

    def _learn(self, time: int) -> Fit:
        """Fit the model to the remembered bookings that had started before a time."""
        known = self.history.before(time)
        past = known.take((known.start < time) & (known.end > time - self._memory))
        since = max(time - self._memory, past.start.min(initial=time))
        periods = range(math.floor(since), time)
        if len(periods) > _MAX_FITTED_PERIODS:
            reason = _too_many_periods(len(periods))
            raise InputError(f"`lookahead` can't price this calendar: {reason}")
        unit = booking_unit(past.quantity) if past.size else None
        past = _counted_in(past, unit)
        group_size = group_sizes(past)
        noise = Noise(_dispersion(past, group_size), self.params.relative_error)

        # A group tends to cancel together, so n bookings in one count as √n.
        booking_weight = self._recency(time - past.start) * np.sqrt(past.quantity / group_size)
        cancellations = CancellationProbabilities(past, booking_weight, self.params.cancellations)

        # Periods that are occupied by the same bookings aren't independent.
        mean_length = (past.end - past.start).sum() / max(past.size, 1)
        period_weight = self._recency(time - np.array(periods, float)) / max(mean_length, 1)
        shifts = self._shifts_for_pace(periods)
        pace = fitted_pace(past, periods, period_weight, shifts, noise, self.params.pace)
        return Fit(cancellations, pace, noise, unit)

    def _recency(self, age: Floats) -> Floats:
        """Return the weight of an observation that is this many periods old."""
        return 0.5 ** (age / (self.params.half_life * self._memory))

    def _shifts_for_pace(self, periods: range) -> Shifts:
        """Return the forecast's own shifts, or the latest weeks if few periods have a trace."""
        shifts = self.shifts(periods.stop)
        shortest = shifts.periods.min(initial=np.inf)
        if len(periods) >= shortest + self.params.min_weeks_with_trace * self._week:
            return shifts
        weeks = self.params.seasons.weeks
        return Shifts(self._week * np.arange(1, weeks + 1), np.ones(weeks))


class CalendarForecast:
    """The remaining demand, as it is expected at the start of one period.

    Its noise is that of counts, so it counts stock in the bookings' own `unit`, and a rate is the
    reward for one such unit.
    """

    def __init__(self, forecaster: CalendarForecaster, fit: Fit) -> None:
        self.fit = fit
        self._forecaster = forecaster
        self._params = forecaster.params
        self._lag = forecaster.history.lag
        self._now = forecaster.history.period

        known = forecaster.history.before(self._now)
        #: The quantity that counts as one unit, or None if no booking is known.
        self.unit = fit.unit
        if self.unit is None and known.size:
            self.unit = booking_unit(known.quantity)
        #: The requests so far, accepted or not.
        self.known = _counted_in(known, self.unit)
        self._first_start = known.start.min(initial=np.inf)
        self._on_the_books = self.known.take(known.uncancelled & (known.end > self._now))

    def demand(self, window: range, pools: Bools) -> WindowDemand:
        """Forecast the demand for the selected pools in a window.

        1. Shift the requests of the traces and of their neighbouring weeks into the window.
        2. Weigh each by its week, by the share of it that is still to come, and by the probability
           that it isn't cancelled.
        3. Adjust the rates of the neighbouring weeks to the level of the traces.
        4. Correct the demand in each period for the booking pace.
        """
        weeks = self._shifted_into(window, pools)
        copies = weeks.copies

        kept = self._probability_kept(weeks.past)[copies.row]
        amount = weeks.units * kept * self._share_to_come(copies.time)
        to_come = np.flatnonzero(amount > 0)

        bookings = PlannedBookings(
            first=copies.first[to_come],
            last=copies.last[to_come],
            pool=weeks.past.pool[copies.row[to_come]],
            rate=self._seasonal_rates(weeks, to_come),
            amount=amount[to_come],
        )
        merged = _merged(bookings, len(window), len(pools), self._params.rate_step)

        to_mean = self._scale_of_mean(window, weeks.shifts)
        usual = BookingCurves(
            books=to_mean * weeks.by_period(self._units_on_the_books(weeks)),
            to_come=to_mean * weeks.by_period(amount),
        )
        return WindowDemand(merged, to_mean * self._pace_factor(window, pools, usual))

    def _shifted_into(self, window: range, pools: Bools) -> _ShiftedWeeks:
        """Step 1: copy the past requests into a window, and weigh each copy by its week."""
        from rabbi_cli.calendar.forecast.kernels import shift_into_window

        shifts = self._forecaster.shifts(window.stop)
        past = self._past_for(window, shifts)
        copies = shift_into_window(
            past.time, past.start, past.end, shifts.periods, self._now, window.start, window.stop
        )
        is_selected = pools[past.pool]
        quantity = np.where(is_selected, past.quantity, 0)
        units = shifts.weights[copies.shift] * quantity[copies.row]
        return _ShiftedWeeks(window, shifts, past, is_selected, copies, units)

    def _past_for(self, window: range, shifts: Shifts) -> Bookings:
        """Return the known requests that the shifts may bring into a window."""
        shortest = shifts.periods[0] if len(shifts.periods) else 0
        longest = shifts.periods[-1] if len(shifts.periods) else 0
        earliest = window.start
        if window.stop - self._now >= shortest:
            # The latest requests are repeated to reach so far, whichever periods they are for.
            earliest = min(self._now, window.start)
        periods = range(math.floor(earliest - longest), math.ceil(window.stop - shortest))
        return self.known.overlapping(periods)

    def _share_to_come(self, time: Floats) -> Floats:
        """Return the share that is still to come of the requests that are made at these times."""
        is_later = time > self._now + 1 - SAME_TIME
        share = np.where(is_later, 1.0, self._params.present_share)
        share[self._is_past(time)] = 0
        return share

    def _is_past(self, time: Floats) -> Bools:
        return time <= self._now - SAME_TIME

    def _probability_kept(self, bookings: Bookings) -> Floats:
        """Return the probability that each booking is never cancelled."""
        cancelled_later = self.fit.cancellations.of(bookings, self._now)
        return np.where(bookings.uncancelled, 1 - cancelled_later, 0)

    def _seasonal_rates(self, weeks: _ShiftedWeeks, rows: Ints) -> Floats:
        """Return the rates of some of the copies, adjusted to the level of the traces."""
        past = weeks.past
        copies = weeks.copies
        # Each uncancelled request is one observation of the rate, whatever its quantity.
        observations = np.where(weeks.is_selected & past.uncancelled, 1.0, 0.0)
        rates = SeasonalRates(
            first=copies.first,
            last=copies.last,
            week=copies.shift,
            rate=past.rate[copies.row],
            observations=observations[copies.row],
            is_trace=weeks.shifts.is_trace(self._lag),
            periods=len(weeks.window),
        )
        return rates.adjusted(rows, self.fit.noise.dispersion, self._params.seasons)

    def _units_on_the_books(self, weeks: _ShiftedWeeks) -> Floats:
        """Return each copy's units if it has been requested by now and isn't yet cancelled."""
        copies = weeks.copies
        cancelled = weeks.past.cancelled[copies.row] + weeks.shifts.periods[copies.shift]
        is_on_the_books = self._is_past(copies.time) & (cancelled >= self._now)
        return np.where(is_on_the_books, weeks.units, 0)

    def _scale_of_mean(self, window: range, shifts: Shifts) -> Floats:
        """[periods] the factor that turns a weighted sum over the weeks into their mean.

        A week from before the log's first start doesn't count. With no week, the factor is 0.
        """
        midpoints = np.arange(window.start, window.stop) + 0.5
        is_logged = midpoints - shifts.periods[:, None] >= self._first_start
        total_weight = shifts.weights @ is_logged
        return np.divide(1, total_weight, where=total_weight > 0, out=np.zeros(len(window)))

    def _pace_factor(self, window: range, pools: Bools, usual: BookingCurves) -> Floats:
        """[periods] the correction for how the log's own books differ from the `usual` ones."""
        booked = self._on_the_books.overlapping(window)
        units = np.where(pools[booked.pool], booked.quantity, 0)
        in_one_row = np.zeros_like(booked.pool)
        (books,) = held_by_period(booked, in_one_row, units, 1, window)
        lead = np.arange(window.start, window.stop, dtype=float) - self._now
        return self.fit.pace.factor(lead, books, usual)


def group_sizes(bookings: Bookings) -> Floats:
    """For each booking, return the total units booked at the same time for the same interval."""
    columns = (bookings.end, bookings.start, bookings.time)
    order = np.lexsort(columns)
    begins_group = np.zeros(bookings.size, bool)
    for column in columns:
        begins_group |= _differs_from_previous(column[order])
    group = np.empty(bookings.size, np.int64)
    group[order] = begins_group.cumsum() - 1
    return sums_by(group, bookings.quantity, bookings.size)[group]


def _dispersion(bookings: Bookings, group_size: Floats) -> float:
    """Return the mean size of the group that an occupied unit belongs to.

    If groups arrive independently, this is the variance-to-mean ratio of a count of units.
    """
    unit_periods = bookings.quantity * (bookings.end - bookings.start)
    occupied = np.where(bookings.uncancelled, unit_periods, 0)
    return float(occupied @ group_size / occupied.sum()) if occupied.any() else 1.0


def _merged(
    bookings: PlannedBookings, periods: int, pools: int, rate_step: float
) -> PlannedBookings:
    """Merge the bookings with the same periods and pool, and with nearly the same rate.

    The result is sorted by periods and pool, and then from the highest rate to the lowest.
    """
    if not len(bookings.rate):
        return bookings
    # Steps are counted down from the highest rate, so that they don't depend on the unit of money.
    log_rate = np.log(np.maximum(bookings.rate, TINY))
    step: Ints = np.rint((log_rate.max() - log_rate) / rate_step).astype(np.int64)
    group = np.ravel_multi_index(
        (bookings.first, bookings.last, bookings.pool, step),
        (periods, periods + 1, pools, step.max() + 1),
    )
    order = np.argsort(group)
    group_starts = np.flatnonzero(_differs_from_previous(group[order]))
    amount = np.add.reduceat(bookings.amount[order], group_starts)
    earned = np.add.reduceat((bookings.amount * bookings.rate)[order], group_starts)
    return bookings.take(order[group_starts])._replace(rate=earned / amount, amount=amount)


def _differs_from_previous(values: Floats | Ints) -> Bools:
    """Mark the first of each run of equal values."""
    differs = np.ones(len(values), bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


def _counted_in(bookings: Bookings, unit: float | None) -> Bookings:
    """Return the bookings with their quantities counted in a unit. No quantity becomes 0."""
    if unit is None:
        return bookings
    return bookings._replace(quantity=np.maximum(counted_in(bookings.quantity, unit), ROUNDING))


def _periods_per_week(calendar: Calendar, lag: float) -> float:
    """Return the periods between neighbouring weeks. A shorter lag takes the week's place."""
    return min(WEEK / calendar.period, lag)


def _too_many_periods(periods: float) -> str:
    return (
        f"its forecast would be fitted on {periods:,.0f} periods (limit {_MAX_FITTED_PERIODS:,}); "
        "use a longer `problem.period`"
    )

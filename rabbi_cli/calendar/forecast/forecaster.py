"""A forecast of a calendar's remaining demand, from the traces and their neighbouring weeks."""

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import NO_POOL, Bookings, booking_unit
from rabbi_cli.calendar.forecast.cancellations import CancellationParams, CancellationProbabilities
from rabbi_cli.calendar.forecast.ceiling import CeilingParams, Ceilings
from rabbi_cli.calendar.forecast.groups import GroupSizes, dispersion_of
from rabbi_cli.calendar.forecast.pace import Pace, PaceLearner, PaceParams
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
from rabbi_cli.support.arrays import Bools, Floats, Ints, differs_from_previous
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.tolerances import ROUNDING, SAME_TIME, TINY

if TYPE_CHECKING:
    from rabbi_cli.calendar.forecast.kernels import ShiftedBookings

#: A week counts for a period only if the log covers this share of it. A sliver says too little.
_MIN_LOGGED_SHARE = 0.5
#: The quantiles that stand for the distribution of the lengths of bookings.
_QUANTILES = (np.arange(16) + 0.5) / 16


class ForecastParams(Schema):
    """The parameters of a calendar's forecast, and of its parts."""

    seasons: SeasonParams = Field(default_factory=SeasonParams)
    cancellations: CancellationParams = Field(default_factory=CancellationParams)
    pace: PaceParams = Field(default_factory=PaceParams)
    ceiling: CeilingParams = Field(default_factory=CeilingParams)

    #: Cancellations and ceilings are learnt from a memory of max(memory_lags · lag, memory_weeks).
    memory_lags: float = Field(default=2, gt=0, allow_inf_nan=False)
    memory_weeks: float = Field(default=16, gt=0, allow_inf_nan=False)
    #: For the cancellations, a booking of age a has the weight 0.5^(a / (half_life · memory)). With
    #: infinity, all have the same weight.
    half_life: float = Field(default=0.25, gt=0)
    #: The relative error of the forecast, apart from the noise of a count. A count with the mean m
    #: gets the further variance (relative_error · m)².
    relative_error: float = Field(default=0.25, ge=0, allow_inf_nan=False)
    #: The share of the current period's requests that is still to come when one of them arrives.
    present_share: float = Field(default=0.5, ge=0, le=1)
    #: Bookings for the same periods are merged if their rates differ by less than about this share.
    rate_step: float = Field(default=0.06, gt=0)


class Fit(NamedTuple):
    """What has been learnt from the bookings that had started by some time."""

    cancellations: CancellationProbabilities
    #: The variance-to-mean ratio of a count of units. It is above 1 if requests come in groups.
    dispersion: float
    lengths: Floats  #: evenly spaced quantiles of the bookings' lengths
    #: The quantity that counts as one unit in all of these. None if no booking had started.
    unit: float | None


class WindowDemand(NamedTuple):
    """The remaining demand for the periods of a window."""

    bookings: PlannedBookings  #: in the order that suits the flow solver
    scale: Floats  #: [periods] the factor by which their amounts are multiplied


class Cancellations(NamedTuple):
    """The units [pools, periods] that will be cancelled, of those that are held."""

    mean: Floats
    variance: Floats


class _ShiftedWeeks(NamedTuple):
    """The requests of the traces and of their neighbouring weeks, shifted into a window."""

    window: range
    shifts: Shifts
    past: Bookings  #: the requests as they are in the log
    copies: "ShiftedBookings"
    #: Each copy's quantity, times its week's weight and the probability that it isn't cancelled.
    units: Floats


class Known(NamedTuple):
    """Requests as they were known at some time, accepted or not, and counted in one unit."""

    bookings: Bookings
    group_size: Floats
    kept: Floats  #: the probability that each is never cancelled

    def take(self, rows: Bools) -> "Known":
        """Return the requests that a mask selects."""
        indices = np.flatnonzero(rows)
        return Known(self.bookings.take(indices), self.group_size[indices], self.kept[indices])

    def overlapping(self, periods: range) -> "Known":
        """Return the requests that occupy any part of these periods."""
        return self.take(self.bookings.overlaps(periods))


class CalendarForecaster:
    """Makes each period's forecast from a history. It learns cancellations and ceilings weekly."""

    def __init__(
        self, calendar: Calendar, history: BookingHistory, params: ForecastParams | None = None
    ) -> None:
        self.history = history
        self.params = params or ForecastParams()
        #: The periods between neighbouring weeks. A shorter lag takes the week's place.
        self._week = min(WEEK / calendar.period, history.lag)
        self._memory = max(
            self.params.memory_lags * history.lag, self.params.memory_weeks * self._week
        )
        self._group_sizes = GroupSizes(history)
        self._pace_learner = PaceLearner(self._week, history.lag, self.params.pace)
        self._fit_version: object = None
        self._ceilings_version: object = None

    def forecast(self) -> "CalendarForecast":
        """Return the forecast from what was known when the current period began."""
        history = self.history
        now = history.period
        start_of_week = now - now % math.ceil(self._week)
        self._learn_by(start_of_week)
        unit = self._fit.unit
        if unit is None and history.requests_before(now):
            # No booking has started yet, so the recent requests stand in.
            unit = booking_unit(history.recent(now).quantity)

        shifts = self.shifts(now + history.lag)
        longest_shift = shifts.periods.max(initial=0)
        known = self._known(now, now - longest_shift - self._pace_learner.reach, unit)
        log_began = history.bookings.time[0] if history.size else math.inf
        pace = self._pace_learner.pace(
            known.bookings, known.group_size, float(now), shifts, log_began
        )
        return CalendarForecast(self, self._fit._replace(unit=unit), known, pace, self._ceilings)

    def shifts(self, until: float) -> Shifts:
        """Return the shifts that bring past weeks forward to the periods before `until`."""
        seasons = self.params.seasons
        traces = self.history.shifts(until + seasons.weeks * self._week)
        return with_neighbouring_weeks(tuple(traces.tolist()), self._week, seasons)

    def _learn_by(self, time: int) -> None:
        """Learn from what was known at a time, unless that has been done."""
        version = self.history.version(time, started=True)
        if version != self._fit_version:
            self._fit = self._fitted(time)
            self._fit_version = version
        version = self.history.version(time)
        if version != self._ceilings_version:
            self._ceilings = self._found_ceilings(time)
            self._ceilings_version = version

    def _found_ceilings(self, time: int) -> Ceilings:
        unit = self._fit.unit
        # Until a booking has started, there is no lasting unit in which to count a ceiling.
        since = math.inf if unit is None else time - self._memory
        bookings, _, kept = self._known(time, since, unit)
        return Ceilings(bookings, kept, time, self.history.lag, self.params.ceiling)

    def _fitted(self, time: int) -> Fit:
        """Fit the model to the remembered bookings that had started before a time."""
        known, group_size = self._rows(time, since=time - self._memory)
        is_past = known.start < time
        past = known.take(is_past)
        unit = booking_unit(past.quantity) if past.size else None
        past, group_size = _counted_in(past, group_size[is_past], unit)

        recency = 0.5 ** ((time - past.start) / (self.params.half_life * self._memory))
        # A group tends to cancel together, so n bookings in one count as √n.
        weight = recency * np.sqrt(past.quantity / group_size)
        params = self.params.cancellations
        cancellations = CancellationProbabilities(past, group_size, weight, params)
        lengths = np.quantile(past.end - past.start, _QUANTILES) if past.size else np.ones(1)
        return Fit(cancellations, dispersion_of(past, group_size), lengths, unit)

    def _known(self, time: int, since: float, unit: float | None) -> Known:
        """Return what was known at a time about the requests that end after `since`."""
        bookings, group_size = _counted_in(*self._rows(time, since), unit)
        kept = np.where(bookings.uncancelled, 1.0, 0.0)
        ahead = np.flatnonzero(bookings.uncancelled & (bookings.start >= time))
        kept[ahead] -= self._fit.cancellations.of(bookings.take(ahead), group_size[ahead], time)
        return Known(bookings, group_size, kept)

    def _rows(self, time: int, since: float) -> tuple[Bookings, Floats]:
        """Return the same requests in the log's own unit, and the sizes of their groups."""
        rows = range(self.history.ended_before(since), self.history.requests_before(time))
        known = self.history.rows_as_known(rows, time)
        wanted = np.flatnonzero(known.end > since)
        return known.take(wanted), self._group_sizes.of_rows(rows)[wanted]


class CalendarForecast:
    """The remaining demand, as it is expected at the start of one period.

    Its noise is that of counts, so it counts stock in the bookings' own `unit`, and a rate is the
    reward for one such unit.
    """

    def __init__(
        self, forecaster: CalendarForecaster, fit: Fit, known: Known, pace: Pace, ceilings: Ceilings
    ) -> None:
        history = forecaster.history
        self.fit = fit
        self.largest_request = float(known.bookings.quantity.max(initial=1))
        self._known = known
        self._pace = pace
        self._ceilings = ceilings
        self._forecaster = forecaster
        self._params = forecaster.params
        self._lag = history.lag
        self._now = history.period
        starts = history.bookings.start[: history.requests_before(self._now)]
        self._first_start = starts.min(initial=np.inf)
        self._on_the_books = known.take((known.kept > 0) & (known.bookings.end > self._now))
        self._books_in = cache(self._on_the_books.overlapping)

    def headroom(self, window: range, pools: Bools) -> Floats:
        """[periods] the most demand that can still come for some pools, given their ceiling."""
        return self._ceilings.headroom(pools, window, self._books(window, pools))

    def _books(self, window: range, pools: Bools) -> Floats:
        """[periods] the units that have been requested for some pools, and won't be cancelled."""
        bookings, _, kept = self._books_in(window)
        units = np.where(pools[bookings.pool], bookings.quantity * kept, 0)
        in_one_row = np.zeros_like(bookings.pool)
        (books,) = held_by_period(bookings, in_one_row, units, 1, window)
        return books

    def cancellations(self, window: range, pool_count: int) -> Cancellations:
        """Return the units that the accepted bookings are expected to give back."""
        known = self._books_in(window)
        held, group_size, kept = known.take(known.bookings.held != NO_POOL)
        mean = held.quantity * (1 - kept)
        # A group cancels together, which multiplies the binomial variance by its size.
        variance = mean * kept * group_size
        return Cancellations(
            mean=held_by_period(held, held.held, mean, pool_count, window),
            variance=held_by_period(held, held.held, variance, pool_count, window),
        )

    def demand(self, window: range, pools: Bools) -> WindowDemand:
        """Forecast the demand for the selected pools in a window.

        1. Shift the requests of the traces and of their neighbouring weeks into the window.
        2. Weigh each by its week, by the share of it that is still to come, and by the probability
           that it isn't cancelled.
        3. Adjust the rates of the neighbouring weeks to the level of the traces.
        4. Correct the demand and its rates for the booking pace.
        5. Keep the demand below its ceiling, and doubt what exceeds that of a busy period.
        """
        weeks = self._shifted_into(window, pools)
        copies = weeks.copies
        periods = np.arange(window.start, window.stop, dtype=float)

        amount = weeks.units * self._share_to_come(copies.time)
        to_come = np.flatnonzero(amount > 0)
        first = copies.first[to_come]
        bookings = PlannedBookings(
            first=first,
            last=copies.last[to_come],
            pool=weeks.past.pool[copies.row[to_come]],
            rate=self._seasonal_rates(weeks, to_come) * self._pace.rate_factor(periods)[first],
            amount=amount[to_come],
        )
        merged = _merged(bookings, len(window), len(pools), self._params.rate_step)

        to_mean = self._scale_of_mean(window, weeks.shifts)
        units = units_by_period(merged.first, merged.last, merged.amount, len(window))
        at_pace = to_mean * units * self._pace.demand_factor(periods)
        usual = to_mean * units_by_period(copies.first, copies.last, weeks.units, len(window))

        books = self._books(window, pools)
        believed = self._ceilings.believed(pools, books, at_pace, usual, self._pace.growth)
        expected = np.minimum(believed, self._ceilings.headroom(pools, window, books))
        # A period without any demand keeps the scale of the mean.
        scale = np.divide(expected, units, where=units > ROUNDING, out=to_mean)
        return WindowDemand(merged, scale)

    def _shifted_into(self, window: range, pools: Bools) -> _ShiftedWeeks:
        """Step 1: copy the past requests into a window, and weigh each copy."""
        from rabbi_cli.calendar.forecast.kernels import shift_into_window

        shifts = self._forecaster.shifts(window.stop)
        past, _, kept = self._past_for(window, shifts, pools)
        copies = shift_into_window(
            past.time, past.start, past.end, shifts.periods, self._now, window.start, window.stop
        )
        units = shifts.weights[copies.shift] * (past.quantity * kept)[copies.row]
        return _ShiftedWeeks(window, shifts, past, copies, units)

    def _past_for(self, window: range, shifts: Shifts, pools: Bools) -> Known:
        """Return those uncancelled requests for some pools that may be shifted into a window."""
        shortest = shifts.periods[0] if len(shifts.periods) else 0
        longest = shifts.periods[-1] if len(shifts.periods) else 0
        earliest = window.start
        if window.stop - self._now >= shortest:
            # The latest requests are repeated to reach so far, whichever periods they are for.
            earliest = min(self._now, window.start)
        bookings = self._known.bookings
        may_reach = (bookings.start < window.stop - shortest) & (bookings.end > earliest - longest)
        return self._known.take(may_reach & pools[bookings.pool] & bookings.uncancelled)

    def _share_to_come(self, time: Floats) -> Floats:
        """Return the share that is still to come of the requests that are made at these times."""
        is_later = time > self._now + 1 - SAME_TIME
        share = np.where(is_later, 1.0, self._params.present_share)
        share[time <= self._now - SAME_TIME] = 0
        return share

    def _seasonal_rates(self, weeks: _ShiftedWeeks, rows: Ints) -> Floats:
        """Return the rates of some of the copies, adjusted to the level of the traces."""
        copies = weeks.copies
        rates = SeasonalRates(
            first=copies.first,
            last=copies.last,
            week=copies.shift,
            rate=weeks.past.rate[copies.row],
            is_trace=weeks.shifts.is_trace(self._lag),
            periods=len(weeks.window),
        )
        return rates.adjusted(rows, self.fit.dispersion, self._params.seasons)

    def _scale_of_mean(self, window: range, shifts: Shifts) -> Floats:
        """[periods] the factor that turns a weighted sum over the weeks into their mean.

        A log lacks the bookings that started before its first one, so a week counts only for the
        share of its demand that started since then. With no week, the factor is 0.
        """
        ends = np.arange(window.start, window.stop) + 1
        logged_for = np.maximum(ends - shifts.periods[:, None] - self._first_start, 0)
        lengths = self.fit.lengths
        logged_share = np.minimum(logged_for[:, :, None], lengths).sum(axis=2) / lengths.sum()
        total_weight = shifts.weights @ np.where(logged_for >= _MIN_LOGGED_SHARE, logged_share, 0)
        return np.divide(1, total_weight, where=total_weight > 0, out=np.zeros(len(window)))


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
    group_starts = np.flatnonzero(differs_from_previous(group[order]))
    amount = np.add.reduceat(bookings.amount[order], group_starts)
    earned = np.add.reduceat((bookings.amount * bookings.rate)[order], group_starts)
    return bookings.take(order[group_starts])._replace(rate=earned / amount, amount=amount)


def _counted_in(
    bookings: Bookings, group_size: Floats, unit: float | None
) -> tuple[Bookings, Floats]:
    """Count the quantities of bookings and of their groups in a unit. None of them becomes 0."""
    if unit is None:
        return bookings, group_size
    quantity = np.maximum(counted_in(bookings.quantity, unit), ROUNDING)
    return bookings._replace(quantity=quantity), np.maximum(counted_in(group_size, unit), ROUNDING)

"""Seasons: a trace's neighbouring weeks smooth its demand, but must not blur its rates.

Rates change from week to week, for example around a holiday. So the rates of a neighbouring week
are adjusted to the level that the traces themselves have in the same periods.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.loads import running_sums
from rabbi_cli.support.arrays import Bools, Floats, Ints, sums_by
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.tolerances import SAME_TIME, TINY

#: The smallest positive number. A tiny reward can give a rate of 0, which has no logarithm.
_MIN_RATE = np.finfo(float).smallest_subnormal


class SeasonParams(Schema):
    """How a trace's neighbouring weeks are used."""

    #: How many weeks on each side of a trace are used. With 0, only the traces are.
    weeks: int = Field(default=2, ge=0)
    #: The week that is w weeks from a trace has the weight decay^w.
    decay: float = Field(default=0.5, gt=0, le=1)
    #: If n bookings show that a week's rates differ from the traces', the logarithms of its rates
    #: move by the share n / (n + prior_bookings) of that difference. With infinity, they don't.
    prior_bookings: float = Field(default=3, gt=0)


class Shifts(NamedTuple):
    """The time lags from which a forecast is made, in increasing order, and their weights."""

    periods: Floats
    weights: Floats

    def is_trace(self, lag: float) -> Bools:
        """Which of the shifts are whole lags, and so give a trace and not a neighbouring week."""
        lags = self.periods / lag
        return np.abs(lags - np.rint(lags)) < SAME_TIME


@lru_cache(maxsize=16)
def with_neighbouring_weeks(traces: tuple[float, ...], week: float, params: SeasonParams) -> Shifts:
    """Return the shifts of the traces and of the weeks around them, as far as those are past."""
    weeks_away = np.arange(-params.weeks, params.weeks + 1)
    shifts = (np.array(traces)[:, None] + weeks_away * week).ravel()
    weights = np.tile(params.decay ** np.abs(weeks_away), len(traces))
    is_past = shifts > week / 2
    # If the lag is short, one week is near several traces, and gets a weight from each.
    distinct, index = np.unique(shifts[is_past], return_inverse=True)
    return Shifts(distinct, sums_by(index, weights[is_past], len(distinct)))


class _Sums(NamedTuple):
    """For each booking, a sum over the periods around it."""

    in_traces: Floats
    in_own_week: Floats


@dataclass(frozen=True, kw_only=True)
class SeasonalRates:
    """Compares each week's level of rates with the traces', for the bookings of one window.

    A level is the mean logarithm of the rates in a booking's periods and in one more on each side.
    """

    #: Each booking occupies the window's periods `first` to `last` − 1.
    first: Ints
    last: Ints
    week: Ints  #: which of the shifts each booking comes from
    rate: Floats
    is_trace: Bools  #: for each of the shifts
    periods: int  #: the length of the window

    def adjusted(self, rows: Ints, dispersion: float, params: SeasonParams) -> Floats:
        """Return the rates of some of the bookings, moved towards the level of the traces."""
        if not len(rows):
            return np.zeros(0)
        log_rates = np.log(np.maximum(self.rate, _MIN_RATE))
        # Each request is one observation of the rate, whatever its quantity.
        counts, log_sums = self._sums_around(rows, np.ones(len(log_rates)), log_rates)
        trace_level = log_sums.in_traces / np.maximum(counts.in_traces, 1)
        week_level = log_sums.in_own_week / np.maximum(counts.in_own_week, 1)

        # The variances of the two levels add up, so their difference is as good as a mean of this
        # many values. A group's bookings aren't independent, and nor are the periods of a booking.
        variance = 1 / np.maximum(counts.in_traces, TINY) + 1 / np.maximum(counts.in_own_week, TINY)
        values_per_booking = dispersion * np.mean(self.last - self.first)
        evidence = 1 / variance / values_per_booking

        correction = (trace_level - week_level) * evidence / (evidence + params.prior_bookings)
        return self.rate[rows] * np.exp(correction)

    def _sums_around(self, rows: Ints, *columns: Floats) -> list[_Sums]:
        """For each column, sum the values of the bookings that are around each of these rows."""
        start = np.maximum(self.first[rows] - 1, 0)
        stop = np.minimum(self.last[rows] + 1, self.periods)
        own_week = self.week[rows]

        # The sums are read from a table [weeks, periods + 1], whose entries `running_sums` numbers
        # row after row.
        width = self.periods + 1
        row_start = self.week * width
        first_entry = row_start + self.first
        last_entry = row_start + self.last

        sums = []
        for values in columns:
            by_period = running_sums(first_entry, last_entry, values, len(self.is_trace), width)
            before = by_period.cumsum(axis=1) - by_period
            before_in_traces = before[self.is_trace].sum(axis=0)
            in_traces = before_in_traces[stop] - before_in_traces[start]
            in_own_week = before[own_week, stop] - before[own_week, start]
            sums.append(_Sums(in_traces, in_own_week))
        return sums

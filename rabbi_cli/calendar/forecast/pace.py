"""Booking pace: how the bookings so far predict the remaining demand.

Bookings that run ahead of the traces may mean more demand, or the same demand arriving earlier.
Also, a log of accepted bookings never exceeds its own capacity, however early they were made. So
the traces' remaining demand for a period is corrected by two terms:

    slope_ahead · (books − usual books) + slope_beyond · (demand beyond the ceiling)

The slopes are estimated from past periods, by a ridge regression at each lead time.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.seasons import Shifts
from rabbi_cli.calendar.loads import nearest_period
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.fields import Schema

#: The lead times are 0 and the powers of two whose exponent is below this.
_MAX_LEAD_EXPONENT = 12


class PaceParams(Schema):
    """The priors and the limits of the correction for the booking pace.

    The regression minimises the squared errors of the past forecasts, each divided by its variance,
    plus precision · (slope − prior)² for each of the two slopes.
    """

    #: The prior of the extra demand for each unit on the books beyond what the traces had.
    prior_slope_ahead: float = 0.0
    precision_ahead: float = Field(default=300, gt=0, allow_inf_nan=False)
    #: The prior of the extra demand for each forecast unit beyond the ceiling.
    prior_slope_beyond: float = -0.5
    precision_beyond: float = Field(default=10, gt=0, allow_inf_nan=False)
    #: The ceiling is this quantile of the past periods' books plus their remaining demand.
    ceiling_quantile: float = Field(default=0.95, ge=0, le=1)
    #: The remaining demand is multiplied by a factor within these limits. If both are 1, the pace
    #: has no effect.
    min_factor: float = Field(default=0.25, ge=0, le=1)
    max_factor: float = Field(default=2.0, ge=1)


class Noise(NamedTuple):
    """The two sources of a forecast's error."""

    #: The variance-to-mean ratio of a count of units. It is above 1 if requests come in groups.
    dispersion: float
    #: The standard deviation of the count's mean, as a share of the forecast.
    relative_error: float

    def variance(self, expected: Floats) -> Floats:
        """Return the variance of each count. It is positive even if no unit is expected."""
        return self.dispersion * (expected + 1) + (self.relative_error * expected) ** 2


class BookingCurves(NamedTuple):
    """The units of some periods, as they are seen from some time before."""

    books: Floats  #: the units that are on the books
    to_come: Floats  #: the units that will be booked later, and never cancelled


class Pace(NamedTuple):
    """The fitted model. Each array has a value for each lead time in `leads`."""

    leads: Floats
    slope_ahead: Floats
    slope_beyond: Floats
    ceiling: Floats  #: the usual limit of the units on the books plus the remaining demand
    params: PaceParams

    def factor(self, lead: Floats, books: Floats, usual: BookingCurves) -> Floats:
        """Return the factor by which the `usual` remaining demand is multiplied in each period."""
        slope_ahead = np.interp(lead, self.leads, self.slope_ahead)
        slope_beyond = np.interp(lead, self.leads, self.slope_beyond)
        ceiling = np.interp(lead, self.leads, self.ceiling)
        ahead = books - usual.books
        beyond = _beyond_ceiling(books, usual.to_come, ceiling)
        change = slope_ahead * ahead + slope_beyond * beyond
        relative_change = np.zeros_like(change)
        np.divide(change, usual.to_come, where=usual.to_come > 0, out=relative_change)
        return np.clip(1 + relative_change, self.params.min_factor, self.params.max_factor)


def fitted_pace(
    past: Bookings, periods: range, weight: Floats, shifts: Shifts, noise: Noise, params: PaceParams
) -> Pace:
    """Fit the model by forecasting each of the weighted `periods` from those `shifts` earlier."""
    leads = _lead_times(past)
    curves = _curves_of(past, periods, leads)
    earlier, earlier_weight = _weighted_sum_of_earlier(curves, shifts)
    # A period is used only if most of the weeks that it is forecast from are in the log.
    is_used = earlier_weight > shifts.weights.sum() / 2
    if not is_used.any():
        zeros = np.zeros_like(leads)
        return Pace(leads, slope_ahead=zeros, slope_beyond=zeros, ceiling=zeros, params=params)

    ceiling = np.quantile(curves.books + curves.to_come, params.ceiling_quantile, axis=1)
    books = curves.books[:, is_used]
    usual_books = earlier.books[:, is_used] / earlier_weight[is_used]
    expected = earlier.to_come[:, is_used] / earlier_weight[is_used]
    slope_ahead, slope_beyond = _fitted_slopes(
        ahead=books - usual_books,
        beyond=_beyond_ceiling(books, expected, ceiling[:, None]),
        error=curves.to_come[:, is_used] - expected,
        weight=weight[is_used] / noise.variance(expected),
        params=params,
    )
    return Pace(leads, slope_ahead, slope_beyond, ceiling, params)


def _beyond_ceiling(books: Floats, to_come: Floats, ceiling: Floats) -> Floats:
    """Return the part of the remaining demand that would take the books above the ceiling."""
    excess = np.maximum(books + to_come - ceiling, 0)
    return np.minimum(excess, to_come)


def _lead_times(past: Bookings) -> Floats:
    """Return 0, 1, 2, 4, … for as far ahead of a period as any booking for it was made."""
    longest = float((past.end - past.time).max(initial=1))
    exponents = np.arange(min(np.log2(longest), _MAX_LEAD_EXPONENT))
    return np.append(0, 2.0**exponents)


def _curves_of(past: Bookings, periods: range, leads: Floats) -> BookingCurves:
    """[leads, periods] the units of each period at each lead time before it."""
    from rabbi_cli.calendar.forecast.kernels import booking_curves

    first = nearest_period(past.start) - periods.start
    last = nearest_period(past.end) - periods.start
    time = past.time - periods.start
    cancelled = past.cancelled - periods.start
    return BookingCurves(
        *booking_curves(first, last, time, cancelled, past.quantity, leads, len(periods))
    )


def _weighted_sum_of_earlier(curves: BookingCurves, shifts: Shifts) -> tuple[BookingCurves, Floats]:
    """For each period, sum the curves that are the `shifts` before it, and sum their weights."""
    periods = curves.books.shape[1]
    books = np.zeros(curves.books.shape)
    to_come = np.zeros(curves.books.shape)
    total_weight = np.zeros(periods)
    for shift, weight in zip(nearest_period(shifts.periods).tolist(), shifts.weights, strict=True):
        if 0 < shift < periods:
            books[:, shift:] += weight * curves.books[:, :-shift]
            to_come[:, shift:] += weight * curves.to_come[:, :-shift]
            total_weight[shift:] += weight
    return BookingCurves(books, to_come), total_weight


def _fitted_slopes(
    ahead: Floats, beyond: Floats, error: Floats, weight: Floats, params: PaceParams
) -> tuple[Floats, Floats]:
    """Regress the forecast's error on the two terms. The arrays are [leads, periods]."""
    prior = np.array([params.prior_slope_ahead, params.prior_slope_beyond])
    precision = np.array([params.precision_ahead, params.precision_beyond])
    terms = np.stack([ahead, beyond], axis=1)
    weighted_terms = terms * weight[:, None]
    # The normal equations, with a 2 × 2 system for each lead time.
    matrix = weighted_terms @ terms.transpose(0, 2, 1) + np.diag(precision)
    right_side = weighted_terms @ error[:, :, None] + (precision * prior)[:, None]
    slope_ahead, slope_beyond = np.linalg.solve(matrix, right_side)[:, :, 0].T
    return slope_ahead, slope_beyond

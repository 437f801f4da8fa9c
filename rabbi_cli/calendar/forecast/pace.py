"""Booking pace: how the bookings so far predict the remaining demand.

Bookings that run ahead of the traces may mean more demand, or the same demand arriving earlier.
Also, a log of accepted bookings never exceeds its own capacity, however early they were made. The
size of each effect is estimated from past periods, by a ridge regression at each lead time.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import nearest_period
from rabbi_cli.support.arrays import Floats

#: The relative error of a forecast, excluding the sampling noise of the counts.
RELATIVE_ERROR = 0.15
#: The prior means of the two slopes, and their prior precisions.
_PRIOR, _PRIOR_WEIGHT = np.array([0.0, -0.5]), np.array([300.0, 10.0])
#: The ceiling is this quantile of the past periods' total bookings.
_CEILING_QUANTILE = 0.95
#: The lead times are 0 and the powers of two whose exponent is below this.
_MAX_LEADS = 12
#: The minimum and maximum factor by which the remaining demand is multiplied.
_FACTOR_RANGE = (0.25, 2.0)


class Shifts(NamedTuple):
    """The time lags from which a forecast is made, and their weights."""

    periods: Floats
    weights: Floats


class Pace(NamedTuple):
    """The fitted pace model. Each array has a value for each lead time in `leads`."""

    leads: Floats
    slope: Floats  #: the extra demand for each unit on the books beyond what the traces had
    ceiling: Floats  #: the usual limit of the units on the books plus the remaining demand
    slope_beyond: Floats  #: the extra demand for each forecast unit above the ceiling

    def factor(self, lead: Floats, books: Floats, usual_books: Floats, to_come: Floats) -> Floats:
        """Return the factor by which the traces' remaining demand is multiplied in each period."""
        slope, ceiling, slope_beyond = (np.interp(lead, self.leads, curve) for curve in self[1:])
        beyond = np.minimum(np.maximum(books + to_come - ceiling, 0), to_come)
        change = slope * (books - usual_books) + slope_beyond * beyond
        return np.clip(1 + change / np.where(to_come > 0, to_come, np.inf), *_FACTOR_RANGE)


def fitted_pace(
    past: Bookings, periods: range, shifts: Shifts, weight: Floats, dispersion: float
) -> Pace:
    """Fit the model by forecasting each of the weighted `periods` from those `shifts` earlier."""
    from rabbi_cli.calendar.forecast.booking_curves import booking_curves

    longest = float((past.end - past.time).max(initial=1))
    leads = np.append(0, 2.0 ** np.arange(min(np.log2(longest), _MAX_LEADS)))
    first, last = (nearest_period(times) - periods.start for times in (past.start, past.end))
    times = (times - periods.start for times in (past.time, past.cancelled))
    curves = booking_curves(first, last, *times, past.quantity, leads, len(periods))
    usual, total = np.zeros(curves.shape), np.zeros(len(periods))
    for shift, share in zip(nearest_period(shifts.periods).tolist(), shifts.weights, strict=True):
        if 0 < shift < len(periods):
            usual[:, :, shift:] += share * curves[:, :, :-shift]
            total[shift:] += share
    if not (usable := total > shifts.weights.sum() / 2).any():
        return Pace(leads, 0 * leads, 0 * leads, 0 * leads)

    ceiling = np.quantile(curves.sum(axis=0), _CEILING_QUANTILE, axis=1)
    books, to_come = curves[:, :, usable]
    usual_books, expected = usual[:, :, usable] / total[usable]
    beyond = np.clip(books + expected - ceiling[:, None], 0, expected)
    terms = np.stack([books - usual_books, beyond], axis=1)
    variance = dispersion * (expected + 1) + (RELATIVE_ERROR * expected) ** 2
    weighted = terms * (weight[usable] / variance)[:, None]
    slopes = np.linalg.solve(
        weighted @ terms.transpose(0, 2, 1) + np.diag(_PRIOR_WEIGHT),
        weighted @ (to_come - expected)[:, :, None] + (_PRIOR_WEIGHT * _PRIOR)[:, None],
    )
    return Pace(leads, slopes[:, 0, 0], ceiling, slopes[:, 1, 0])

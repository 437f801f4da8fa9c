"""What the bookings so far say of the demand that is still to come.

Bookings that run ahead of the traces may mean more demand, or the same demand come earlier. And a
log of accepted bookings never passes its own capacity, however early they came. Past periods tell
how much of each holds, by a ridge regression at each lead time.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.loads import nearest_period

#: The relative error of a forecast, apart from the noise of counting.
RELATIVE_ERROR = 0.15
#: What the two slopes are taken to be without data, and one over the variance of that belief.
_PRIOR, _PRIOR_WEIGHT = np.array([0.0, -0.5]), np.array([300.0, 10.0])
#: The ceiling is the total that this share of the past periods stayed under.
_CEILING = 0.95
#: Lead times are 0 and the powers of two below this one.
_MOST_LEADS = 12
#: The demand to come is multiplied by no less and no more than these.
_LIMITS = (0.25, 2.0)


class Shifts(NamedTuple):
    """How far back each earlier time lies that a forecast is made from, and its weight."""

    periods: Floats
    weights: Floats


class Pace(NamedTuple):
    """Each is given at the lead times `leads`."""

    leads: Floats
    slope: Floats  #: what each unit more on the books than the traces had adds to the demand
    ceiling: Floats  #: of what is on the books and still to come, together
    slope_beyond: Floats  #: what each unit that the forecast has above the ceiling adds

    def factor(self, lead: Floats, books: Floats, usual_books: Floats, to_come: Floats) -> Floats:
        """What the traces' demand to come is multiplied by, in each period."""
        slope, ceiling, slope_beyond = (np.interp(lead, self.leads, own) for own in self[1:])
        beyond = np.minimum(np.maximum(books + to_come - ceiling, 0), to_come)
        change = slope * (books - usual_books) + slope_beyond * beyond
        return np.clip(1 + change / np.where(to_come > 0, to_come, np.inf), *_LIMITS)


def fitted_pace(
    past: Bookings, periods: range, shifts: Shifts, weight: Floats, dispersion: float
) -> Pace:
    """Each of the periods, with its weight, is forecast from those at the shifts before it."""
    from rabbi_cli.estimation.kernels.booking_curves import booking_curves

    longest = float((past.end - past.time).max(initial=1))
    leads = np.append(0, 2.0 ** np.arange(min(np.log2(longest), _MOST_LEADS)))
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

    ceiling = np.quantile(curves.sum(axis=0), _CEILING, axis=1)
    (books, to_come), (usual_books, expected) = (
        curves[:, :, usable],
        usual[:, :, usable] / total[usable],
    )
    beyond = np.clip(books + expected - ceiling[:, None], 0, expected)
    terms = np.stack([books - usual_books, beyond], axis=1)
    variance = dispersion * (expected + 1) + (RELATIVE_ERROR * expected) ** 2
    weighted = terms * (weight[usable] / variance)[:, None]
    slopes = np.linalg.solve(
        weighted @ terms.transpose(0, 2, 1) + np.diag(_PRIOR_WEIGHT),
        weighted @ (to_come - expected)[:, :, None] + (_PRIOR_WEIGHT * _PRIOR)[:, None],
    )
    return Pace(leads, slopes[:, 0, 0], ceiling, slopes[:, 1, 0])

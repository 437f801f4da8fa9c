"""Booking pace: how the requests so far compare with those of the traces at the same point.

If they are fewer, more, cheaper or dearer, so is the remaining demand. But requests come in bursts,
and guests book earlier in one year than in another. So a small difference is believed only in part,
and a large one in full.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.counts import CountedWeeks, Counts
from rabbi_cli.calendar.forecast.seasons import Shifts
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.tolerances import TINY

#: Requests are counted by the week of their start, from the present. These are the weeks: a
#: quarter of a year back, and over a year ahead. A later start gets the factors of the last week.
_WEEKS = np.arange(-12, 60)
#: A comparison's weights are [weeks, weeks], or one row like this if all get the same factor.
_ALL_WEEKS = np.ones((1, len(_WEEKS)))
#: Added to both sides of a ratio of counts, so that it is finite.
_PRIOR_COUNT = 0.25
#: Weights that fall with age halve the variance of a count, and the traces' own noise adds a third.
_VARIANCE_PER_COUNT = 0.65


class Change(Schema):
    """The prior of a change from the traces: it is usually small, and now and then large."""

    #: The standard deviations of the two kinds of change, and the probability of the large one.
    small: float = Field(ge=0, allow_inf_nan=False)
    large: float = Field(default=0.4, ge=0, allow_inf_nan=False)
    chance_of_large: float = Field(default=0.05, gt=0, lt=1)
    #: The standard deviation of a difference that doesn't last, however many requests show it.
    passing: float = Field(gt=0, allow_inf_nan=False)

    def believed(self, observed: Floats, variance: Floats) -> Floats:
        """Return the posterior mean of the change, given an observation with this variance."""
        noise = variance + self.passing**2
        if_small = self.small**2 + noise
        if_large = self.large**2 + noise
        prior_odds = self.chance_of_large / (1 - self.chance_of_large)
        surprise = observed**2 * (1 / if_small - 1 / if_large)
        log_odds = math.log(prior_odds) + (np.log(if_small / if_large) + surprise) / 2
        is_large = 1 / (1 + np.exp(-log_odds))
        share = is_large * self.large**2 / if_large + (1 - is_large) * self.small**2 / if_small
        return share * observed


class PaceParams(Schema):
    """What is compared with the traces, and how far each difference is believed.

    A change of demand is one in the square root of its ratio to the traces', and a change of rates
    is one in their logarithm.
    """

    #: A recent request's weight halves in this many weeks, or in one lag if that is shorter.
    half_life: float = Field(default=4, gt=0, allow_inf_nan=False)
    #: The half-life, in weeks, of the latest requests.
    short_half_life: float = Field(default=0.5, gt=0, allow_inf_nan=False)
    #: The standard deviation, in weeks, of the weights that say which weeks are near a week.
    width: float = Field(default=2.5, gt=0, allow_inf_nan=False)
    #: The demand is multiplied by at most this. A surge soon enters the traces if the lag is short,
    #: and would then count twice. The rates change by at most this factor too, either way.
    max_factor: float = Field(default=2, ge=1)
    #: A week with this many bookings was open, and one with none beside it is taken to be closed.
    open_week: float = Field(default=4, gt=0)
    #: The standard deviation of the logarithm of one request's rate.
    rate_spread: float = Field(default=0.35, ge=0, allow_inf_nan=False)

    #: The books of the weeks that are over, which don't depend on how early guests book.
    past: Change = Change(small=0.02, passing=0.06)
    #: The recent requests for all weeks, those for the nearby weeks, and the latest for all weeks.
    recent: Change = Change(small=0.06, passing=0.08)
    nearby: Change = Change(small=0.07, passing=0.1)
    latest: Change = Change(small=0, passing=0.15, chance_of_large=0.02)
    #: The rates of the recent requests for all weeks, and of those for the nearby weeks.
    rates: Change = Change(small=0.08, large=0.2, passing=0.06)
    nearby_rates: Change = Change(small=0.1, large=0.2, passing=0.05)


class Pace(NamedTuple):
    """The factors for the traces' remaining demand and for its rates, by the time of a start."""

    starts: Floats
    demand_factors: Floats
    rate_factors: Floats
    growth: float  #: the factor that the weeks that are over show by themselves

    def demand_factor(self, starts: Floats) -> Floats:
        """Return the factor for the demand that starts at each of these times."""
        return np.interp(starts, self.starts, self.demand_factors)

    def rate_factor(self, starts: Floats) -> Floats:
        """Return the factor for the rates of the requests that start at each of these times."""
        return np.interp(starts, self.starts, self.rate_factors)


class _Comparison(NamedTuple):
    """Counts [weeks] of one kind, and how they are weighted and believed."""

    weights: Floats
    seen: Floats
    usually_seen: Floats
    change: Change


class PaceLearner:
    """Learns the pace, for a calendar whose weeks and lag have these numbers of periods."""

    def __init__(self, week: float, lag: float, params: PaceParams) -> None:
        self._lag = lag
        self._params = params
        self._weeks = CountedWeeks(
            length=week,
            first=int(_WEEKS[0]),
            number=len(_WEEKS),
            half_life=min(params.half_life * week, lag),
            short_half_life=params.short_half_life * week,
        )
        self._nearby = np.exp(-0.5 * ((_WEEKS[:, None] - _WEEKS) / params.width) ** 2)
        is_over = _WEEKS < 0
        weeks_since_end = -_WEEKS[is_over] - 1
        self._past = np.zeros_like(_ALL_WEEKS)
        self._past[0, is_over] = 0.5 ** (weeks_since_end * week / self._weeks.half_life)

    @property
    def reach(self) -> float:
        """How long before a time the starts lie that are counted at that time."""
        return -self._weeks.first * self._weeks.length

    def pace(
        self, known: Bookings, group_size: Floats, now: float, shifts: Shifts, log_began: float
    ) -> Pace:
        """Compare the `known` requests with those that were known each of the `shifts` earlier."""
        from rabbi_cli.calendar.forecast.kernels import counts_by_week

        earlier = now - shifts.periods
        counts = counts_by_week(known, group_size, np.append(now, earlier), self._weeks)
        present = Counts(*(column[0] for column in counts))
        past = Counts(*(column[1:] for column in counts))

        # The log may have begun within the first week that has a start, so that is left out too.
        follows_a_start = past.final.cumsum(axis=1) > past.final
        has_recent_requests = earlier - self._weeks.half_life >= log_began
        is_closed = _is_closed(present, past, self._params.open_week)
        is_comparable = follows_a_start & has_recent_requests[:, None] & ~is_closed

        weights = np.where(is_comparable, shifts.weights[:, None], 0)
        total_weight = weights.sum(axis=0)
        own = Counts(*(np.where(total_weight > 0, column, 0) for column in present))
        usual = _summed(past, weights / np.maximum(total_weight, TINY))
        # The neighbouring weeks have the rates of another part of the season.
        traces = _summed(past, is_comparable & shifts.is_trace(self._lag)[:, None])

        # The variance-to-mean ratio of the counts. One more request makes it 1 if there are none.
        dispersion = (own.book_units.sum() + 1) / (own.books.sum() + 1)
        growth, demand_factors = self._demand_factors(own, usual, dispersion)
        return Pace(
            starts=now + self._weeks.length * (_WEEKS + 0.5),
            demand_factors=np.minimum(demand_factors, self._params.max_factor),
            rate_factors=self._rate_factors(own, traces, dispersion),
            growth=growth,
        )

    def _demand_factors(
        self, own: Counts, usual: Counts, dispersion: float
    ) -> tuple[float, Floats]:
        """Return the growth of the weeks that are over, and each week's factor for its demand.

        There are four comparisons, and each explains what those before it have left.
        """
        params = self._params
        usual_final = np.maximum(self._nearby @ usual.final, TINY)
        booked_share = np.minimum(self._nearby @ usual.books / usual_final, 1)

        weeks_over = _Comparison(self._past, own.books, usual.books, params.past)
        factors = _corrected(np.ones(len(_WEEKS)), weeks_over, booked_share, dispersion)
        # So far, every week has the same factor.
        growth = float(factors[0])
        for comparison in (
            _Comparison(_ALL_WEEKS, own.recent, usual.recent, params.recent),
            _Comparison(self._nearby, own.recent, usual.recent, params.nearby),
            _Comparison(_ALL_WEEKS, own.latest, usual.latest, params.latest),
        ):
            factors = _corrected(factors, comparison, booked_share, dispersion)
        return growth, factors

    def _rate_factors(self, own: Counts, traces: Counts, dispersion: float) -> Floats:
        """Compare the mean logarithm of the rates, for all the weeks and then for the nearby."""
        params = self._params
        own_level = own.log_rates / np.maximum(own.recent, TINY)
        trace_level = traces.log_rates / np.maximum(traces.recent, TINY)
        # The difference of the two levels is as good as a mean of this many values.
        values = own.recent * traces.recent / np.maximum(own.recent + traces.recent, TINY)
        variance_of_one = _VARIANCE_PER_COUNT * dispersion * params.rate_spread**2

        log_factors = np.zeros(len(_WEEKS))
        for weights, change in ((_ALL_WEEKS, params.rates), (self._nearby, params.nearby_rates)):
            unexplained = own_level - trace_level - log_factors
            evidence = np.maximum(weights @ values, TINY)
            observed = weights @ (values * unexplained) / evidence
            log_factors = log_factors + change.believed(observed, variance_of_one / evidence)
        return np.exp(log_factors).clip(1 / params.max_factor, params.max_factor)


def _corrected(
    factors: Floats, comparison: _Comparison, booked_share: Floats, dispersion: float
) -> Floats:
    """Return each week's factor, corrected for the requests that the factors don't explain."""
    weights, seen, usually_seen, change = comparison
    expected = factors * usually_seen
    ratio = (weights @ seen + _PRIOR_COUNT) / (weights @ expected + _PRIOR_COUNT)
    # The square root of a ratio of counts near m has 1 / (4m) of the variance per count. Here m is
    # half of the two counts together.
    both = np.maximum(weights @ (seen + expected), TINY)
    variance = _VARIANCE_PER_COUNT * dispersion / (2 * both)
    correction = (1 + change.believed(np.sqrt(ratio) - 1, variance)) ** 2

    # A rush long ahead is mostly guests who book earlier. And it costs more to save stock for
    # demand that doesn't come than to serve the first comers. So a rise counts only for the share
    # of the demand that has usually booked by now.
    share = weights @ (booked_share * (seen + expected)) / both
    damped_rise = 1 + share * (correction - 1)
    return factors * np.where(correction > 1, damped_rise, correction)


def _is_closed(present: Counts, past: Counts, open_week: float) -> Bools:
    """[shifts, weeks] where one of the two weeks was closed, which says nothing of the others."""
    is_open = present.books >= open_week
    was_closed = (past.final == 0) & is_open
    # If no later week is open either, the demand has stopped.
    reopens = np.logical_or.accumulate(is_open[::-1])[::-1]
    is_closed = (present.books == 0) & reopens & (past.books >= open_week)
    return was_closed | is_closed


def _summed(counts: Counts, weights: Floats | Bools) -> Counts:
    """Return the weighted sum of the counts [shifts, weeks] over the shifts."""
    return Counts(*((column * weights).sum(axis=0) for column in counts))

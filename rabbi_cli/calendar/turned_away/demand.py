"""A Poisson model of the requests, which is fitted to the times at which they could be accepted.

    expected bookings like a candidate = demand × acceptance

Demand is a product of factors, for the start date and for the kind of request. Acceptance falls as
the candidate's dates fill. Each factor in turn is set to the bookings that were seen, divided by
those that the other factors expect. This is iterative proportional fitting.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.turned_away.candidates import Candidates
from rabbi_cli.calendar.turned_away.fullness import Fullness, Replay
from rabbi_cli.calendar.turned_away.kinds import paired
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.calendar.turned_away.smoothing import smoothed, sums_around
from rabbi_cli.support.arrays import Floats, Ints, sums_by
from rabbi_cli.support.tolerances import NEGLIGIBLE, TINY

#: Fullness is counted in percent, up to a limit.
_FULL_PERCENT = 100
_MAX_PERCENT = 200


class Demand(NamedTuple):
    """For each candidate, the expected number of requests like it that met each fate."""

    accepted: Floats
    found_no_room: Floats


def fit_demand(candidates: Candidates, replay: Replay, params: TurnedAwayParams) -> Demand:
    """Fit the model to the bookings, and return what it says of the candidates."""
    # A party decides as one, so its rows share the weight of one booking.
    seen = 1 / candidates.kinds.party_size
    share_of_party = seen[candidates.source]
    factors = _demand_factors(candidates, params)
    by_gross = _Acceptance(replay, attrgetter("gross"), params)
    by_net = _Acceptance(replay, attrgetter("net"), params)

    # The fit starts with the parties that were seen, spread evenly over the candidates.
    parties = share_of_party * seen.sum() / share_of_party.sum()
    for _ in range(params.rounds):
        by_gross.refit(seen, parties * by_net.values)
        by_net.refit(seen, parties * by_gross.values)
        acceptance = by_gross.values * by_net.values
        for factor in factors:
            parties *= factor.refit(seen, parties * acceptance)

    requests = parties / share_of_party
    # Only an overbooking seller stops by the net fullness, and its dates never reopen.
    never_reopened = by_net.values < 1
    discount = _unseen_discount(candidates, parties, acceptance, params)
    share_without_room = (1 - acceptance) * np.where(never_reopened, discount, 1)
    found_no_room = requests * share_without_room
    return Demand(requests * acceptance, np.where(replay.candidates.sold_out, found_no_room, 0))


def _unseen_discount(
    candidates: Candidates, demand: Floats, acceptance: Floats, params: TurnedAwayParams
) -> Floats:
    """Return a factor that lowers the demand of a kind that its season gave no chance to show."""
    kind = paired(candidates.kinds.lead, candidates.kinds.length)[candidates.source]
    week = candidates.week
    accepted = sums_around(kind, week, demand * acceptance, params.seen_width_weeks)
    requested = sums_around(kind, week, demand, params.seen_width_weeks)
    return np.interp(accepted / requested, [0, params.seen_share], [params.unseen_factor, 1])


class _Factor:
    """A table of multipliers, of which one applies to each booking and to each candidate.

    With a `width`, neighbours in the table's last axis share their evidence.
    """

    def __init__(
        self,
        of_bookings: tuple[Ints, Ints],
        of_candidates: tuple[Ints, Ints],
        prior: float,
        width: float | None = None,
    ) -> None:
        last_cell = np.maximum(np.max(of_bookings, axis=1), np.max(of_candidates, axis=1))
        self._shape = tuple(last_cell + 1)
        self._of_bookings = np.ravel_multi_index(of_bookings, self._shape)
        self._of_candidates = np.ravel_multi_index(of_candidates, self._shape)
        self._prior = prior
        self._width = width
        self._values = np.ones(np.prod(self._shape))

    def refit(self, seen: Floats, expected: Floats) -> Floats:
        """Fit the table again, and return the ratio by which each candidate's factor changed."""
        size = len(self._values)
        seen_by_cell = sums_by(self._of_bookings, seen, size)
        without_factor = sums_by(self._of_candidates, expected, size) / self._values
        values = self._with_prior(seen_by_cell) / self._with_prior(without_factor)
        change = values / self._values
        self._values = values
        return change[self._of_candidates]

    def _with_prior(self, counts: Floats) -> Floats:
        if self._width is not None:
            counts = smoothed(counts.reshape(self._shape), self._width).ravel()
        return counts + self._prior


def _demand_factors(candidates: Candidates, params: TurnedAwayParams) -> list[_Factor]:
    kinds = candidates.kinds
    source = candidates.source
    booking_week = candidates.booking_week
    candidate_week = candidates.week
    everyone = np.zeros_like(booking_week)
    is_group = (kinds.party_size >= params.group_size).astype(np.int64)

    def by_week(kind: Ints, prior: float, width: float) -> _Factor:
        return _Factor((kind, booking_week), (kind[source], candidate_week), prior, width)

    def all_year(first: Ints, second: Ints) -> _Factor:
        return _Factor((first, second), (first[source], second[source]), params.shape_prior)

    season = by_week(everyone, params.season_prior, params.season_width_weeks)
    shapes = [
        all_year(kinds.lead, kinds.length),
        all_year(kinds.weekday, kinds.length),
        all_year(kinds.weekday, kinds.lead),
        all_year(is_group, kinds.lead),
    ]
    mixed = [kinds.lead, kinds.length, is_group]
    # A kind in which the bookings don't differ needs no factor.
    if kinds.quantity.any():
        shapes.append(all_year(kinds.quantity, kinds.lead))
    if kinds.hour.any():
        shapes.append(all_year(kinds.hour, kinds.weekday))
    if np.ptp(kinds.pool):
        shapes.append(all_year(kinds.pool, kinds.lead))
        mixed.append(kinds.pool)
    date = _Factor(
        (everyone, candidates.booking_day),
        (everyone[source], candidates.day),
        params.date_prior,
        params.date_width_days,
    )
    mixes = [by_week(kind, params.mix_prior, params.mix_width_weeks) for kind in mixed]
    return [season, *shapes, date, *mixes]


class _Acceptance:
    """The share of requests that was accepted, as a falling function of one kind of fullness."""

    def __init__(
        self, replay: Replay, fullness_of: Callable[[Fullness], Floats], params: TurnedAwayParams
    ) -> None:
        self._params = params
        self._of_bookings = self._percents(replay.bookings, fullness_of(replay.bookings))
        self._of_candidates = self._percents(replay.candidates, fullness_of(replay.candidates))
        #: For each candidate.
        self.values: Floats = np.ones(len(self._of_candidates))

    def refit(self, seen: Floats, expected: Floats) -> None:
        """Fit the function again, given the bookings that would be expected without it."""
        from scipy.optimize import isotonic_regression

        # Percent 0 has the requests that were surely accepted.
        seen_by_percent = sums_by(self._of_bookings, seen, _MAX_PERCENT + 1)[1:]
        expected_by_percent = sums_by(self._of_candidates, expected, _MAX_PERCENT + 1)[1:]
        # A percent of which nothing is known has next to no weight, and follows the one before it.
        prior = np.where(seen_by_percent > 0, self._params.acceptance_prior, TINY)
        weights = expected_by_percent + prior
        shares = (seen_by_percent + prior) / weights
        falling = isotonic_regression(shares, weights=weights, increasing=False).x
        by_percent = np.where(falling < self._params.stopped_share, falling, 1)
        self.values = np.append(1, by_percent)[self._of_candidates]

    def _percents(self, requests: Fullness, fullness: Floats) -> Ints:
        """Round fullness up to a percent, or return 0 where sales can't have stopped."""
        percents = np.ceil(_FULL_PERCENT * fullness * (1 - NEGLIGIBLE))
        was_almost_full = requests.sold_out & (fullness > self._params.first_stop)
        may_have_stopped = was_almost_full | (percents > _FULL_PERCENT)
        return np.where(may_have_stopped, np.minimum(percents, _MAX_PERCENT), 0).astype(np.int64)

"""Draw the requests that some sales turned away."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.turned_away.candidates import candidates_for
from rabbi_cli.calendar.turned_away.demand import fit_demand
from rabbi_cli.calendar.turned_away.fullness import Nights, Sales, replay_sales
from rabbi_cli.calendar.turned_away.kinds import means_by
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.calendar.turned_away.rates import RateLevel
from rabbi_cli.calendar.turned_away.selection import too_cheap
from rabbi_cli.support.arrays import Bools, Floats, Ints


class Drawn(NamedTuple):
    """Turned-away requests, each of which is a changed copy of a booking."""

    requests: Bookings
    source: Ints  #: which booking it is a copy of
    fullest: Floats  #: a time of its stay at which its pool was fullest

    @classmethod
    def none(cls) -> "Drawn":
        """Return no requests."""
        return cls(Bookings.empty(), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def joined(cls, parts: "list[Drawn]") -> "Drawn":
        """Return the requests of all the parts, in order."""
        return cls(
            Bookings.joined([part.requests for part in parts]),
            np.concatenate([part.source for part in parts]),
            np.concatenate([part.fullest for part in parts]),
        )

    def take(self, rows: Bools | Ints) -> "Drawn":
        """Return some of the requests."""
        return Drawn(self.requests.take(rows), self.source[rows], self.fullest[rows])

    def shifted(self, seconds: float) -> "Drawn":
        """Return the requests as if they had been made this much later."""
        return Drawn(self.requests.shifted(seconds), self.source, self.fullest + seconds)

    def cut_to(self, nights: dict[int, Nights]) -> "Drawn":
        """Cut each stay to the dates around its fullest one that came near selling out.

        Its reward falls in proportion. A stay without such a date is dropped.
        """
        requests = self.requests
        start = requests.start.copy()
        end = requests.end.copy()
        for pool in np.unique(requests.pool).tolist():
            rows = requests.pool == pool
            first, stop = nights[pool].near_around(self.fullest[rows])
            start[rows] = np.maximum(start[rows], first)
            end[rows] = np.minimum(end[rows], stop)
        return self._with_stays(start, end)

    def cut_at(self, stop: float) -> "Drawn":
        """Cut each stay so that it ends by a time."""
        return self._with_stays(self.requests.start, np.minimum(self.requests.end, stop))

    def _with_stays(self, start: Floats, end: Floats) -> "Drawn":
        cut = self.requests.cut_to(start, end)
        return self._replace(requests=cut).take(end > start)


class Estimate(NamedTuple):
    """The turned-away requests of a range of dates."""

    drawn: Drawn
    #: The pools that get none, because their bookings are far above the capacity.
    overfull: list[int]
    #: Whether some of the requests are assumed to have been refused for their rates.
    has_cheap: bool = False


def estimate(sales: Sales, first: float, stop: float, params: TurnedAwayParams) -> Estimate:
    """Estimate the turned-away requests that start at `first` or later, and end by `stop`."""
    bookings = sales.bookings
    is_in_range = bookings.start >= first
    if not is_in_range.any():
        return Estimate(Drawn.none(), [])
    candidates = candidates_for(bookings, stop, params)
    replay = replay_sales(sales, candidates, params)
    overfull = _overfull_pools(bookings.pool[is_in_range], replay.bookings.net[is_in_range], params)
    is_wanted = (candidates.requests.end > first) & ~np.isin(candidates.requests.pool, overfull)
    if not replay.candidates.sold_out[is_wanted].any():
        return Estimate(Drawn.none(), overfull)

    demand = fit_demand(candidates, replay, params)
    rates = RateLevel(bookings, candidates.kinds, candidates.weeks, params)
    cheap = too_cheap(bookings, candidates, replay, demand, rates, params)
    expected = demand.found_no_room + cheap
    rows = _systematic_sample(candidates.requests, np.where(is_wanted, expected, 0))
    source = candidates.source[rows]
    requests = candidates.requests.take(rows)
    reward = requests.reward * rates.ratio(bookings.take(source), requests)
    drawn = Drawn(requests._replace(reward=reward), source, replay.candidates.fullest[rows])
    drawn = drawn.cut_to(replay.nights)
    has_cheap = bool(cheap[is_wanted].sum() >= 1)
    return Estimate(drawn.take(drawn.requests.start >= first), overfull, has_cheap)


def _overfull_pools(pool: Ints, fullness: Floats, params: TurnedAwayParams) -> list[int]:
    share_far_above = means_by(pool, (fullness > params.overfull).astype(float))
    pools: list[int] = np.unique(pool[share_far_above > params.overfull_share]).tolist()
    return pools


def _systematic_sample(requests: Bookings, expected: Floats) -> Ints:
    """Repeat each index about as often as is expected.

    The requests are put in order, and one is taken whenever the running sum passes another half.
    So the total of each pool and date is right to within one, and nothing is random.
    """
    rows = np.flatnonzero(expected)
    likely = requests.take(rows)
    # The pools are put in order of appearance. Their own order may depend on a played booking.
    pools, first_rows = np.unique(likely.pool, return_index=True)
    pool_order = first_rows[pools.searchsorted(likely.pool)]
    rows = rows[np.lexsort((likely.end, likely.start, likely.uncancelled, pool_order))]
    counts = np.diff(np.rint(expected[rows].cumsum()), prepend=0)
    return np.repeat(rows, counts.astype(np.int64))

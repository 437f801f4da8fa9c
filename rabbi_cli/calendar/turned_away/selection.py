"""The cheap requests that a seller refused in order to keep room for dearer ones.

Such a seller fills its dates late, so few requests ever find no room, and no time shows the demand
unrestricted. The log shows only that the seller chose, and in which seasons. How many requests it
refused is therefore an assumption: enough that a policy learns to choose in those seasons too.
"""

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.turned_away.candidates import Candidates
from rabbi_cli.calendar.turned_away.demand import Demand
from rabbi_cli.calendar.turned_away.fullness import Replay
from rabbi_cli.calendar.turned_away.kinds import means_by, paired
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.calendar.turned_away.rates import RateLevel, log_rates
from rabbi_cli.calendar.turned_away.smoothing import sums_around
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE, TINY

#: What the week, lead time and length explain is taken out in turn, this many times.
_ROUNDS = 4
_WEEKS_PER_MONTH = 4
#: A fullness above this comes from a capacity of about 0, and says nothing about the rates.
_MAX_FULLNESS = 2


def too_cheap(
    bookings: Bookings,
    candidates: Candidates,
    replay: Replay,
    demand: Demand,
    rates: RateLevel,
    params: TurnedAwayParams,
) -> Floats:
    """Return, for each candidate, the expected number like it that were refused for their rate."""
    booking_week = candidates.booking_week
    ones = np.ones(bookings.size)
    is_busy = _busyness(bookings.pool, booking_week, ones, replay.bookings.sold_out, params) > 0
    correlation = _rate_correlation(bookings, candidates, replay, is_busy)
    evidence = np.interp(correlation, [params.min_correlation, params.sure_correlation], [0, 1])
    if not evidence:
        return np.zeros(candidates.requests.size)

    requests = candidates.requests
    week = candidates.week
    busyness = _busyness(requests.pool, week, demand.accepted, replay.candidates.sold_out, params)
    is_cheap = rates.relative <= np.quantile(rates.relative, params.cheap_quantile)
    cheap = np.where(is_cheap[candidates.source], demand.accepted, 0)

    def use_in_season(counts: Floats) -> Floats:
        use = counts * requests.quantity * (requests.end - requests.start)
        return sums_around(requests.pool, week, use, params.busy_width_weeks)

    # The requests that found no room count towards the least that the season turned away. The rest
    # is shared among its cheap candidates.
    least = evidence * busyness * params.cheap_per_booking * use_in_season(demand.accepted)
    missing = np.maximum(least - use_in_season(demand.found_no_room), 0)
    return cheap * missing / (use_in_season(cheap) + TINY)


def _busyness(
    pool: Ints, week: Ints, counts: Floats, sold_out: Bools, params: TurnedAwayParams
) -> Floats:
    """Say from 0 to 1 how often the dates of each request's pool and season sold out."""
    on_sold_out_dates = sums_around(pool, week, counts * sold_out, params.busy_width_weeks)
    on_all_dates = sums_around(pool, week, counts, params.busy_width_weeks)
    share = on_sold_out_dates / (on_all_dates + TINY)
    return np.interp(share, [params.min_sold_out_share, params.busy_sold_out_share], [0, 1])


def _rate_correlation(
    bookings: Bookings, candidates: Candidates, replay: Replay, is_busy: Bools
) -> float:
    """Return how the rates of similar bookings go with the fullness, less a standard error."""
    kinds = candidates.kinds
    rows = np.flatnonzero(is_busy & (kinds.party_size == 1))
    if not len(rows):
        return 0.0
    week = candidates.booking_week[rows]
    controls = [
        paired(kinds.pool[rows], candidates.booking_day[rows]),
        paired(kinds.lead[rows], week // _WEEKS_PER_MONTH),
        paired(kinds.length[rows], kinds.quantity[rows]),
        paired(kinds.weekday[rows], kinds.hour[rows]),
    ]
    rate = _residuals(log_rates(bookings)[rows], controls)
    fullness = _residuals(np.minimum(replay.bookings.gross[rows], _MAX_FULLNESS), controls)
    spreads = rate.std() * fullness.std()
    if spreads < NEGLIGIBLE or not np.ptp(bookings.reward):
        return 0.0
    standard_error = 1 / np.sqrt(len(rows))
    return float(np.mean(rate * fullness) / spreads - standard_error)


def _residuals(values: Floats, controls: list[Ints]) -> Floats:
    for _ in range(_ROUNDS):
        for kind in controls:
            values = values - means_by(kind, values)
    return values

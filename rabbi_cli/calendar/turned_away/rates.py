"""The level of a log's rates by date, and each booking's rate against that level."""

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.turned_away.candidates import DAYS_PER_WEEK, Weeks
from rabbi_cli.calendar.turned_away.kinds import Kinds, means_by
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.calendar.turned_away.smoothing import smoothed
from rabbi_cli.support.arrays import Floats, Ints, sums_by

#: The level and the effects of the pools and lead times are fitted in turn, this many times.
_ROUNDS = 3


def log_rates(bookings: Bookings) -> Floats:
    """Return the logarithm of each booking's rate. The rate itself could round to 0."""
    return np.log(bookings.reward) - np.log(bookings.use)


class RateLevel:
    """The mean logarithm of the rates by date, net of the mix of pools and lead times."""

    def __init__(
        self, bookings: Bookings, kinds: Kinds, weeks: Weeks, params: TurnedAwayParams
    ) -> None:
        self._weeks = weeks
        self._days = DAYS_PER_WEEK * len(weeks)
        self._params = params
        day = self._middle_day(bookings)
        log_rate = log_rates(bookings)
        self._level: Floats = np.zeros(self._days)
        for _ in range(_ROUNDS):
            residual = log_rate - self._level[day]
            residual -= means_by(kinds.pool, residual)
            residual -= means_by(kinds.lead, residual)
            self._level = self._smooth_level(day, residual + self._level[day])
        of_pool = log_rate - self._level[day]
        #: Each booking's log rate, less the mean of its pool and dates.
        self.relative: Floats = of_pool - means_by(kinds.pool, of_pool)

    def ratio(self, originals: Bookings, copies: Bookings) -> Floats:
        """Return the level at each copy's dates over that at its original's."""
        there = self._level[self._middle_day(copies)]
        here = self._level[self._middle_day(originals)]
        return np.exp(there - here)

    def _middle_day(self, bookings: Bookings) -> Ints:
        # The last second is left out, so that a single night counts for its own date.
        middle = (bookings.start + bookings.end - 1) / 2
        return self._weeks.day_of(np.maximum(middle, bookings.start))

    def _smooth_level(self, day: Ints, values: Floats) -> Floats:
        params = self._params
        season_width = DAYS_PER_WEEK * params.season_width_weeks
        season = self._local_mean(day, values, season_width, params.rate_season_prior)
        rest = values - season[day]
        return season + self._local_mean(day, rest, params.rate_width_days, params.rate_date_prior)

    def _local_mean(self, day: Ints, values: Floats, width: float, prior: float) -> Floats:
        sums = smoothed(sums_by(day, values, self._days), width)
        counts = smoothed(sums_by(day, np.ones(len(day)), self._days), width)
        return sums / (counts + prior)

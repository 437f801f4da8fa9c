"""How dates and times map to episodes and periods."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import A_MONDAY, DAY, EPOCH, MINUTE, WEEK, YEAR
from rabbi_cli.support.arrays import Floats, Ints

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class EpisodeCalendar:
    """Episodes of equal length, one after the other. Lengths and times are in seconds."""

    origin: int  #: when episode 0 starts
    episode: int
    period: int
    #: How many periods before an episode its requests may arrive: a year with --start, else 0.
    lead_periods: int

    @classmethod
    def of(cls, flags: ImportFlags, first: float) -> "EpisodeCalendar":
        """Return the calendar whose episode 0 contains `first`. Whole weeks start on a Monday."""
        episode = seconds(flags.episode or "")
        period = seconds(flags.period)
        if episode % WEEK == 0:
            since_monday = (first - A_MONDAY) % WEEK
            midnight = int(first - since_monday)
        else:
            midnight = int(first - first % DAY)
        # An episode that is shorter than a day may start after that midnight.
        earlier_episodes = int((first - midnight) // episode)
        lead_periods = math.ceil(YEAR / period) if flags.start else 0
        return cls(midnight + earlier_episodes * episode, episode, period, lead_periods)

    @classmethod
    def from_label(cls, flags: ImportFlags, label: str) -> "EpisodeCalendar":
        """Return the calendar whose episode 0 has this label."""
        first = time_of(label)
        return replace(cls.of(flags, first), origin=first)

    @property
    def length(self) -> int:
        """The number of periods in an episode."""
        return self.episode // self.period

    @property
    def horizon(self) -> int:
        """The number of periods in which an episode's requests may arrive."""
        return self.lead_periods + self.length

    def default_lag(self) -> int:
        """Return the episodes in a year for advance bookings, in a week for days, or else 1."""
        if self.lead_periods:
            return math.ceil(YEAR / self.episode)
        if self.episode == DAY:
            return WEEK // DAY
        return 1

    def periods(self, clock: Floats) -> Ints:
        """Return the number of whole periods from the origin to each time."""
        return np.floor((clock - self.origin) / self.period).astype(np.int64)

    def label(self, episode: int) -> str:
        """Return an episode's start, with just enough precision to tell it from the next."""
        start = self.origin + episode * self.episode
        if self.episode % DAY == 0:
            return str(np.datetime64(start // DAY, "D"))
        if self.episode % MINUTE == 0:
            return str(np.datetime64(start // MINUTE, "m"))
        return str(np.datetime64(start, "s"))

    def episode_of(self, label: str) -> int | None:
        """Return the episode that starts at this time, or None if none does."""
        try:
            episode, rest = divmod(time_of(label) - self.origin, self.episode)
        except ValueError:
            return None
        return None if rest else episode

    def period_name(self, offset: int) -> str:
        """Return what a period of an episode is called in the names of resources."""
        if self.episode == WEEK and self.period == DAY:
            return _WEEKDAYS[offset]
        return f"period {offset}"


def time_of(label: str) -> int:
    """Return the seconds since 1970 of an episode's label. Raises ValueError for other text."""
    time = datetime.fromisoformat(label).replace(tzinfo=None)
    return int((time - EPOCH).total_seconds())

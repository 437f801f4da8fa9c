"""How dates and times map to episodes and periods."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import A_MONDAY, DAY, EPOCH, WEEK, YEAR
from rabbi_cli.support.arrays import Floats, Ints

_SECONDS_IN = {"D": DAY, "m": 60, "s": 1}


@dataclass(frozen=True)
class EpisodeCalendar:
    """Lengths and times are in seconds. Episode 0 starts at `origin`."""

    origin: int
    episode: int
    period: int
    #: How many periods before an episode its requests may arrive: a year with --start, else 0.
    lead_periods: int

    @classmethod
    def of(cls, flags: ImportFlags, first: float) -> "EpisodeCalendar":
        """Return the calendar whose episode 0 contains `first`. Whole weeks start on a Monday."""
        episode, period = seconds(flags.episode or ""), seconds(flags.period)
        grid, anchor = (WEEK, A_MONDAY) if episode % WEEK == 0 else (DAY, 0)
        origin = int(first - (first - anchor) % grid)
        origin += int((first - origin) // episode * episode)
        return cls(origin, episode, period, math.ceil(YEAR / period) if flags.start else 0)

    @classmethod
    def from_label(cls, flags: ImportFlags, label: str) -> "EpisodeCalendar":
        """Return the calendar whose episode 0 has this label."""
        first = time_of(label)
        calendar = cls.of(flags, first)
        return cls(first, calendar.episode, calendar.period, calendar.lead_periods)

    @property
    def length(self) -> int:
        """The number of periods in an episode."""
        return self.episode // self.period

    @property
    def horizon(self) -> int:
        return self.lead_periods + self.length

    def default_lag(self) -> int:
        if self.lead_periods:
            return math.ceil(YEAR / self.episode)
        return 7 if self.episode == DAY else 1

    def periods(self, clock: Floats) -> Ints:
        """Return the number of whole periods from the origin to each time."""
        return np.floor((clock - self.origin) / self.period).astype(np.int64)

    def label(self, episode: int) -> str:
        return _time_label(self.origin + episode * self.episode, self.episode)

    def episode_of(self, label: str) -> int | None:
        try:
            episode, rest = divmod(time_of(label) - self.origin, self.episode)
        except ValueError:
            return None
        return None if rest else episode

    def period_name(self, offset: int) -> str:
        if (self.episode, self.period) == (WEEK, DAY):
            return ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[offset]
        return f"period {offset}"


def time_of(label: str) -> int:
    return int((datetime.fromisoformat(label).replace(tzinfo=None) - EPOCH).total_seconds())


def _time_label(time: int, step: int) -> str:
    """Format a time with just enough precision to distinguish steps of this length."""
    unit: Any = "D" if step % DAY == 0 else "m" if step % 60 == 0 else "s"
    return str(np.datetime64(time // _SECONDS_IN[unit], unit))

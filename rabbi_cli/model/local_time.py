"""The local time on a calendar, which sets the dates and weeks that results are reported by."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.calendar import Calendar
from rabbi_cli.readers.times import Times
from rabbi_cli.support.arrays import Floats


@dataclass(frozen=True)
class LocalTime:
    """Converts between local time and a calendar's periods, which ignore daylight saving time.

    A log doesn't name its zone. So a time is given the UTC offset of the nearest one in the log.
    """

    calendar: Calendar
    #: The UTC offsets in order of time, and the local times at which one gives way to the next.
    offsets: Floats
    changes: Floats

    @classmethod
    def of(cls, calendar: Calendar, columns: list[Times]) -> "LocalTime":
        clock, offset = np.concatenate(columns, axis=1)
        known = np.flatnonzero(~np.isnan(offset))
        known = known[np.argsort(clock[known])]
        if not len(known):
            return cls(calendar, np.array([np.nan]), np.zeros(0))
        clock, offset = clock[known], offset[known]
        before = np.flatnonzero(np.diff(offset))
        changes = (clock[before] + clock[before + 1]) / 2
        return cls(calendar, np.append(offset[before], offset[-1]), changes)

    def periods(self, clock: Floats) -> Floats:
        """Convert local starts or ends to periods. Nights are counted on the local clock."""
        if self.calendar.nightly:
            return self.calendar.periods_on_clock(clock)
        return self.calendar.periods(Times(clock, self.offsets_at(clock)))

    def clock(self, periods: Floats) -> Floats:
        """Convert starts or ends in periods to local times."""
        uniform = self.calendar.clock(periods)
        if self.calendar.nightly:
            return uniform
        return uniform + np.nan_to_num(self.offsets_at(uniform) - self.calendar.utc_offset)

    def offsets_at(self, clock: Floats) -> Floats:
        return self.offsets[np.searchsorted(self.changes, clock)]

"""One timeline on which all requests share the stock. Its times are counted in periods."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.readers.times import A_MONDAY, DAY, HOUR, WEEK, Times
from rabbi_cli.support.arrays import Floats

#: The name of the only pool when a calendar's requests don't name any.
ONLY_POOL = "stock"


class Moment(NamedTuple):
    """One local time, which may be infinite."""

    clock: float  #: seconds since 1970
    offset: float = math.nan  #: seconds ahead of UTC, or NaN if unknown


class CapacityChange(NamedTuple):
    """Units that a pool gains from `start` until just before `end`. A closure's are negative."""

    start: Moment
    end: Moment
    units: float
    pool: str | None  #: None stands for every pool


@dataclass(frozen=True)
class Calendar:
    """A timeline with a uniform clock. If a log's times have UTC offsets, it uses the first one."""

    period: int  #: in seconds
    #: Whether the requests name their pools.
    pooled: bool = False
    #: A request for the first pool of a pair may be upgraded to the second.
    upgrades: tuple[tuple[str, str], ...] = ()
    #: The cost per unit and period above a capacity. None if overbooking isn't allowed.
    overbooking_cost: float | None = None
    #: They add up. On a calendar of nights, their times are midnights without a UTC offset.
    capacity_changes: tuple[CapacityChange, ...] = ()
    origin: float = 0.0  #: the start of period 0, in seconds since 1970
    utc_offset: float = math.nan  #: of the uniform clock, in seconds; NaN if the log has none

    @property
    def nightly(self) -> bool:
        """Whether a booking occupies whole nights instead of its exact interval."""
        return self.period == DAY

    @property
    def unit(self) -> str:
        """The unit in which the lengths of bookings are displayed."""
        return "night" if self.nightly else "hour"

    @property
    def units_per_period(self) -> float:
        """The nights or hours in a period."""
        return 1.0 if self.nightly else self.period / HOUR

    @property
    def highest_price(self) -> float:
        """The maximum bid price: a unit is never worth more than the cost of overbooking it."""
        return math.inf if self.overbooking_cost is None else self.overbooking_cost

    def first_for_sale(self, now: float) -> float:
        """Tonight is still for sale as a whole, but any other period only from now on."""
        return math.floor(now) if self.nightly else now

    def pools_for(self, pool: str) -> list[str]:
        """The pool that a request asks for, and then its upgrades."""
        return [pool, *(better for asked, better in self.upgrades if asked == pool)]

    def periods(self, times: Times) -> Floats:
        """Convert times to periods. A time without a UTC offset is read on the uniform clock."""
        ahead = np.nan_to_num(times.offset - self.utc_offset)
        return self.periods_on_clock(times.clock - ahead)

    def period_at(self, clock: float, offset: float) -> float:
        """`periods` for a single time, without the overhead of arrays."""
        ahead = offset - self.utc_offset
        if not math.isnan(ahead):
            clock -= ahead
        return (clock - self.origin) / self.period

    def periods_on_clock(self, clock: Floats) -> Floats:
        """Convert seconds on the uniform clock to periods."""
        return (clock - self.origin) / self.period

    def interval(self, start: Times, end: Times) -> tuple[Floats, Floats]:
        """The interval that each booking occupies, in periods.

        A nightly booking occupies the nights between its two dates, and at least one night.
        """
        if not self.nightly:
            return self.periods(start), self.periods(end)
        arrival = np.floor(self.periods_on_clock(start.clock))
        departure = np.floor(self.periods_on_clock(end.clock))
        return arrival, np.maximum(departure, arrival + 1)

    def cancellations(self, cancelled: Times, made: Floats) -> Floats:
        """When each booking was cancelled, in periods: not before it was `made`, or infinity."""
        periods = self.periods(cancelled)
        return np.where(np.isnan(periods), np.inf, np.fmax(periods, made))

    def clock(self, periods: Floats) -> Floats:
        """Convert periods to seconds on the uniform clock."""
        return self.origin + periods * self.period


def monday_before(clock: Floats) -> Floats:
    """Return the midnight at which each time's week began."""
    return clock - (clock - A_MONDAY) % WEEK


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
        """Find the changes of the UTC offset in some columns of a log."""
        clock = np.concatenate([times.clock for times in columns])
        offset = np.concatenate([times.offset for times in columns])
        known = np.flatnonzero(~np.isnan(offset))
        if not len(known):
            return cls(calendar, np.array([np.nan]), np.zeros(0))
        in_order = known[np.argsort(clock[known])]
        clock = clock[in_order]
        offset = offset[in_order]
        before_change = np.flatnonzero(np.diff(offset))
        changes = (clock[before_change] + clock[before_change + 1]) / 2
        return cls(calendar, np.append(offset[before_change], offset[-1]), changes)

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

    def with_offset(self, moment: Moment) -> Moment:
        """Give a local start or end its UTC offset, unless it has one or needs none."""
        if self.calendar.nightly or not math.isnan(moment.offset):
            return moment
        return moment._replace(offset=float(self.offsets_at(np.array(moment.clock))))

    def offsets_at(self, clock: Floats) -> Floats:
        """Return the UTC offset at each local time."""
        return self.offsets[np.searchsorted(self.changes, clock)]

"""The `problem` block of a calendar."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from rabbi_cli.calendar.inventory import PoolChanges
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.problem import CalendarProblem, calendar_problem
from rabbi_cli.calendar.timeline import ONLY_POOL, Calendar, CapacityChange, Moment
from rabbi_cli.readers.date_text import iso_time
from rabbi_cli.readers.lengths import checked_seconds
from rabbi_cli.readers.time_zones import in_zone
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.errors import SpecError, under_keys, unknown
from rabbi_cli.support.fields import Amount, Name, Number, OneOrMore, Schema, shapes
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.log import warn
from rabbi_cli.support.tolerances import NEGLIGIBLE

Capacity = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[dict[Name, Amount], Tag("<map>")],
    shapes("<one>", "<map>", expected="a number, or a mapping from pools to numbers"),
]


class CapacityChangeSpec(Schema):
    """Units that are added to a pool between two dates, or taken from it if negative."""

    start: Name | None = Field(None, alias="from")
    #: The first date that is unchanged.
    until: Name | None = None
    change: Number
    #: Without it, every pool changes by this much, just as one `capacity` is that of every pool.
    pool: Name | None = None

    def build(self, nightly: bool, zone: str | None) -> CapacityChange:
        """Read the dates. `zone` is the time zone of the log's dates, if that is known."""
        start = Moment(-math.inf)
        if self.start is not None:
            start = _moment(self.start, "from", nightly, zone)
        end = Moment(math.inf)
        if self.until is not None:
            end = _moment(self.until, "until", nightly, zone)
        length = end.clock - start.clock - np.nan_to_num(end.offset - start.offset)
        if length <= 0:
            cause = (
                f"{self.until} must be later than `from`, {self.start}. It is the first "
                f"{'date' if nightly else 'time'} that is unchanged"
            )
            raise SpecError(cause, "until")
        return CapacityChange(start, end, self.change, self.pool)


def _moment(text: str, key: str, nightly: bool, zone: str | None) -> Moment:
    """Read a time. As for a booking, only its local date counts on a calendar of nights."""
    time = iso_time(text)
    if np.isnan(time.clock[0]):
        raise SpecError(f"expected a date such as 2024-05-06, found {text!r}", key)
    if zone is not None:
        time = in_zone(time, zone)
    clock = float(time.clock[0])
    if nightly:
        return Moment(clock - clock % DAY)
    return Moment(clock, float(time.offset[0]))


class CalendarSpec(Schema):
    """Stock on one timeline, for `arrivals` of the kind `bookings`."""

    kind: Literal["calendar"]
    period: Name
    capacity: Capacity
    capacity_changes: list[CapacityChangeSpec] = []  # noqa: RUF012
    upgrades: dict[Name, OneOrMore[Name]] = {}  # noqa: RUF012
    overbooking_cost: Amount | None = None

    def build(self, zone: str | None = None) -> CalendarProblem:
        """Build the problem without types.

        The log adds the types later, and also the pools if one capacity applies to all of them.
        `zone` is the time zone of the log's dates, if that is known.
        """
        period = checked_seconds(self.period, "period")
        if period > DAY:
            raise SpecError(
                "a calendar's period can be at most 1d; use 1d to count nights", "period"
            )
        if self.capacity == {}:
            raise SpecError("needs at least one pool", "capacity")
        for asked, better_pools in self.upgrades.items():
            if asked in better_pools:
                raise SpecError(f"{asked!r} can't be an upgrade of itself", "upgrades", asked)
        capacity = self._pool_capacities()
        pooled = isinstance(self.capacity, dict)
        changes = []
        for index, change in enumerate(self.capacity_changes):
            with under_keys("capacity_changes", index):
                changes.append(change.build(nightly=period == DAY, zone=zone))
        upgrades = self._upgrade_pairs(capacity)
        calendar = Calendar(period, pooled, upgrades, self.overbooking_cost, tuple(changes))
        return calendar_problem(calendar, capacity, [])

    def check_changes(self, problem: CalendarProblem) -> None:
        """Check the changes of capacity against a problem that has the log's pools."""
        for index, change in enumerate(problem.calendar.capacity_changes):
            with under_keys("capacity_changes", index):
                _check_pool(change.pool, problem)
        _warn_of_unnamed_pool(problem)
        for pool, units in zip(problem.resources, problem.capacity.tolist(), strict=True):
            self._check_not_negative(problem.calendar, pool, units)

    def _check_not_negative(self, calendar: Calendar, pool: str, units: float) -> None:
        """Refuse the latest closure that is in force when a pool first has less than no units."""
        changes = PoolChanges.of(calendar, pool)
        capacity = changes.added_to(units)
        is_negative = capacity.values < -NEGLIGIBLE * max(units, capacity.values.max())
        if not is_negative.any():
            return
        in_force = changes.in_force(capacity.times[is_negative][0])
        closures = np.flatnonzero(in_force & (changes.units < 0))
        latest = closures[changes.start[closures].argmax()]
        of_pool = f" of {pool}" if calendar.pooled else ""
        others = ", with the other changes at that time," if in_force.sum() > 1 else ""
        cause = (
            f"this{others} takes the capacity{of_pool} from {format_number(units)} to "
            f"{format_number(capacity.values[is_negative][0])}, but it can't be below 0"
        )
        raise SpecError(cause, "capacity_changes", int(changes.place[latest]), "change")

    def _upgrade_pairs(self, pools: Iterable[str]) -> tuple[tuple[str, str], ...]:
        """Return each distinct pair of a requested pool and its upgrade, with one spelling each."""
        written: list[tuple[str, str]] = []
        for asked, better_pools in self.upgrades.items():
            written += [(asked, better) for better in better_pools]
        names = PoolNames([*pools, *chain.from_iterable(written)])
        pairs = [(names.spelling(asked), names.spelling(better)) for asked, better in written]
        return tuple((asked, better) for asked, better in dict.fromkeys(pairs) if asked != better)

    def _pool_capacities(self) -> dict[str, float]:
        """Return each pool's capacity. A pool that is listed twice gets the smaller one."""
        if not isinstance(self.capacity, dict):
            return {ONLY_POOL: self.capacity}
        names = PoolNames(self.capacity)
        capacities: dict[str, float] = {}
        for written, units in self.capacity.items():
            pool = names.spelling(written)
            if pool in capacities:
                units = min(units, capacities[pool])
                warn(
                    f"problem.capacity: {pool!r} and {written!r} are one pool, with a capacity of "
                    f"{format_number(units)}. List it once, or give two pools different names."
                )
            capacities[pool] = units
        return capacities


def _check_pool(pool: str | None, problem: CalendarProblem) -> None:
    """Check the pool that a change of capacity names, if it names one."""
    pools = problem.resources
    if pool is None or pool in pools:
        return
    if not problem.calendar.pooled:
        raise SpecError(f"the calendar has no pools, so leave out {pool!r}", "pool")
    raise SpecError(unknown("pool", pool, pools), "pool")


def _warn_of_unnamed_pool(problem: CalendarProblem) -> None:
    """Warn of the first change that applies to several pools, since it may have been for one."""
    unnamed = [change for change in problem.calendar.capacity_changes if change.pool is None]
    if unnamed and len(problem.resources) > 1:
        warn(
            f"problem.capacity_changes: the change of {format_number(unnamed[0].units)} has no "
            f"`pool`, so it applies to each of the {len(problem.resources):,} pools. To change "
            "only one, name it."
        )

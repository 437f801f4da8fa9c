"""The `problem` block of a calendar."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Literal

from pydantic import Tag

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.problem import CalendarProblem, calendar_problem
from rabbi_cli.calendar.timeline import ONLY_POOL, Calendar
from rabbi_cli.readers.lengths import checked_seconds
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Amount, Name, OneOrMore, Schema, shapes
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.log import warn

Capacity = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[dict[Name, Amount], Tag("<map>")],
    shapes("<one>", "<map>", expected="a number, or a mapping from pools to numbers"),
]


class CalendarSpec(Schema):
    """Stock on one timeline, for `arrivals` of the kind `bookings`."""

    kind: Literal["calendar"]
    period: Name
    capacity: Capacity
    upgrades: dict[Name, OneOrMore[Name]] = {}  # noqa: RUF012
    overbooking_cost: Amount | None = None

    def build(self) -> CalendarProblem:
        """Build the problem without types.

        The log adds the types later, and also the pools if one capacity applies to all of them.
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
        calendar = Calendar(period, pooled, self._upgrade_pairs(capacity), self.overbooking_cost)
        return calendar_problem(calendar, capacity, [])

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

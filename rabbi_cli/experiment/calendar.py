"""The `problem` block of a calendar."""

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
        if (period := checked_seconds(self.period, "period")) > DAY:
            raise SpecError(
                "a calendar's period can be at most 1d; use 1d to count nights", "period"
            )
        if self.capacity == {}:
            raise SpecError("needs at least one pool", "capacity")
        pairs = [(asked, better) for asked, pools in self.upgrades.items() for better in pools]
        for asked, _ in (pair for pair in pairs if pair[0] == pair[1]):
            raise SpecError(f"{asked!r} can't be an upgrade of itself", "upgrades", asked)
        capacity = self._pool_capacities()
        names = PoolNames([*capacity, *(pool for pair in pairs for pool in pair)])
        spelt = [(names.spelling(asked), names.spelling(better)) for asked, better in pairs]
        upgrades = tuple(dict.fromkeys(pair for pair in spelt if pair[0] != pair[1]))
        pooled = isinstance(self.capacity, dict)
        calendar = Calendar(period, pooled, upgrades, self.overbooking_cost)
        return calendar_problem(calendar, capacity, [])

    def _pool_capacities(self) -> dict[str, float]:
        """Return each pool's capacity. A pool that is listed twice gets the smaller one."""
        if not isinstance(self.capacity, dict):
            return {ONLY_POOL: self.capacity}
        names, capacities = PoolNames(self.capacity), dict[str, float]()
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

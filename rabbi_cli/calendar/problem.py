"""A calendar as a `Problem`: a resource for each pool, and a type for each pool and category."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.problem import MAX_HORIZON, Option, Problem


class BookingType(NamedTuple):
    pool: str
    category: str

    def name(self, calendar: Calendar) -> str:
        parts = [self.pool] * calendar.pooled + [self.category] * bool(self.category)
        return " | ".join(parts) or "request"


def calendar_problem(
    calendar: Calendar, capacity: Mapping[str, float], types: Sequence[BookingType]
) -> Problem:
    """Build the problem of a calendar. A type's options are the pools that can serve it.

    Each request provides its own reward and quantity. A calendar has no last period, and taking one
    from the log would reveal the future to a policy, so the horizon is simply `MAX_HORIZON`.
    """
    index = {pool: position for position, pool in enumerate(capacity)}
    options = {
        str(position): [
            Option(pool if calendar.pooled else "accept", 1.0, {index[pool]: 1})
            for pool in calendar.pools_for(type.pool)
        ]
        for position, type in enumerate(types)
    }
    problem = Problem.of(MAX_HORIZON, capacity, options)
    names = tuple(type.name(calendar) for type in types)
    return replace(problem, types=names, calendar=calendar, types_declared=False)

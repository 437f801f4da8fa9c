"""A calendar as a `Problem`: a resource for each pool, and a type for each pool and category."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.problem import MAX_HORIZON, Option, Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.arrays import Floats

#: The default that lets `Problem.of` build a problem. `calendar_problem` then replaces it.
_NIGHTS = Calendar(period=DAY)


class BookingType(NamedTuple):
    """The pool that a request asks for, and its category. Either may be empty."""

    pool: str
    category: str

    def name(self, calendar: Calendar) -> str:
        """Return the type's name in the result tables, such as `suite | direct`."""
        parts = [self.pool] if calendar.pooled else []
        if self.category:
            parts.append(self.category)
        return " | ".join(parts) or "request"


@dataclass(frozen=True, eq=False)
class CalendarProblem(Problem):
    """A problem whose requests bring their own interval, quantity and reward.

    A type's options are the pools that can serve it. A calendar has no last period, and taking one
    from the log would reveal the future to a policy, so the horizon is simply `MAX_HORIZON`.
    """

    calendar: Calendar = _NIGHTS

    on_calendar = True

    def reward_scale_of(self, requests: Requests) -> Floats:
        return np.abs(requests.rewards).max(axis=1)


def calendar_problem(
    calendar: Calendar, capacity: Mapping[str, float], types: Sequence[BookingType]
) -> CalendarProblem:
    """Build the problem of a calendar, given each pool's capacity."""
    pool_index = {pool: index for index, pool in enumerate(capacity)}

    def options_of(type: BookingType) -> list[Option]:
        return [
            Option(pool if calendar.pooled else "accept", 1.0, {pool_index[pool]: 1})
            for pool in calendar.pools_for(type.pool)
        ]

    # Two types may have the same name, so they are numbered first.
    options = {str(number): options_of(type) for number, type in enumerate(types)}
    problem = CalendarProblem.of(MAX_HORIZON, capacity, options)
    names = tuple(type.name(calendar) for type in types)
    return replace(problem, types=names, calendar=calendar, types_declared=False)

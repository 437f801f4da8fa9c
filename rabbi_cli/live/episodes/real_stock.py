"""The real stock for an imported log. Live episodes share it, unlike the episodes of a backtest."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.request_types import booked_span
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.interval_inventory import IntervalInventory
from rabbi_cli.model.problem import Problem


class Hold(NamedTuple):
    """An amount of a resource that is held over periods counted from the start of the log."""

    resource: int
    start: int
    end: int
    amount: float


class RealLevel(NamedTuple):
    """The real free stock of each of an episode's resources."""

    free: Floats
    #: The stock shown to the policy. A stay that is longer than an episode takes a resource twice,
    #: for two different nights. The stock shown is raised accordingly, so that the stay fits if and
    #: only if each of its nights does.
    shown: Floats


class RealStock:
    def __init__(self, calendar: EpisodeCalendar, problem: Problem) -> None:
        self._calendar, self._inventory = calendar, IntervalInventory(problem.capacity)
        self._resources, self._reusable = len(problem.resources), problem.reusable

    def holds(
        self, problem: Problem, type: int, episode: int, period: int, periods: int | None
    ) -> list[Hold]:
        """What accepting a request would take. A booking takes each night from its own resource.

        `periods` is the request's real duration, which its type doesn't show if it is longer than
        an episode.
        """
        length, option = self._calendar.length, problem.first_option[type]
        if len(problem.option_names_of(type)) != 1:
            return []
        resources, amounts = problem.resource_index[option].tolist(), problem.amounts[option]
        if self._calendar.lead_periods and (span := booked_span(problem.types[type])):
            pool, first = resources[0] // length, episode * length + span[0]
            nights = range(first, first + span[1])
            return [Hold(pool * length + night % length, night, night + 1, 1) for night in nights]
        if self._calendar.lead_periods or (duration := int(problem.duration[option])) == FOREVER:
            return []
        start, uses = episode * length + period, zip(resources, amounts.tolist(), strict=True)
        return [
            Hold(resource, start, start + (periods or duration), a) for resource, a in uses if a
        ]

    def full(self, holds: list[Hold]) -> list[str]:
        """The start of each hold that has no room."""
        return [self._label(hold.start) for hold in holds if not self._inventory.fits(*hold)]

    def free(self, holds: list[Hold], episode: int, period: int) -> RealLevel | None:
        """Return the real free stock of each resource, or None if stock is never returned.

        For advance bookings, this is the minimum over the nights in `holds`, or the stock on the
        episode's own night if `holds` doesn't use the resource. For allocations that start
        immediately, it is the stock in the given period.
        """
        calendar, first = self._calendar, episode * self._calendar.length
        if not (calendar.lead_periods or self._reusable):
            return None
        if not calendar.lead_periods:
            now = self._inventory.level(first + period, first + period + 1)
            return RealLevel(now, now)
        nights = [[first + resource % calendar.length] for resource in range(self._resources)]
        for resource in {hold.resource for hold in holds}:
            nights[resource] = [hold.start for hold in holds if hold.resource == resource]
        free = np.array(
            [
                min(self._inventory.free(resource, night, night).values[0] for night in held_nights)
                for resource, held_nights in enumerate(nights)
            ]
        )
        return RealLevel(
            free, free + (free >= 1) * np.array([len(held_nights) - 1 for held_nights in nights])
        )

    def take(self, holds: list[Hold], sign: int) -> None:
        for resource, start, end, amount in holds:
            self._inventory.take(resource, start, end, sign * amount)

    def first_oversold(self) -> str | None:
        return min(map(self._label, self._inventory.oversold()), default=None)

    def _label(self, period: float) -> str:
        return self._calendar.period_label(0, int(period))

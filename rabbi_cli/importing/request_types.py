"""The request types of an imported problem: their names and their options."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.model.calendar import ONLY_POOL
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.problem import Option

_BOOKED = re.compile(r"from (\d+) \| for (\d+)(?: \| ~[^|]*)?$")


class RequestType(NamedTuple):
    """The attributes that define a type. Each is None if the log has no column for it."""

    pool: str | None
    categories: tuple[str, ...]
    offset: int | None  #: the period of the episode in which the booking starts
    duration: int | None
    reward: float | None  #: the centre of the reward's bin

    @property
    def name(self) -> str:
        """The type's name, such as `suite | direct | from 4 | for 2 | ~211.758`."""
        texts = [*([] if self.pool is None else [self.pool]), *self.categories]
        figures = {"from {}": self.offset, "for {}": self.duration, "~{:.10g}": self.reward}
        parts = [form.format(value) for form, value in figures.items() if value is not None]
        if len(texts) + len(parts) > 1:
            texts = [text.replace("\\", "\\\\").replace("|", "\\|") for text in texts]
        return " | ".join([*texts, *parts]) or "request"

    def option(self, calendar: EpisodeCalendar, resources: Mapping[str, int]) -> Option:
        """Return the type's option. A booking wraps around from the episode's end to its start."""
        reward, names = self.reward or 1.0, resource_names(self.pool, calendar)
        if self.offset is None or self.duration is None:
            return Option("accept", reward, {resources[names[0]]: 1}, self.duration or FOREVER)
        laps, rest = divmod(self.duration, len(names))
        uses = {
            resources[name]: laps + ((index - self.offset) % len(names) < rest)
            for index, name in enumerate(names)
        }
        return Option("accept", reward, {i: amount for i, amount in uses.items() if amount})


def resource_names(pool: str | None, calendar: EpisodeCalendar) -> list[str]:
    """Name a pool's resources: one, or one per period of the episode for advance bookings."""
    if not calendar.lead_periods:
        return [pool or ONLY_POOL]
    prefix = f"{pool} " if pool else ""
    return [prefix + calendar.period_name(offset) for offset in range(calendar.length)]


def booked_span(type_name: str) -> tuple[int, int] | None:
    """Parse a booking's offset and duration from the name of its type.

    The spec of an import with `--episode` records them nowhere else. The amounts don't reveal the
    first night of a stay that lasts a whole number of episodes.
    """
    match = _BOOKED.search(type_name)
    return (int(match[1]), int(match[2])) if match else None

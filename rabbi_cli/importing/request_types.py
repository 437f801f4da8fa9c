"""The request types of an imported problem: their names and their options."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.problem import Option
from rabbi_cli.support.arrays import Floats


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
        """Return the type's option. A booking is cut off at the end of its episode."""
        reward, names = self.reward or 1.0, resource_names(self.pool, calendar)
        if self.offset is None or self.duration is None:
            return Option("accept", reward, {resources[names[0]]: 1}, self.duration or FOREVER)
        held = names[self.offset : self.offset + self.duration]
        return Option("accept", reward, {resources[name]: 1 for name in held})


def resource_names(pool: str | None, calendar: EpisodeCalendar) -> list[str]:
    """Name a pool's resources: one, or one per period of the episode for advance bookings."""
    if not calendar.lead_periods:
        return [pool or ONLY_POOL]
    prefix = f"{pool} " if pool else ""
    return [prefix + calendar.period_name(offset) for offset in range(calendar.length)]


def reward_bins(rewards: Floats, step: float) -> Floats:
    """Return each reward's bin on the geometric grid with this ratio."""
    return np.rint(np.log(rewards) / np.log(step))


def bin_centre(bin: float, step: float) -> float:
    return float(f"{step**bin:.6g}")

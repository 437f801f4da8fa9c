"""Convert the rows of a raw export into the requests of episodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.fields import Fields
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.problem import MAX_HORIZON, Option
from rabbi_cli.support.arrays import Floats, Ints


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


@dataclass(frozen=True)
class RawRequests:
    """Requests sorted by episode and arrival time. Ties keep the file's order."""

    lines: Ints
    instant: Floats
    episode: Ints
    period: Ints
    reward: Floats
    start: Ints  #: the period in which the booking starts, counted from the calendar's origin
    #: In periods. Without --start, the type's duration is capped at one episode, but this isn't.
    duration: Ints
    type: Ints  #: an index into `types`
    #: In order of first appearance, so that later episodes never change an earlier type's index.
    types: list[RequestType]


def episode_requests(fields: Fields, calendar: EpisodeCalendar) -> RawRequests:
    rows = np.flatnonzero(fields.usable)
    start = calendar.periods(fields.start.clock[rows])
    order = np.lexsort((fields.time.instant[rows], start // calendar.length))
    rows, start = rows[order], start[order]
    episode, offset = np.divmod(start, calendar.length)
    period = (
        calendar.periods(fields.time.clock[rows])
        - episode * calendar.length
        + calendar.lead_periods
    )
    # When the clocks go back, requests in the repeated hour stay in the latest period reached.
    floor = (episode - episode[0]) * calendar.horizon
    period = np.maximum.accumulate(floor + np.clip(period, 0, calendar.horizon - 1)) - floor
    duration = np.minimum(fields.duration[rows], MAX_HORIZON).astype(np.int64)
    type_duration = duration if calendar.lead_periods else np.minimum(duration, calendar.horizon)
    type, types = _types(fields, rows, offset if calendar.lead_periods else None, type_duration)
    lines, instant, reward = (
        fields.sheet.lines[rows],
        fields.time.instant[rows],
        fields.reward[rows],
    )
    return RawRequests(lines, instant, episode, period, reward, start, duration, type, types)


def _types(
    fields: Fields, rows: Ints, offset: Ints | None, duration: Ints
) -> tuple[Ints, list[RequestType]]:
    flags = fields.flags
    bins = reward_bins(fields.reward[rows], flags.reward_step)
    texts = [*([fields.pool] if fields.pool else []), *fields.categories]
    parts = [column.codes[rows] for column in texts] + [duration, bins]
    key = 0 * duration if offset is None else offset
    for part in parts:
        distinct, codes = np.unique(part, return_inverse=True)
        _, firsts, key = np.unique(key * len(distinct) + codes, True, True)
    held = flags.end or flags.duration or flags.start
    types = [
        RequestType(
            fields.pool[rows[first]] if fields.pool else None,
            tuple(column[rows[first]] for column in fields.categories),
            None if offset is None else int(offset[first]),
            int(duration[first]) if held else None,
            bin_centre(bins[first], flags.reward_step) if flags.reward else None,
        )
        for first in np.sort(firsts)
    ]
    # Bins whose centres agree to six digits have the same name, so they are merged into one type.
    distinct_types = dict.fromkeys(types)
    positions = {kind: index for index, kind in enumerate(distinct_types)}
    rank = np.argsort(np.argsort(firsts))
    return np.array([positions[type] for type in types])[rank[key]], list(positions)

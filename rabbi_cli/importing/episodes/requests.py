"""The rows of a raw export as the requests of episodes, and the types that they fall into."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
        texts = list(self.categories)
        if self.pool is not None:
            texts.insert(0, self.pool)
        figures = []
        if self.offset is not None:
            figures.append(f"from {self.offset}")
        if self.duration is not None:
            figures.append(f"for {self.duration}")
        if self.reward is not None:
            figures.append(f"~{self.reward:.10g}")
        # A bar within a text is escaped, so that two types never share a name.
        if len(texts) + len(figures) > 1:
            texts = [text.replace("\\", "\\\\").replace("|", "\\|") for text in texts]
        return " | ".join([*texts, *figures]) or "request"

    def option(self, calendar: EpisodeCalendar, resources: Mapping[str, int]) -> Option:
        """Return the type's option. A booking is cut off at the end of its episode."""
        reward = self.reward or 1.0
        names = resource_names(self.pool, calendar)
        if self.offset is None or self.duration is None:
            # The booking starts at once, and holds a unit of the pool's one resource.
            return Option("accept", reward, {resources[names[0]]: 1}, self.duration or FOREVER)
        # An advance booking uses up a unit of the resource of each of its periods.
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
    """Return the reward that stands for a bin, to six significant digits."""
    return float(f"{step**bin:.6g}")


@dataclass(frozen=True)
class EpisodeRequests:
    """Requests sorted by episode and arrival time. Ties keep the file's order."""

    lines: Ints
    instant: Floats  #: when the request was made
    episode: Ints
    period: Ints  #: the period of the episode's horizon in which it arrives
    reward: Floats
    start: Ints  #: the period in which the booking starts, counted from the calendar's origin
    #: In periods. Without --start, the type's duration is capped at one episode, but this isn't.
    duration: Ints
    type: Ints  #: an index into `types`
    #: In order of first appearance, so that later episodes never change an earlier type's index.
    types: list[RequestType]

    @classmethod
    def of(cls, fields: Fields, calendar: EpisodeCalendar) -> "EpisodeRequests":
        """Put each usable row into the episode in which its booking starts."""
        rows = _in_order_of_arrival(fields, calendar)
        start = calendar.periods(fields.start.clock[rows])
        episode, offset = np.divmod(start, calendar.length)
        duration = np.minimum(fields.duration[rows], MAX_HORIZON).astype(np.int64)
        if calendar.lead_periods:
            type, types = _types(fields, rows, offset, duration)
        else:
            type, types = _types(fields, rows, None, np.minimum(duration, calendar.horizon))
        return cls(
            lines=fields.sheet.lines[rows],
            instant=fields.time.instant[rows],
            episode=episode,
            period=_arrival_periods(fields.time.clock[rows], episode, calendar),
            reward=fields.reward[rows],
            start=start,
            duration=duration,
            type=type,
            types=types,
        )

    @property
    def episodes(self) -> int:
        """The number of episodes, including any without a request."""
        return int(self.episode[-1]) + 1

    @property
    def have_durations(self) -> bool:
        """Whether the requests hold stock for a time, rather than use it up."""
        return self.types[0].duration is not None

    def by_episode(self) -> list[slice]:
        """Return where each episode's requests are."""
        starts = np.searchsorted(self.episode, np.arange(self.episodes + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(starts)]

    def periods_cut_off(self, calendar: EpisodeCalendar) -> Ints:
        """For each request, return how many of its periods lie after the end of its episode."""
        episode_end = (self.episode + 1) * calendar.length
        return np.maximum(self.start + self.duration - episode_end, 0)


def _in_order_of_arrival(fields: Fields, calendar: EpisodeCalendar) -> Ints:
    """Return the usable rows, sorted by episode and then by the time of the request."""
    rows = np.flatnonzero(fields.usable)
    episode = calendar.periods(fields.start.clock[rows]) // calendar.length
    return rows[np.lexsort((fields.time.instant[rows], episode))]


def _arrival_periods(clock: Floats, episode: Ints, calendar: EpisodeCalendar) -> Ints:
    """Return each request's period. One made outside the horizon gets the nearest within it."""
    horizon_start = episode * calendar.length - calendar.lead_periods
    period = np.clip(calendar.periods(clock) - horizon_start, 0, calendar.horizon - 1)
    # When the clocks go back, requests in the repeated hour stay in the latest period reached.
    return pd.Series(period).groupby(episode).cummax().to_numpy()


def _types(
    fields: Fields, rows: Ints, offset: Ints | None, duration: Ints
) -> tuple[Ints, list[RequestType]]:
    """Return the index of each row's type, and the types in order of first appearance.

    `offset` and `duration` have an entry for each of `rows`. Only advance bookings have an offset.
    """
    flags = fields.flags
    bins = reward_bins(fields.reward[rows], flags.reward_step)
    has_durations = flags.start or flags.end or flags.duration

    def type_of(request: int) -> RequestType:
        row = rows[request]
        return RequestType(
            pool=fields.pool[row] if fields.pool else None,
            categories=tuple(column[row] for column in fields.categories),
            offset=None if offset is None else int(offset[request]),
            duration=int(duration[request]) if has_durations else None,
            reward=bin_centre(bins[request], flags.reward_step) if flags.reward else None,
        )

    attributes = [duration, bins, *(column.codes[rows] for column in fields.categories)]
    if fields.pool:
        attributes.append(fields.pool.codes[rows])
    if offset is not None:
        attributes.append(offset)
    group = _groups_of_equal_rows(attributes)
    _, first_requests = np.unique(group, return_index=True)

    # Bins whose centres agree to six digits have the same name, so their groups share a type.
    index_of: dict[RequestType, int] = {}
    type_of_group = []
    for request in first_requests:
        type_of_group.append(index_of.setdefault(type_of(request), len(index_of)))
    return np.array(type_of_group)[group], list(index_of)


def _groups_of_equal_rows(columns: list[NDArray[Any]]) -> Ints:
    """Number the distinct rows of a table, in order of first appearance."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.groupby(list(table.columns), sort=False).ngroup().to_numpy()

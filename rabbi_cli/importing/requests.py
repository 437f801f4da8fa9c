"""Convert the rows of a raw export into the requests of episodes."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.request_types import RequestType, bin_centre, reward_bins
from rabbi_cli.model.problem import MAX_HORIZON
from rabbi_cli.support.arrays import Floats, Ints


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

"""Support for a calendar's journal of format 3, and for journals of bookings in episodes.

Up to release 1.1, stays and rentals that were imported with `--episode` could be decided live. Such
a record gives a booking by its episode, its period and the name of its type, such as
`suite | direct | from 4 | for 2 | ~211.758`.
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.importing.episodes.episode_calendar import time_of
from rabbi_cli.live.calendar.booking import Booking, nights
from rabbi_cli.live.calendar.events import Event, booking_key, event_record, unnamed_key
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.start_up import named_bookings
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.live.journal import Contents, damage_located
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import DAY, YEAR
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text
from rabbi_cli.support.log import warn

_TYPE_NAME = re.compile(r"(?:(.*?) \| )??(?:from (\d+) \| )?for (\d+)(?: \| ~([^|]*))?")
#: The last format in which episodes could have bookings.
_LAST_FORMAT = 3


def from_format_3(stored: Contents) -> list[Json]:
    """Convert the records of a calendar. Their bookings have the time of the event.

    In a log without ids, a line number could stand for one.
    """
    by_line_number = stored.header["log"] is not None
    # When each booking was made, as text, by its key.
    made: dict[str, str] = {}
    records = []
    for record in stored.records:
        with damage_located(stored.path, record["line"]):
            kind, before, after = Kind.of(record["answer"]), record["before"], record["after"]
            id, time = record["answer"][kind], (after or before)["time"]
            key = unnamed_key("journal", record["line"]) if id is None else booking_key(id)
            if kind is Kind.REQUEST:
                made[key] = time
            elif key not in made and by_line_number:
                key = unnamed_key("log", key)
            changes = {
                "key": key,
                "time": time,
                "stated_time": None if kind is Kind.RELEASE else time,
                "before": before and before | {"time": made.get(key, time), "cancelled": None},
                "after": after and after | {"cancelled": None},
            }
        records.append(record | changes)
    return records


def from_episodes(stored: Contents, export: Export) -> list[Json]:
    """Convert the records of a journal of episodes into those of a calendar."""
    requests = [record for record in stored.records if "episode" in record]
    names = []
    for record in requests:
        with damage_located(stored.path, record["line"]):
            names.append(_TYPE_NAME.fullmatch(record["answer"]["type"]))
    if stored.header["format"] > _LAST_FORMAT or not all(names):
        raise stored.error(
            "the journal is for episodes whose requests have no dates, and this spec is a "
            "calendar. Give another --journal"
        )
    migration = _Migration(export, _old_grid(stored, export))
    records = []
    for record in stored.records:
        with damage_located(stored.path, record["line"]):
            records.append({"line": record["line"]} | migration.converted(record))
    migration.warn(stored.path)
    return records


class _Grid(NamedTuple):
    """How the old spec cut up the time, in seconds."""

    period: int
    episode: int | None  #: None if it isn't known


def _old_grid(stored: Contents, export: Export) -> _Grid:
    """A journal doesn't say how long a period is, but its spec does, if that lies next to it."""
    flags = export.flags
    for name in ("spec.yaml", "spec.previous.yaml"):
        path = stored.path.with_name(name)
        spec = parse_yaml(read_text(path, MAX_BYTES), str(path)) if path.is_file() else None
        old = spec.get("import") if isinstance(spec, dict) else None
        if flags is not None and isinstance(old, dict) and old.get("time") == flags.time:
            period, episode = (seconds(str(old.get(key))) for key in ("period", "episode"))
            if period and episode:
                return _Grid(period, episode)
    return _Grid(export.calendar.period, None)


class _Migration:
    def __init__(self, export: Export, grid: _Grid) -> None:
        self._export, self._grid, flags = export, grid, export.flags
        self._has_pools = export.calendar.pooled if flags is None else bool(flags.resource)
        self._has_zone = flags is not None and flags.timezone is not None
        self._pools = PoolNames(export.problem.resources)
        #: The requests, by their ids as text.
        self._requests: dict[str, Event] = {}
        #: Every booking, and those that may last longer than their records say, by their keys.
        self._bookings: dict[str, Booking] = {}
        self._maybe_longer: list[str] = []
        #: The time of the latest request so far.
        self._time = export.latest

    def converted(self, record: Json) -> Json:
        answer = record["answer"]
        event = self._release(answer) if "release" in answer else self._request(record)
        self._bookings[event.key] = event.result
        if answer[event.kind] is not None and booking_key(answer[event.kind]) != event.key:
            answer = answer | {event.kind.value: event.key}
        return event_record(event, answer, self._export.texts)

    def warn(self, journal: Path) -> None:
        active = [key for key, booking in self._bookings.items() if booking.active]
        maybe_longer = [key for key in self._maybe_longer if self._bookings[key].active]
        if maybe_longer:
            warn(
                f"{journal}: the old journal lacks the full length of "
                f"{named_bookings(maybe_longer)}, which may last longer than an episode. Each "
                "holds one episode's length; amend its end."
            )
        if active and not self._export.calendar.nightly:
            warn(
                f"{journal}: the old journal has only whole periods of {self._grid.period / 60:g} "
                f"minutes for {named_bookings(active)}, and not the exact times. Amend any that "
                "ends later than `show` says."
            )

    def _request(self, record: Json) -> Event:
        id, booking, line = record["answer"]["id"], self._booking(record), record["line"]
        if id is not None and str(id) in self._requests:
            raise InputError(f"the id {id!r} is decided a second time")
        key = unnamed_key("journal", line) if id is None else booking_key(id)
        if key in self._bookings:
            # Episodes told 12 from 12.0, and a calendar doesn't.
            key = f"{key} (line {line})"
        if self._may_be_cut_off(record):
            self._maybe_longer.append(key)
        self._time = booking.time
        event = Event(Kind.REQUEST, key, booking.time, booking.time, None, booking, "episodes")
        if id is not None:
            self._requests[str(id)] = event
        return event

    def _release(self, answer: Json) -> Event:
        request = self._requests.get(str(answer["release"]))
        if request is None:
            raise InputError(f"this line releases {answer['release']!r}, which wasn't requested")
        time = max(self._time, request.time)
        return Event(Kind.RELEASE, request.key, time, None, request.after, None, "episodes")

    def _booking(self, record: Json) -> Booking:
        answer, given, calendar = record["answer"], record["request"], self._export.calendar
        texts, offset, duration, reward_bin = self._type_parts(record)
        period = answer["period"] if given["period"] is None else given["period"]
        # An advance booking's period counts from a year before its episode.
        made = period if offset is None else period - math.ceil(YEAR / self._grid.period)
        first = period if offset is None else offset
        last = first + record.get("periods", duration)
        episode_start = time_of(record["episode"])
        clocks = [episode_start + periods * self._grid.period for periods in (made, first, last)]
        time, start, end = map(self._in_periods, clocks)
        if offset is not None and period == 0:
            # Period 0 also has the requests that were made earlier.
            time = min(time, self._time)
        if calendar.nightly:
            start, end = nights(start, end)
        pool = self._pools.spelling(texts.pop(0)) if self._has_pools else None
        pool = pool or self._export.problem.resources[0]
        reward = reward_bin if given["reward"] is None else given["reward"]
        utc_offset = self._export.texts.local_offset(clocks[1]) if self._has_zone else math.nan
        held = None if answer["option"] is None else pool
        return Booking(
            time, start, end, 1.0, reward, pool, " | ".join(texts), held, utc_offset=utc_offset
        )

    def _in_periods(self, clock: float) -> float:
        calendar = self._export.calendar
        offset = math.nan if calendar.nightly else self._export.texts.local_offset(clock)
        return calendar.period_at(clock, offset)

    def _type_parts(self, record: Json) -> tuple[list[str], int | None, int, float]:
        """Return the pool and categories, the period of the start, the duration and the reward."""
        name = _TYPE_NAME.fullmatch(record["answer"]["type"])
        assert name is not None
        texts = [re.sub(r"\\(.)", r"\1", text) for text in name[1].split(" | ")] if name[1] else []
        offset = None if name[2] is None else int(name[2])
        return texts, offset, int(name[3]), float(name[4] or 1)

    def _may_be_cut_off(self, record: Json) -> bool:
        """Before format 3, a rental's duration was stored as at most one episode."""
        _, offset, duration, _ = self._type_parts(record)
        if offset is not None or record.get("real_stock"):
            return False
        length = duration * self._grid.period
        if self._grid.episode is not None:
            return length >= self._grid.episode
        # An episode that is labelled by a date is a whole number of days long.
        return "T" in record["episode"] or length % DAY == 0

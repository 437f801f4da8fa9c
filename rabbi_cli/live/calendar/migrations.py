"""Support for a calendar's journal of format 3, and for journals of bookings in episodes.

Up to release 1.1, stays and rentals that were imported with `--episode` could be decided live. Such
a record gives a booking by its episode, its period and the name of its type, such as
`suite | direct | from 4 | for 2 | ~211.758`.
"""

import math
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.importing.episodes.episode_calendar import time_of
from rabbi_cli.live.calendar.events import (
    Booking,
    Event,
    booking_key,
    named_bookings,
    nights,
    unnamed_key,
)
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.records import event_record
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.live.journal import JournalContents
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import DAY, YEAR
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text
from rabbi_cli.support.log import warn

#: The name of a booking's type in episodes.
_TYPE_NAME = re.compile(
    r"(?:(?P<texts>.*?) \| )??"
    r"(?:from (?P<start>\d+) \| )?"
    r"for (?P<duration>\d+)"
    r"(?: \| ~(?P<reward>[^|]*))?"
)
#: The last format in which episodes could have bookings.
_LAST_FORMAT = 3
#: Stands for the fingerprint of the export on which a migrated event was decided.
_NO_EXPORT = "episodes"


def from_format_3(stored: JournalContents) -> list[Json]:
    """Convert the records of a calendar. Their bookings have the time of the event.

    In a log without ids, a line number could stand for one.
    """
    by_line_number = stored.header["log"] is not None
    made_at: dict[str, str] = {}
    return stored.replay(partial(_from_format_3, by_line_number=by_line_number, made_at=made_at))


def _from_format_3(record: Json, by_line_number: bool, made_at: dict[str, str]) -> Json:
    """Convert one record. `made_at` collects when each booking was made, by its key."""
    kind = Kind.of(record["answer"])
    id = record["answer"][kind]
    before = record["before"]
    after = record["after"]
    time = (after or before)["time"]
    key = unnamed_key("journal", record["line"]) if id is None else booking_key(id)
    if kind is Kind.REQUEST:
        made_at[key] = time
    elif key not in made_at and by_line_number:
        key = unnamed_key("log", key)
    if before:
        before = before | {"time": made_at.get(key, time), "cancelled": None}
    if after:
        after = after | {"cancelled": None}
    return record | {
        "key": key,
        "time": time,
        "stated_time": None if kind is Kind.RELEASE else time,
        "before": before,
        "after": after,
    }


def from_episodes(stored: JournalContents, export: Export) -> list[Json]:
    """Convert the records of a journal of episodes into those of a calendar."""
    has_only_bookings = all(stored.replay(_may_be_about_a_booking))
    if stored.header["format"] > _LAST_FORMAT or not has_only_bookings:
        raise stored.error(
            "the journal is for episodes whose requests have no dates, and this spec is a "
            "calendar. Give another --journal"
        )
    migration = _Migration(export, _old_grid(stored, export))
    records = stored.replay(migration.converted)
    migration.warn(stored.path)
    return records


def _may_be_about_a_booking(record: Json) -> bool:
    is_request = "episode" in record
    return not is_request or _TYPE_NAME.fullmatch(record["answer"]["type"]) is not None


class _OldType(NamedTuple):
    """What the name of a type says about its bookings."""

    texts: list[str]  #: the pool, if there are pools, and then the categories
    start: int | None  #: the period of the start, for an advance booking
    duration: int  #: in periods
    reward: float  #: the centre of the reward's bin

    @classmethod
    def named(cls, name: str) -> "_OldType":
        parts = _TYPE_NAME.fullmatch(name)
        assert parts is not None
        escaped = parts["texts"].split(" | ") if parts["texts"] else []
        return cls(
            texts=[re.sub(r"\\(.)", r"\1", text) for text in escaped],
            start=None if parts["start"] is None else int(parts["start"]),
            duration=int(parts["duration"]),
            reward=float(parts["reward"] or 1),
        )


class _Clocks(NamedTuple):
    """When a booking was made, starts and ends, as local times in seconds since 1970."""

    made: float
    start: float
    end: float


class _Grid(NamedTuple):
    """How the old spec cut up the time, in seconds."""

    period: int
    episode: int | None  #: None if it isn't known


def _old_grid(stored: JournalContents, export: Export) -> _Grid:
    """A journal doesn't say how long a period is, but its spec does, if that lies next to it."""
    for name in ("spec.yaml", "spec.previous.yaml"):
        old_flags = _import_flags_in(stored.path.with_name(name))
        if export.flags is None or old_flags.get("time") != export.flags.time:
            continue
        period = seconds(str(old_flags.get("period")))
        episode = seconds(str(old_flags.get("episode")))
        if period and episode:
            return _Grid(period, episode)
    return _Grid(export.calendar.period, None)


def _import_flags_in(path: Path) -> Json:
    """Return the `import` block of a spec. It is empty if there is no such file or block."""
    if not path.is_file():
        return {}
    spec = parse_yaml(read_text(path, MAX_BYTES), str(path))
    flags = spec.get("import") if isinstance(spec, dict) else None
    return flags if isinstance(flags, dict) else {}


class _Migration:
    """Converts the records of a journal of episodes, in their order."""

    def __init__(self, export: Export, grid: _Grid) -> None:
        self._export = export
        self._grid = grid
        flags = export.flags
        self._has_pools = export.calendar.pooled if flags is None else bool(flags.resource)
        self._has_zone = flags is not None and flags.timezone is not None
        self._pools = PoolNames(export.problem.resources)
        #: The requests, by their ids as text.
        self._requests: dict[str, Event] = {}
        #: Every booking by its key.
        self._bookings: dict[str, Booking] = {}
        #: The keys of the bookings that may last longer than their records say.
        self._maybe_longer: list[str] = []
        #: The time of the latest request so far.
        self._time = export.latest

    def converted(self, record: Json) -> Json:
        """Return a record as a calendar would have written it."""
        answer = record["answer"]
        event = self._release(answer) if "release" in answer else self._request(record)
        self._bookings[event.key] = event.result
        id = answer[event.kind]
        if id is not None and booking_key(id) != event.key:
            answer = answer | {event.kind.value: event.key}
        return {"line": record["line"]} | event_record(event, answer, self._export.texts)

    def warn(self, journal: Path) -> None:
        """Name the bookings whose times the old journal didn't store in full."""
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
        id = record["answer"]["id"]
        line = record["line"]
        old_type = _OldType.named(record["answer"]["type"])
        booking = self._booking(record, old_type)
        if id is not None and str(id) in self._requests:
            raise InputError(f"the id {id!r} is decided a second time")
        key = unnamed_key("journal", line) if id is None else booking_key(id)
        if key in self._bookings:
            # Episodes told 12 from 12.0, and a calendar doesn't.
            key = f"{key} (line {line})"
        if self._may_be_cut_off(record, old_type):
            self._maybe_longer.append(key)
        self._time = booking.time
        event = Event(Kind.REQUEST, key, booking.time, booking.time, None, booking, _NO_EXPORT)
        if id is not None:
            self._requests[str(id)] = event
        return event

    def _release(self, answer: Json) -> Event:
        request = self._requests.get(str(answer["release"]))
        if request is None:
            raise InputError(f"this line releases {answer['release']!r}, which wasn't requested")
        time = max(self._time, request.time)
        return Event(Kind.RELEASE, request.key, time, None, request.after, None, _NO_EXPORT)

    def _booking(self, record: Json, old_type: _OldType) -> Booking:
        answer = record["answer"]
        given = record["request"]
        period = answer["period"] if given["period"] is None else given["period"]
        clocks = self._clocks(record, period, old_type)
        time = self._in_periods(clocks.made)
        if old_type.start is not None and period == 0:
            # Period 0 also has the requests that were made earlier.
            time = min(time, self._time)
        start = self._in_periods(clocks.start)
        end = self._in_periods(clocks.end)
        if self._export.calendar.nightly:
            start, end = nights(start, end)

        pool, category = self._pool_and_category(old_type)
        texts = self._export.texts
        return Booking(
            time=time,
            start=start,
            end=end,
            quantity=1.0,
            reward=old_type.reward if given["reward"] is None else given["reward"],
            pool=pool,
            category=category,
            held=None if answer["option"] is None else pool,
            utc_offset=texts.local_offset(clocks.start) if self._has_zone else math.nan,
        )

    def _clocks(self, record: Json, period: int, old_type: _OldType) -> _Clocks:
        seconds_per_period = self._grid.period
        if old_type.start is None:
            made = period
            start = period
        else:
            # An advance booking's period counts from a year before its episode.
            made = period - math.ceil(YEAR / seconds_per_period)
            start = old_type.start
        end = start + record.get("periods", old_type.duration)
        episode_start = time_of(record["episode"])
        return _Clocks(
            made=episode_start + made * seconds_per_period,
            start=episode_start + start * seconds_per_period,
            end=episode_start + end * seconds_per_period,
        )

    def _in_periods(self, clock: float) -> float:
        calendar = self._export.calendar
        offset = math.nan if calendar.nightly else self._export.texts.local_offset(clock)
        return calendar.period_at(clock, offset)

    def _pool_and_category(self, old_type: _OldType) -> tuple[str, str]:
        first_pool = self._export.problem.resources[0]
        if not self._has_pools:
            return first_pool, " | ".join(old_type.texts)
        pool, *categories = old_type.texts
        return self._pools.spelling(pool) or first_pool, " | ".join(categories)

    def _may_be_cut_off(self, record: Json, old_type: _OldType) -> bool:
        """Before format 3, a rental's duration was stored as at most one episode."""
        if old_type.start is not None or record.get("real_stock"):
            return False
        length = old_type.duration * self._grid.period
        if self._grid.episode is not None:
            return length >= self._grid.episode
        # An episode that is labelled by a date is a whole number of days long.
        return "T" in record["episode"] or length % DAY == 0

"""A calendar's bookings and events as text, as the journal stores them.

The text has dates and not periods, so it means the same whichever log is in use.
"""

import math
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.live.calendar.events import Booking, Event, Exported, booking_key, is_unnamed, nights
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.readers.time_zones import zone_named
from rabbi_cli.readers.times import DAY, EPOCH, LAST_CLOCK, Times, date_texts, time_texts
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import format_logged_number

#: A journal repeats the same dates many times, so this many are parsed only once.
_REMEMBERED_TIMES = 1024


class _WrittenTime(NamedTuple):
    """A time as its text gives it."""

    clock: float  #: the local time, in seconds since 1970
    offset: float  #: the UTC offset in seconds, or NaN if the text has none


class BookingTexts:
    """Writes and reads bookings and times.

    A booking's start and end keep the UTC offset that they were given with. If they had none, they
    are stored without one, so that they stay at the same local time as later lines without one.
    """

    def __init__(self, log: BookingLog, zone: str | None) -> None:
        self._calendar = log.calendar
        self._latest_offset = log.latest_offset
        self._log_time = log.local_time
        self._zone = None if zone is None else zone_named(zone)
        self._first_pool = log.problem.resources[0]
        self._pools = PoolNames(log.problem.resources)

    def write(self, booking: Booking) -> Json:
        """Return a booking as the journal stores it."""
        return {
            "time": self.time_text(booking.time),
            "start": self._edge_text(booking.start, booking.utc_offset),
            "end": self._edge_text(booking.end, booking.utc_offset),
            "quantity": format_logged_number(booking.quantity),
            "reward": format_logged_number(booking.reward),
            "resource": booking.pool,
            "type": booking.category,
            "held": booking.held,
            "cancelled": self.time_text(booking.cancelled) if booking.is_cancelled else None,
        }

    def read(self, texts: Json) -> Booking:
        """Read a stored booking. Its pools get the spelling that the log now has."""
        start, end, utc_offset = self._read_interval(texts["start"], texts["end"])
        held = None if texts["held"] is None else self._pools.spelling(texts["held"])
        cancelled = math.inf if texts["cancelled"] is None else self.read_time(texts["cancelled"])
        return Booking(
            time=self.read_time(texts["time"]),
            start=start,
            end=end,
            quantity=float(texts["quantity"] or "nan"),
            reward=float(texts["reward"]),
            pool=self._pools.spelling(texts["resource"]) or held or self._first_pool,
            category=texts["type"].strip(),
            held=held,
            cancelled=cancelled,
            utc_offset=utc_offset,
        )

    def time_text(self, time: float) -> str:
        """Write a time in periods as a date and time on the calendar's clock."""
        return _text(self._clock(time), self._calendar.utc_offset)

    def read_time(self, text: str) -> float:
        """Return a stored time in periods."""
        time = _parsed_time(text)
        return self._calendar.period_at(time.clock, time.offset)

    def labels(self, periods: Floats) -> list[str]:
        """Name periods by their dates, or by their local times."""
        uniform = self._calendar.clock(periods)
        if self._calendar.nightly:
            return date_texts(uniform)
        offsets = np.array([self._offset_at(clock) for clock in uniform.tolist()])
        local = uniform + np.nan_to_num(offsets - self._calendar.utc_offset)
        return time_texts(Times(local, offsets), dates=False)

    def local_offset(self, clock: float) -> float:
        """Return the UTC offset of a time that has none: the zone's, or else the log's latest."""
        if self._zone is None:
            return self._latest_offset
        return _offset_in(self._zone, EPOCH + timedelta(seconds=clock))

    def _clock(self, time: float) -> float:
        return self._calendar.origin + time * self._calendar.period

    def _offset_at(self, uniform_clock: float) -> float:
        """Return the local UTC offset at a time on the calendar's clock."""
        if math.isnan(self._calendar.utc_offset):
            return math.nan
        if self._zone is None:
            return float(self._log_time.offsets_at(np.array(uniform_clock)))
        instant = datetime.fromtimestamp(uniform_clock - self._calendar.utc_offset, self._zone)
        return _offset_in(self._zone, instant)

    def _edge_text(self, time: float, offset: float) -> str:
        """Write a start or an end. It is empty for a row of the export that has none."""
        if math.isnan(time):
            return ""
        clock = self._clock(time)
        if self._calendar.nightly:
            return _text(clock, math.nan)
        assumed_offset = self._latest_offset if math.isnan(offset) else offset
        shift = assumed_offset - self._calendar.utc_offset
        if not math.isnan(shift):
            clock += shift
        return _text(clock, offset)

    def _read_interval(self, start_text: str, end_text: str) -> tuple[float, float, float]:
        """Return the start, the end, and the start's UTC offset."""
        if not (start_text and end_text):
            return math.nan, math.nan, math.nan
        start = _parsed_time(start_text)
        end = _parsed_time(end_text)
        period_at = self._calendar.period_at
        if self._calendar.nightly:
            # Nights follow the local time, whatever its offset.
            first, last = nights(period_at(start.clock, math.nan), period_at(end.clock, math.nan))
            return first, last, math.nan
        start_offset = self._offset_of(start)
        first = period_at(start.clock, start_offset)
        last = period_at(end.clock, self._offset_of(end))
        kept_offset = start.offset if self._zone is None else start_offset
        return first, last, kept_offset

    def _offset_of(self, time: _WrittenTime) -> float:
        return self.local_offset(time.clock) if math.isnan(time.offset) else time.offset


def event_record(event: Event, answer: Json, texts: BookingTexts) -> Json:
    """Return the journal's record of an event."""
    return {
        "log": event.export,
        "key": event.key,
        "time": texts.time_text(event.time),
        "stated_time": None if event.stated_time is None else texts.time_text(event.stated_time),
        "before": None if event.before is None else texts.write(event.before),
        "after": None if event.after is None else texts.write(event.after),
        "answer": answer,
    }


def read_event(record: Json, texts: BookingTexts) -> Event:
    """Return the event of a record. Raises InputError if the record contradicts itself."""
    answer = record["answer"]
    before = record["before"]
    after = record["after"]
    key = record["key"]
    stated_time = record["stated_time"]
    kind = Kind.of(answer)
    looks_like_request = before is None
    looks_like_release = after is None
    if looks_like_request != (kind is Kind.REQUEST) or looks_like_release != (kind is Kind.RELEASE):
        raise InputError("the line's bookings don't match its answer")
    if not is_unnamed(key) and key != booking_key(answer[kind]):
        raise InputError("the line's key doesn't match its answer")
    return Event(
        kind=kind,
        key=key,
        time=texts.read_time(record["time"]),
        stated_time=None if stated_time is None else texts.read_time(stated_time),
        before=None if before is None else texts.read(before),
        after=None if after is None else texts.read(after),
        export=record["log"],
    )


def exported_record(
    bookings: dict[str, Booking], latest_request: float, texts: BookingTexts
) -> Json:
    """Return the record of what an export has settled. It has no answer."""
    written = {key: texts.write(booking) for key, booking in bookings.items()}
    return {"latest_request": texts.time_text(latest_request), "exported": written}


def is_exported(record: Json) -> bool:
    """Whether a record is an `exported_record`, and not that of an event."""
    return "exported" in record


def read_exported(record: Json, texts: BookingTexts) -> list[Exported]:
    """Return the bookings of an `exported_record`."""
    time = texts.read_time(record["latest_request"])
    return [Exported(key, texts.read(written), time) for key, written in record["exported"].items()]


def _text(clock: float, offset: float) -> str:
    """Write a time in ISO 8601, to the millisecond. Midnight without an offset is only a date."""
    milliseconds = round(1000 * min(clock, LAST_CLOCK))
    time = EPOCH + timedelta(milliseconds=milliseconds)
    if not math.isnan(offset):
        time = time.replace(tzinfo=timezone(timedelta(seconds=offset)))
    elif milliseconds % (1000 * DAY) == 0:
        return time.date().isoformat()
    return time.isoformat(timespec="milliseconds" if milliseconds % 1000 else "seconds")


@lru_cache(maxsize=_REMEMBERED_TIMES)
def _parsed_time(text: str) -> _WrittenTime:
    time = datetime.fromisoformat(text)
    clock = (time.replace(tzinfo=None) - EPOCH).total_seconds()
    offset = time.utcoffset()
    return _WrittenTime(clock, math.nan if offset is None else offset.total_seconds())


def _offset_in(zone: tzinfo, time: datetime) -> float:
    offset = zone.utcoffset(time)
    assert offset is not None
    return offset.total_seconds()

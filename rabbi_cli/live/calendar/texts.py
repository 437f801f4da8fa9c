"""A booking as text, in the journal and in answers. That doesn't depend on the log in use."""

import math
from datetime import datetime, timedelta, timezone

import numpy as np

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.live.calendar.booking import Booking, nights
from rabbi_cli.live.commands import Json
from rabbi_cli.readers.time_zones import zone_named
from rabbi_cli.readers.times import DAY, EPOCH, LAST_CLOCK, Times, date_texts, time_texts
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import format_logged_number


class BookingTexts:
    """Writes and reads bookings and times.

    A booking's start and end keep the UTC offset that they were given with. If they had none, they
    are stored without one, so that they stay at the same local time as later lines without one.
    """

    def __init__(self, log: BookingLog, zone: str | None) -> None:
        self._calendar, self._latest_offset = log.calendar, log.latest_offset
        self._log_time = log.local_time
        self._zone = None if zone is None else zone_named(zone)
        self._first_pool, self._pools = log.problem.resources[0], PoolNames(log.problem.resources)

    def write(self, booking: Booking) -> Json:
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
        return _text(
            self._calendar.origin + time * self._calendar.period, self._calendar.utc_offset
        )

    def local_times(self, times: Floats) -> Times:
        """Convert times in periods to local times."""
        uniform = self._calendar.clock(times)
        offsets = np.array([self._offset_at(clock) for clock in uniform.tolist()])
        return Times(uniform + np.nan_to_num(offsets - self._calendar.utc_offset), offsets)

    def labels(self, periods: Floats) -> list[str]:
        """Name periods by their dates, or by their local times."""
        if self._calendar.nightly:
            return date_texts(self._calendar.clock(periods))
        return time_texts(self.local_times(periods), dates=False)

    def read_time(self, text: str) -> float:
        return self._calendar.period_at(*_clock_and_offset(text))

    def local_offset(self, clock: float) -> float:
        """Return the UTC offset of a time that has none: the zone's, or else the log's latest."""
        if self._zone is None:
            return self._latest_offset
        offset = self._zone.utcoffset(EPOCH + timedelta(seconds=clock))
        assert offset is not None
        return offset.total_seconds()

    def _offset_at(self, uniform_clock: float) -> float:
        """Return the local UTC offset at a time on the calendar's clock."""
        if math.isnan(self._calendar.utc_offset):
            return math.nan
        if self._zone is None:
            return float(self._log_time.offsets_at(np.array(uniform_clock)))
        instant = datetime.fromtimestamp(uniform_clock - self._calendar.utc_offset, self._zone)
        offset = instant.utcoffset()
        assert offset is not None
        return offset.total_seconds()

    def _edge_text(self, time: float, offset: float) -> str:
        if math.isnan(time):
            return ""
        calendar = self._calendar
        clock = calendar.origin + time * calendar.period
        if calendar.nightly:
            return _text(clock, math.nan)
        shift = (self._latest_offset if math.isnan(offset) else offset) - calendar.utc_offset
        return _text(clock if math.isnan(shift) else clock + shift, offset)

    def _read_interval(self, start: str, end: str) -> tuple[float, float, float]:
        """Return the start, the end, and the start's UTC offset."""
        if not (start and end):
            return math.nan, math.nan, math.nan
        edges = [_clock_and_offset(start), _clock_and_offset(end)]
        if self._calendar.nightly:
            # Nights follow the local time, whatever its offset.
            first, last = (self._calendar.period_at(clock, math.nan) for clock, _ in edges)
            return *nights(first, last), math.nan
        offsets = [self.local_offset(clock) if math.isnan(own) else own for clock, own in edges]
        first, last = map(self._calendar.period_at, (clock for clock, _ in edges), offsets)
        _, written_offset = edges[0]
        return first, last, written_offset if self._zone is None else offsets[0]


def _text(clock: float, offset: float) -> str:
    """Write a time in ISO 8601, to the millisecond. Midnight without an offset is only a date."""
    milliseconds = round(1000 * min(clock, LAST_CLOCK))
    time = EPOCH + timedelta(milliseconds=milliseconds)
    if not math.isnan(offset):
        time = time.replace(tzinfo=timezone(timedelta(seconds=offset)))
    elif milliseconds % (1000 * DAY) == 0:
        return time.date().isoformat()
    return time.isoformat(timespec="milliseconds" if milliseconds % 1000 else "seconds")


def _clock_and_offset(text: str) -> tuple[float, float]:
    time = datetime.fromisoformat(text)
    offset = time.utcoffset()
    clock = (time.replace(tzinfo=None) - EPOCH).total_seconds()
    return clock, math.nan if offset is None else offset.total_seconds()

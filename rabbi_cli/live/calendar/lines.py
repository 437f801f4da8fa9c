"""Parse a live input line on a calendar, and work out the booking that it asks for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.log_file import read_times
from rabbi_cli.calendar.log_spec import unknown_pool
from rabbi_cli.calendar.pools import PoolNames, pool_key
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.live_rows import RowReader
from rabbi_cli.live.calendar.events import Booking, booking_key, nights
from rabbi_cli.live.commands import (
    CONTROLS,
    MISSING_REWARD,
    Command,
    Id,
    Kind,
    Line,
    Recorded,
    contradiction,
    is_given,
    only_names_a_request,
    read_controls,
    read_id,
    refuse_near_miss,
    refuse_other_keys,
)
from rabbi_cli.readers.numbers import SEPARATOR_ADVICE, Numbers, why_not_a_number
from rabbi_cli.readers.rows import field_text
from rabbi_cli.readers.sheet import Sheet, plain_name
from rabbi_cli.readers.times import DAY, Times
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import format_logged_number, value_text
from rabbi_cli.support.log import warn

#: The keys that an amendment can change, and the attribute of a `Booking` that each one sets.
_ATTRIBUTES = {
    "start": "start",
    "end": "end",
    "quantity": "quantity",
    "reward": "reward",
    "resource": "pool",
    "type": "category",
}
#: The keys that describe a booking.
_FIELDS = ("time", *_ATTRIBUTES)
#: The keys that a request or an amendment may have, unless it has the export's columns.
_OWN_KEYS = (*_FIELDS, *CONTROLS, "id")
#: The keys that a release may have.
_RELEASE_KEYS = ("release", "commit", "id", "time")
#: The keys that have a meaning only in episodes.
_EPISODE_KEYS = ("episode", "period", "outcome")
#: Keys that look as if they had a meaning in a request, and what to use instead.
_IDLE_KEYS = {"cancelled": "to cancel a booking, release it", "duration": "give `end` instead"}


@dataclass(frozen=True)
class BookingFields:
    """What a line says about a booking. Times are in periods, and what it leaves out is None."""

    time: float | None = None
    start: float | None = None
    end: float | None = None
    quantity: float | None = None
    reward: float | None = None
    resource: str | None = None
    type: str | None = None
    utc_offset: float = math.nan  #: the one that the start or else the end was given with

    def given(self) -> dict[str, Any]:
        """The values that the line gives, by their keys."""
        values = {key: getattr(self, key) for key in _FIELDS}
        return {key: value for key, value in values.items() if value is not None}


class BookingLines:
    """Parses lines, which have the export's columns, or `rabbi`'s own keys, or both."""

    def __init__(self, log: BookingLog, flags: ImportFlags | None) -> None:
        self._first_pool = log.problem.resources[0]
        has_reward_column = flags is not None and bool(flags.reward)
        self._has_rewards = has_reward_column or bool((log.bookings.reward != 1).any())
        #: The keys that a request needs, unless it has the export's columns.
        self._needed = ("time", "end", "reward") if self._has_rewards else ("time", "end")
        self._values = _ValueReader(log, flags)
        self._export = None if flags is None else _ExportRows(log.calendar, flags, self._values)

    def read(self, line: Line) -> Command[BookingFields]:
        """Parse a line of any kind. Raises InputError if it is invalid."""
        columns = [] if self._export is None else self._export.column_keys(line, self._needed)
        command = read_controls(line, columns)
        if command.kind is Kind.OBSERVE:
            raise InputError("observe: a request on a calendar has no outcome to report")
        if command.kind is Kind.SHOW or only_names_a_request(line):
            return command
        if command.kind is Kind.RELEASE:
            refuse_other_keys(line, _RELEASE_KEYS, command.kind)
            fields = self._values.own_keys(line)
        elif self._export is not None and columns:
            fields = self._export.read(line, columns)
        else:
            self._check_own_keys(line, command.kind)
            fields = self._values.own_keys(line, starts_now=command.kind is Kind.REQUEST)
        if command.kind is Kind.REQUEST:
            fields = self._with_defaults(fields, command)
        return replace(command, id=self._id(line, command), details=fields)

    def time_of(self, text: str) -> float:
        """Parse a time, and return it in periods."""
        time = self._values.own_keys({"time": text}).time
        if time is None:
            raise InputError("time: the value is missing")
        return time

    def _check_own_keys(self, line: Line, kind: Kind) -> None:
        """Refuse a line with an unknown key, or without one that is needed."""
        needed = self._needed if kind is Kind.REQUEST else ()
        # A missing reward has a message of its own.
        is_complete = all(is_given(line.get(key)) for key in needed if key != "reward")
        unknown_keys = [key for key in line if key not in _OWN_KEYS]
        if is_complete and not unknown_keys:
            return
        if self._export is not None:
            self._export.refuse_part_of_a_row(line, needed, unknown_keys)
        if unknown_keys:
            raise InputError(unknown("key", unknown_keys[0], _OWN_KEYS))
        raise InputError(f"a request needs {_listed(needed)}")

    def _with_defaults(self, fields: BookingFields, command: Command[Any]) -> BookingFields:
        """Fill in what a new request may leave out."""
        if fields.reward is None and self._has_rewards and command.recorded is None:
            raise InputError(MISSING_REWARD)
        if fields.resource is None:
            self._values.check_pool("")
        defaults = BookingFields(
            quantity=1.0,
            reward=0.0 if self._has_rewards else 1.0,
            resource=self._first_pool,
            type="",
        )
        values = defaults.given() | fields.given()
        return replace(fields, **values)

    def _id(self, line: Line, command: Command[Any]) -> Id | None:
        """Return the line's id. It may give one in several ways, which must then agree."""
        ids = {"id": read_id(line.get("id")), command.kind.value: command.id}
        if self._export is not None:
            ids["the export's id column"] = self._export.id_in(line)
        named = {source: id for source, id in ids.items() if id is not None}
        keys = {booking_key(id) for id in named.values()}
        if len(keys) > 1:
            found = " and ".join(f"{id!r} in {source}" for source, id in named.items())
            raise InputError(f"id: the line names two bookings: it has {found}")
        if command.id is not None:
            return command.id
        return next(iter(named.values()), None)


class _ValueReader:
    """Reads times, numbers and pools, with the conventions of a calendar and of its import."""

    def __init__(self, log: BookingLog, flags: ImportFlags | None) -> None:
        self._calendar = log.calendar
        self._flags = flags
        self._pools = list(log.problem.resources)
        self._pool_names = PoolNames(self._pools)
        #: A time without a UTC offset is assumed to have the latest offset in the log.
        self._offset = log.latest_offset

    def own_keys(self, line: Line, starts_now: bool = False) -> BookingFields:
        """Read `rabbi`'s own keys. With `starts_now`, the start defaults to the time."""
        texts = {key: field_text(key, line[key]) for key in _FIELDS if is_given(line.get(key))}
        if not texts:
            return BookingFields()
        sheet = Sheet.of_one_row(texts)
        times = self._given_times(sheet, texts)
        if starts_now and "start" not in times and "time" in times:
            times["start"] = times["time"]
        first_edge = times.get("start", times.get("end"))
        fields = BookingFields(
            time=self.time(times["time"]) if "time" in times else None,
            start=self.edge(times["start"]) if "start" in times else None,
            end=self.edge(times["end"]) if "end" in times else None,
            quantity=_number(sheet, "quantity") if "quantity" in texts else None,
            reward=_number(sheet, "reward") if "reward" in texts else None,
            resource=self.pool(texts["resource"]) if "resource" in texts else None,
            type=plain_name(texts["type"]) if "type" in texts else None,
            utc_offset=math.nan if first_edge is None else float(first_edge.offset[0]),
        )
        if fields.quantity is not None and fields.quantity <= 0:
            raise InputError(f"quantity: expected a number above 0, found {texts['quantity']!r}")
        return fields

    def pool(self, name: str) -> str:
        """Return a pool's name as the spec spells it."""
        pool = self._pool_names.spelling(plain_name(name))
        self.check_pool(pool)
        return pool

    def check_pool(self, pool: str) -> None:
        """Refuse a pool that the spec lacks. An empty name stands for a calendar's only pool."""
        cause = unknown_pool(pool, self._pools)
        if cause:
            raise InputError(cause)

    def time(self, times: Times) -> float:
        """Convert to periods. A date on a calendar of nights needs no UTC offset."""
        # The journal stores times to the millisecond.
        clock = round(float(times.clock[0]), 3)
        offset = float(times.offset[0])
        is_date = self._calendar.nightly and clock % DAY == 0
        if math.isnan(offset) and not is_date:
            offset = self._offset
        return self._calendar.period_at(clock, offset)

    def edge(self, times: Times) -> float:
        """Convert a start or an end to periods. Nights follow the local time."""
        if self._calendar.nightly:
            return self._calendar.period_at(float(times.clock[0]), math.nan)
        return self.time(times)

    def _given_times(self, sheet: Sheet, texts: dict[str, str]) -> dict[str, Times]:
        """Parse those of a line's times that it gives, with the import's conventions."""
        flags = self._flags
        if flags is None:
            parsed = read_times(sheet)
        else:
            parsed = read_times(sheet, flags.day_first, flags.timezone, flags.date_format)
        given = {key: parsed[key] for key in texts if key in parsed}
        for key, times in given.items():
            if math.isnan(times.clock[0]):
                raise InputError(f"{key}: {texts[key]!r} isn't a date")
        return given


class _ExportRows:
    """Reads the lines that have the columns of an imported export."""

    def __init__(self, calendar: Calendar, flags: ImportFlags, values: _ValueReader) -> None:
        self._calendar = calendar
        self._flags = flags
        self._values = values
        # A new request has no cancellation yet, and needs no id.
        row_flags = flags.model_copy(update={"cancelled": None, "id": None})
        self._rows = RowReader(row_flags, CONTROLS)
        self._ids = RowReader(flags, CONTROLS, only=flags.id) if flags.id else None
        #: The keys that have had their one warning.
        self._ignored_keys: set[str] = set()

    def column_keys(self, line: Line, needed: tuple[str, ...]) -> list[str]:
        """Return the keys that hold the export's columns, if the line has all of them.

        Those may have the names of `rabbi`'s own keys. A line that has only such keys, and more of
        them than the export's columns, is read as having `rabbi`'s if it has the `needed` ones.
        """
        found = self._rows.keys_of(line).values()
        columns = [key for key in found if key is not None]
        if len(columns) < len(found):
            return []
        given = {key for key, value in line.items() if value is not None}
        given -= {*CONTROLS, "id"}
        has_only_own_keys = given.issubset(_FIELDS)
        has_more_keys = set(columns) < given
        is_complete = "amend" in line or given.issuperset(needed)
        if has_only_own_keys and has_more_keys and is_complete:
            return []
        return columns

    def read(self, line: Line, columns: list[str]) -> BookingFields:
        """Read the export's columns. `rabbi`'s own keys add what the import has no column for."""
        keys_read = {*columns, *CONTROLS}
        others = {key: value for key, value in line.items() if key not in keys_read}
        self._check_other_keys(others)
        row = self._columns(line)
        own = self._values.own_keys(others)
        if not own.given():
            return row
        row = self._with_own_interval(row, own)
        joined = replace(row, **own.given())
        with_own_keys = self._comparable(joined).given()
        for key, value in self._comparable(row).given().items():
            if with_own_keys[key] != value:
                raise contradiction(key, line[key])
        return joined

    def id_in(self, line: Line) -> str | None:
        """Return the value of the export's id column, if it has one and the line gives it."""
        if self._ids is None or not all(self._ids.keys_of(line).values()):
            return None
        return self._ids.text(line) or None

    def refuse_part_of_a_row(
        self, line: Line, needed: tuple[str, ...], unknown_keys: list[str]
    ) -> None:
        """If an invalid line may have been meant as a row of the export, name what it lacks."""
        key_by_column = self._rows.keys_of(line)
        missing = ", ".join(column for column, key in key_by_column.items() if not key)
        has_some_columns = any(key in unknown_keys for key in key_by_column.values())
        if missing and (has_some_columns or not unknown_keys):
            keys = _listed(needed) if needed else f"the changed ones of {_listed(_ATTRIBUTES)}"
            raise InputError(
                f"the line lacks {missing}; give all the export's columns, or else {keys}"
            )

    def _check_other_keys(self, others: Line) -> None:
        """Check the keys of a row that are neither columns that the import uses nor controls."""
        for key, value in others.items():
            if key in _EPISODE_KEYS and is_given(value):
                raise InputError(f"{key}: this key has no meaning on a calendar; leave it out")
            if key in _IDLE_KEYS and is_given(value) and key not in self._ignored_keys:
                self._ignored_keys.add(key)
                warn(f"the key {key!r} is ignored: {_IDLE_KEYS[key]}.")
            if key not in _FIELDS:
                refuse_near_miss(key, value)

    def _columns(self, line: Line) -> BookingFields:
        """Read the export's columns as the import does."""
        flags = self._flags
        row = self._rows.read(line).rows()
        reward = _as_stored(row.reward[0])
        return BookingFields(
            time=self._values.time(row.time),
            start=self._values.edge(row.start),
            end=self._values.edge(row.end),
            quantity=_as_stored(row.quantity[0]) if flags.quantity else None,
            reward=reward if flags.reward and not math.isnan(reward) else None,
            resource=self._values.pool(row.resource[0]) if flags.resource else None,
            type=row.type[0] if flags.type else None,
            utc_offset=float(row.start.offset[0]),
        )

    def _with_own_interval(self, row: BookingFields, own: BookingFields) -> BookingFields:
        """Use the line's own start or end, where the row has only a default for it."""
        assert row.start is not None
        assert row.end is not None
        if own.start is not None and not self._flags.start:
            end = row.end if self._flags.end else row.end + own.start - row.start
            row = replace(row, start=own.start, end=end)
        if own.end is not None and not (self._flags.end or self._flags.duration):
            row = replace(row, end=own.end)
        return row

    def _comparable(self, fields: BookingFields) -> BookingFields:
        """On a calendar of nights, two intervals are the same if they have the same nights."""
        if not self._calendar.nightly or fields.start is None or fields.end is None:
            return fields
        start, end = nights(fields.start, fields.end)
        return replace(fields, start=start, end=end)


def requested_booking(
    calendar: Calendar, fields: BookingFields, earlier: Booking | None, time: float
) -> Booking:
    """Return the booking that a line asks for. An amendment keeps what it doesn't give."""
    values = {_ATTRIBUTES[key]: value for key, value in fields.given().items() if key != "time"}
    values |= {"time": time, "held": None, "cancelled": math.inf}
    if fields.start is not None or fields.end is not None:
        values["utc_offset"] = fields.utc_offset
    booking = Booking(**values) if earlier is None else earlier._replace(**values)
    # An amended row of the export may have NaN for any of these.
    if not booking.end > booking.start:
        raise InputError("end: must be after start")
    if not booking.quantity > 0:
        raise InputError("quantity: expected a number above 0")
    if calendar.nightly:
        start, end = nights(booking.start, booking.end)
        booking = booking._replace(start=start, end=end)
    return booking


def differences(first: Booking, second: Booking) -> list[str]:
    """Name the keys of a line in which two bookings differ."""
    return [
        key for key, name in _ATTRIBUTES.items() if getattr(first, name) != getattr(second, name)
    ]


def recorded_pools(calendar: Calendar, booking: Booking, recorded: Recorded) -> list[str]:
    """Return the pools that a line's `option` may mean: none, one, or for `accept` any."""
    name = "reject" if recorded.option is None else value_text(recorded.option)
    if name == "reject":
        return []
    pools = calendar.pools_for(booking.pool)
    pool_names = pools if calendar.pooled else []
    for pool in pool_names:
        if pool_key(pool) == pool_key(name):
            return [pool]
    if name == "accept":
        return pools
    raise InputError(unknown("option", name, [*pool_names, "accept"]))


def _number(sheet: Sheet, name: str) -> float:
    number = float(Numbers(sheet, name).values(None, SEPARATOR_ADVICE)[0])
    if math.isnan(number):
        raise sheet.text_error(name, 0, why_not_a_number(sheet.column(name)[0]))
    return _as_stored(number)


def _as_stored(number: float) -> float:
    """Round a number as the log and the journal do, so that it equals its stored form."""
    return float(format_logged_number(number) or "nan")


def _listed(keys: Iterable[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)

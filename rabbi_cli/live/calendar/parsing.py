"""Parse a live input line into a booking, given as the text fields of a row of bookings.csv."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rabbi_cli.arrivals.booking_log import BookingLog
from rabbi_cli.arrivals.bookings import unknown_pool
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.live.controls import (
    CONTROLS,
    Line,
    refuse_near_miss,
    request_id,
    without_raw_columns,
)
from rabbi_cli.readers.bookings import BookingRows, rows_of
from rabbi_cli.readers.rows import field_text
from rabbi_cli.readers.sheet import Sheet, plain_name
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.times import DAY, Times, time_texts

if TYPE_CHECKING:
    from rabbi_cli.importing.row import RowReader

#: The fields of a booking, other than its id.
FIELDS = ("time", "start", "end", "quantity", "reward", "resource", "type")
_NEEDED = ("time", "end", "reward")

Texts = dict[str, str]


class BookingLines:
    """Parses lines, which have either the raw log's columns or the fields of a booking."""

    def __init__(self, log: BookingLog, flags: ImportFlags | None) -> None:
        self._pools = list(log.problem.resources)
        self._calendar, self._flags = log.calendar, flags
        offsets = log.rows.time.offset[~np.isnan(log.rows.time.offset)]
        #: A time without a UTC offset is assumed to have the latest offset in the log.
        self._offset = offsets[-1] if len(offsets) else log.calendar.utc_offset
        self._needed = _NEEDED if (log.bookings.reward != 1).any() else _NEEDED[:2]

    def controls(self, line: Line) -> Line:
        """The line without the raw columns that have the name of a control key."""
        if line.keys().isdisjoint(CONTROLS):
            return line
        return without_raw_columns(line, CONTROLS, self._raw_columns(line))

    def id_of(self, line: Line) -> str | int | None:
        """Return the line's `id`, or else its value in the export's id column."""
        given = request_id(line.get("id"))
        if self._ids is None or not all(self._ids.keys_of(line).values()):
            return given
        exported = request_id(self._ids.text(line))
        if given is not None and id_text(given) != id_text(exported or ""):
            raise InputError(f"id: found {given!r}, but this row's export id would be {exported!r}")
        return exported if given is None else given

    def read(self, line: Line, earlier: Texts | None = None) -> Texts:
        """Parse a line. Fields that an amendment omits keep their values from `earlier`."""
        if columns := self._raw_columns(line):
            from rabbi_cli.importing.bookings import booking_rows

            for key in line.keys() - {*columns, *CONTROLS}:
                refuse_near_miss(key, line[key], CONTROLS)
            assert self._rows is not None
            rows = booking_rows(self._rows.read(line))
        else:
            rows = self._parsed(self._fields(line, earlier))
        if cause := unknown_pool(rows.resource[0], self._pools):
            raise InputError(cause)
        times = {name: self._time_text(getattr(rows, name)) for name in FIELDS[:3]}
        return times | {name: rows.texts(name)[0] for name in FIELDS[3:]}

    def time_of(self, value: Any) -> float:
        """Parse a time, and return it in periods."""
        rows = self._parsed({"time": field_text("time", value), "end": "9999-12-30"})
        return float(self._calendar.periods(self._with_offset(rows.time))[0])

    def _fields(self, line: Line, earlier: Texts | None) -> Texts:
        given = {key: line[key] for key in FIELDS if line.get(key) is not None}
        needed = () if earlier else self._needed
        unknown_keys = [key for key in line if key not in (*FIELDS, *CONTROLS, "id")]
        if self._rows is not None and (unknown_keys or any(key not in given for key in needed)):
            columns = self._rows.keys_of(line)
            missing = ", ".join(name for name, key in columns.items() if not key)
            if any(key in unknown_keys for key in columns.values()) or not unknown_keys:
                fields = (
                    _listed(needed) if needed else f"the changed fields among {_listed(FIELDS[1:])}"
                )
                raise InputError(
                    f"the line lacks {missing}; give all the export's columns, or else {fields}"
                )
        for key in unknown_keys:
            raise InputError(unknown("key", key, (*FIELDS, *CONTROLS, "id")))
        if any(key not in given for key in needed):
            raise InputError(f"a request needs {_listed(needed)}")
        texts = (earlier or {}) | {key: field_text(key, value) for key, value in given.items()}
        return texts | {key: plain_name(texts[key]) for key in ("resource", "type") if key in texts}

    def _parsed(self, texts: Texts) -> BookingRows:
        order, zone = (self._flags.day_first, self._flags.timezone) if self._flags else (None, None)
        return rows_of(Sheet.of_one_row(texts), order, zone)

    def _time_text(self, times: Times) -> str:
        return time_texts(self._with_offset(times))[0]

    def _with_offset(self, times: Times) -> Times:
        """Add the default UTC offset if there is none, except to a date on a nightly calendar."""
        dated = self._calendar.nightly and not times.clock[0] % DAY
        known = dated or not math.isnan(times.offset[0])
        return times if known else times._replace(offset=np.array([self._offset]))

    def _raw_columns(self, line: Line) -> list[str | None]:
        """Return the keys that hold the raw log's columns, if the line has all of them.

        Raw columns may have the same names as fields. If all of a line's keys are fields, and it
        has more of them than the raw columns, it is read as fields.
        """
        keys = [] if self._rows is None else list(self._rows.keys_of(line).values())
        given = {key for key in line if key not in (*CONTROLS, "id") and line[key] is not None}
        as_fields = set(keys) < given <= set(FIELDS) and (
            "amend" in line or given >= {*self._needed}
        )
        return keys if all(keys) and not as_fields else []

    @cached_property
    def _rows(self) -> "RowReader | None":
        """The reader for raw rows. A new request has no cancellation yet, and needs no id."""
        from rabbi_cli.importing.row import RowReader

        if self._flags is None:
            return None
        return RowReader(self._flags.model_copy(update={"cancelled": None, "id": None}), CONTROLS)

    @cached_property
    def _ids(self) -> "RowReader | None":
        from rabbi_cli.importing.row import RowReader

        if self._flags is None or self._flags.id is None:
            return None
        return RowReader(self._flags, CONTROLS, only=self._flags.id)


def id_text(id: str | int) -> str:
    """Normalise an id to its form in the log. An export may write the number 12 as 12.0."""
    whole, point, rest = (text := plain_name(str(id))).partition(".")
    return whole if point and rest == "0" and whole.isdigit() else text


def _listed(keys: tuple[str, ...]) -> str:
    return ", ".join(f"`{key}`" for key in keys)

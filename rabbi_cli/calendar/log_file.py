"""Read a calendar's log, which has one row per request, keeping its times as they were written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from rabbi_cli.readers.date_text import is_placeholder
from rabbi_cli.readers.dates import Dates, shared_order
from rabbi_cli.readers.numbers import SEPARATOR_ADVICE, Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.readers.time_zones import in_zone
from rabbi_cli.readers.times import YEAR, Times, time_texts
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.csv_files import unescape_formula
from rabbi_cli.support.errors import unknown
from rabbi_cli.support.formatting import format_logged_number

COLUMNS = ("id", "time", "start", "end", "quantity", "reward", "resource", "type", "cancelled")
_NEEDED = ("time", "end")
_TIMES = ("time", "start", "end", "cancelled")

#: `rewrd` is at least this similar to `reward`, but `source` is less so to `resource`.
_MISSPELT_SIMILARITY = 0.9
#: An error lists this many of a file's columns.
_MAX_NAMES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class BookingRows:
    """The columns of a log of bookings. A missing text is empty, and a missing time is NaN."""

    lines: Ints
    id: Column
    time: Times
    start: Times
    end: Times
    quantity: Floats
    reward: Floats
    resource: Column
    type: Column
    cancelled: Times

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "BookingRows":
        """Return the rows with these indices."""
        taken: dict[str, Any] = {}
        for field in fields(self):
            column = getattr(self, field.name)
            taken[field.name] = (
                column.only(rows) if isinstance(column, Column) else column.take(rows)
            )
        return BookingRows(**taken)

    def followed_by(self, other: "BookingRows") -> "BookingRows":
        """Return these rows and then the other's."""
        joined: dict[str, Any] = {}
        for field in fields(self):
            parts = [getattr(self, field.name), getattr(other, field.name)]
            if isinstance(parts[0], Column | Times):
                joined[field.name] = type(parts[0]).joined(parts)
            else:
                joined[field.name] = np.concatenate(parts)
        return BookingRows(**joined)

    def in_order(self) -> "BookingRows":
        """Return the rows sorted by time. Ties keep their order."""
        return self.take(np.argsort(self.time.instant, kind="stable"))

    def texts(self, name: str) -> list[str]:
        """Format a column as text."""
        values = getattr(self, name)
        if isinstance(values, Column):
            return [values.texts[code] for code in values.codes.tolist()]
        if isinstance(values, Times):
            return time_texts(values)
        return list(map(format_logged_number, values.tolist()))

    def table(self) -> Iterator[tuple[str, ...]]:
        """Yield a header and the rows, without the empty columns."""
        every_column = {name: self.texts(name) for name in COLUMNS}
        columns = {name: texts for name, texts in every_column.items() if any(texts)}
        yield tuple(columns)
        yield from zip(*columns.values(), strict=True)

    def table_with(self, header: Sequence[str]) -> Iterator[tuple[str, ...]]:
        """Yield a header, and these columns of the rows."""
        yield tuple(header)
        yield from zip(*map(self.texts, header), strict=True)


def read_bookings(path: Path) -> BookingRows:
    """Return the rows of bookings.csv, in the order in which they are simulated."""
    return _read_rows(path, may_be_empty=False)


def read_turned_away(path: Path) -> BookingRows:
    """Return the rows of turned_away.csv, which is like bookings.csv, but may have none."""
    return _read_rows(path, may_be_empty=True)


def _read_rows(path: Path, may_be_empty: bool) -> BookingRows:
    sheet = read_sheet(TableFile(path, lambda name: name.casefold() in COLUMNS))
    for name in _NEEDED:
        if sheet.find(name) is None:
            raise sheet.error(
                f"a log of bookings needs the column {name!r}, and this one has: "
                f"{', '.join(sheet.names[:_MAX_NAMES_SHOWN])}. `rabbi import` makes one from a "
                "raw export."
            )
    _refuse_misspelt_columns(sheet)
    sheet.refuse_error_cells()
    if not len(sheet) and not may_be_empty:
        raise sheet.error("the log has no bookings")
    rows = _rows_of(sheet)
    if sheet.find("id"):
        check_ids(sheet, rows.id, "id")
    return rows.in_order()


def _refuse_misspelt_columns(sheet: Sheet) -> None:
    """Other columns are ignored. But ignoring `rewards` or `canceled` gives wrong results."""
    missing = [name for name in COLUMNS if sheet.find(name) is None]
    for name in sheet.names:
        meant = get_close_matches(name.casefold(), missing, n=1, cutoff=_MISSPELT_SIMILARITY)
        if meant:
            raise sheet.error(f"{unknown('column', name, meant)} If not, rename it or remove it.")


def _rows_of(sheet: Sheet) -> BookingRows:
    """Parse a sheet of bookings. Unlike in an import, a bad row is an error, not left out."""
    times = read_times(sheet)
    if not sheet.find("start"):
        times["start"] = times["time"]
    for name in ("time", "start", "end"):
        is_empty = np.isnan(times[name].clock)
        if is_empty.any():
            raise sheet.error(f"{name}: the value is missing", int(is_empty.argmax()))
    is_never = stands_for_never(times["cancelled"], times["time"], times["end"].clock)
    times["cancelled"] = times["cancelled"].without(is_never)
    sheet.refuse(times["end"].since(times["start"]) <= 0, lambda _: "end: must be after start")
    return BookingRows(
        lines=sheet.lines,
        id=read_texts(sheet, "id"),
        quantity=_positive(sheet, "quantity"),
        reward=_positive(sheet, "reward"),
        resource=read_texts(sheet, "resource"),
        type=read_texts(sheet, "type"),
        **times,
    )


def stands_for_never(cancelled: Times, booked: Times, end: Floats) -> Bools:
    """Return which cancellation dates are placeholders, such as 0001-01-01 or 9999-12-31.

    Those lie over a year before the booking was made, or over a year after it ends.
    """
    is_far_off = (cancelled.clock < booked.clock - YEAR) | (cancelled.clock > end + YEAR)
    lacks_dates = np.isnan(booked.clock) | np.isnan(end)
    return is_far_off | (lacks_dates & is_placeholder(cancelled.clock))


def read_times(
    sheet: Sheet,
    day_first: bool | None = None,
    zone: str | None = None,
    date_format: str | None = None,
) -> dict[str, Times]:
    """Parse the columns time, start, end and cancelled. Those that the sheet lacks are NaN."""
    dates = {
        name: Dates.preferring_iso(sheet, name, date_format) for name in _TIMES if sheet.find(name)
    }
    order = shared_order(dates.values()) if day_first is None else day_first
    times = {name: Times.unknown(len(sheet)) for name in _TIMES}
    for name, column in dates.items():
        if column.unreadable.any():
            raise sheet.text_error(name, int(column.unreadable.argmax()), "isn't a date")
        written = Times(column.values(order), column.offsets)
        times[name] = written if zone is None else in_zone(written, zone)
    return times


def check_ids(sheet: Sheet, ids: Column, name: str, advice: str = "") -> None:
    """Refuse a missing or repeated id in the column `name`. `advice` ends the message."""
    sheet.refuse(
        ids.is_blank(),
        lambda _: f"{name}: the value is missing, but each request needs an id{advice}",
    )
    rows = np.arange(len(sheet))
    first_row_by_code = np.full(len(ids.texts), len(sheet))
    np.minimum.at(first_row_by_code, ids.codes, rows)
    first_with_same_id = first_row_by_code[ids.codes]

    def repeated(row: int) -> str:
        first = sheet.line_name(sheet.lines[first_with_same_id[row]])
        return f"{name}: {ids[row]!r} is also the id of {first}, but ids must be unique{advice}"

    sheet.refuse(first_with_same_id < rows, repeated)


def read_texts(sheet: Sheet, name: str) -> Column:
    """Return a column of text, which is blank if the sheet lacks it."""
    if not sheet.find(name):
        return Column.blank(len(sheet))
    return sheet.column(name).mapped(unescape_formula)


def _positive(sheet: Sheet, name: str) -> Floats:
    if not sheet.find(name):
        return np.ones(len(sheet))
    values = Numbers(sheet, name).values(None, SEPARATOR_ADVICE)
    texts = sheet.column(name)
    is_positive = values > 0  # A missing value is NaN, which isn't.
    sheet.refuse(
        ~is_positive, lambda row: f"{name}: expected a number above 0, found {texts[row]!r}"
    )
    return values

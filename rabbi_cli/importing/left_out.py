"""What is known of the rows that an import leaves out. In live use, they still hold their stock."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.log_file import COLUMNS, BookingRows, read_texts, read_times
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive_despite_errors, seconds_held
from rabbi_cli.readers.numbers import Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import InputError

LEFT_OUT_FILE = "left_out.csv"
_COLUMNS = ("line", *COLUMNS, "unreadable", "file")


@dataclass(frozen=True)
class LeftOutRows:
    """Rows with their line numbers in the export. A value that couldn't be read is missing."""

    rows: BookingRows
    #: For each row, why it isn't known what it holds. Empty if that is known.
    unreadable: Column
    file: Column  #: the name of the export's file that each row is from

    def __len__(self) -> int:
        return len(self.rows)

    def records(self) -> Iterator[tuple[object, ...]]:
        """Yield the rows of the file, without its header."""
        columns = [self.rows.texts(name) for name in COLUMNS]
        causes = [self.unreadable[row] for row in range(len(self))]
        files = [self.file[row] for row in range(len(self))]
        yield from zip(self.rows.lines.tolist(), *columns, causes, files, strict=True)


def left_out_table(parts: list[LeftOutRows]) -> list[tuple[object, ...]]:
    """Return the header and the rows of the file."""
    return [_COLUMNS, *(record for part in parts for record in part.records())]


def is_left_out_file(path: Path) -> bool:
    """Whether `rabbi import` wrote this file, as its header shows."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return ",".join(_COLUMNS).encode() in file.readline(1000)


def read_left_out(path: Path) -> LeftOutRows:
    sheet = read_sheet(TableFile(path, lambda name: name in _COLUMNS))
    lines = _numbers(sheet, "line")
    sheet.refuse(np.isnan(lines), lambda _: "line: expected the row's line number in the export")
    rows = BookingRows(
        lines=lines.astype(np.int64),
        id=read_texts(sheet, "id"),
        quantity=_numbers(sheet, "quantity"),
        reward=_numbers(sheet, "reward"),
        resource=read_texts(sheet, "resource"),
        type=read_texts(sheet, "type"),
        **read_times(sheet),
    )
    return LeftOutRows(rows, sheet.column("unreadable"), read_texts(sheet, "file"))


def _numbers(sheet: Sheet, name: str) -> Floats:
    """Read a column of numbers. A negative one was escaped, like any text that starts with `-`."""
    unescaped = sheet.with_columns({name: read_texts(sheet, name)})
    return Numbers(unescaped, name).values(".", "write it with a decimal point")


def left_out_rows(raw: ParsedColumns, fields: Fields, failed: Ints, sql: Sql) -> list[LeftOutRows]:
    """Return the rows that were left out for their values, and those on the lines `failed`.

    A row has failed if an expression fails on it, or if it has a spreadsheet's error cell. Rows
    that don't match `--where` are no part of the log, so they aren't among these.
    """
    booking_lines = raw.sheet.lines[_is_booking(raw)]
    unusable = ~fields.usable & np.isin(fields.sheet.lines, booking_lines)
    parts = [_known_parts(fields, unusable)]
    failed = np.intersect1d(failed, booking_lines)
    if len(failed):
        failed_rows = raw.only(np.isin(raw.sheet.lines, failed))
        parts.append(
            _known_parts(_fields_despite_errors(failed_rows, sql), np.ones(len(failed), bool))
        )
    return [part for part in parts if len(part)]


def _is_booking(raw: ParsedColumns) -> Bools:
    """Tell the bookings from rows such as `Total` and `Exported on 17 March`.

    A booking has a digit in a column that gives one of its times, and more than one filled cell.
    """
    flags, sheet = raw.flags, raw.sheet
    times = [name for name in (flags.time, flags.start, flags.end) if name]
    sources = [*flags.inputs_of(*times), *filter(sheet.find, times)]
    has_digit = np.zeros(len(sheet), bool)
    for column in map(sheet.column, sources):
        has_digit |= np.array([bool(re.search(r"\d", text)) for text in column.texts])[column.codes]
    filled_cells = np.sum([~column.is_blank() for column in sheet.columns.values()], axis=0)
    return has_digit & (filled_cells > 1)


def _fields_despite_errors(raw: ParsedColumns, sql: Sql) -> Fields:
    """Read rows on which an expression fails. Its value is missing, and the others are kept."""
    raw = raw.tolerant()
    definitions = raw.flags.derived()
    values = raw.with_derived({name: [""] * len(raw.sheet) for name, _ in definitions})
    elapsed = None
    # DuckDB's TRY doesn't accept every expression. All the derived values are then missing.
    with suppress(InputError):
        values = derive_despite_errors(raw, sql, definitions)
        elapsed = seconds_held(raw, sql)
    return Fields.of(values, elapsed)


def _known_parts(fields: Fields, chosen: Bools) -> LeftOutRows:
    causes = np.full(len(fields.sheet), "", object)
    for cause, faulty in reversed(_unknown_holds(fields).items()):
        causes[faulty] = cause
    rows = fields.rows().take(np.flatnonzero(chosen))
    file = Column.of([Path(fields.sheet.source).name] * len(rows))
    return LeftOutRows(rows, Column.of(causes[chosen]), file)


def _unknown_holds(fields: Fields) -> dict[str, Bools]:
    """Return the rows for which it isn't known what they hold, by cause."""
    length = "end" if fields.flags.end else "duration"
    causes = {
        "its start is missing or can't be read": np.isnan(fields.start.clock),
        f"its {length} is missing or can't be read": np.isnan(fields.seconds_held),
        "it ends before it starts": fields.seconds_held < 0,
        "its quantity is missing or can't be read": np.isnan(fields.quantity),
        "its cancellation date can't be read": fields.unreadable_cancellation,
    }
    if fields.pool is not None:
        causes["its pool is missing"] = fields.pool.is_blank()
    return causes

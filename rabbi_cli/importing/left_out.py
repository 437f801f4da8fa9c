"""`left_out.csv`: the rows of an export that are no use in a backtest, but may hold real stock.

A free stay is an example. `rabbi import` writes what is known of such rows next to the log, and
live use reads it.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.log_file import COLUMNS, BookingRows, read_texts, read_times
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive_despite_errors, elapsed_seconds
from rabbi_cli.readers.numbers import Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import InputError

LEFT_OUT_FILE = "left_out.csv"
_HEADER = ("line", *COLUMNS, "unreadable", "file")
#: How much of a file's first line is searched for that header.
_MAX_HEADER_BYTES = 1000


@dataclass(frozen=True)
class LeftOutRows:
    """Rows with their line numbers in the export. A value that couldn't be read is missing."""

    rows: BookingRows
    #: For each row, why it isn't known what it holds. Empty if that is known.
    unreadable: Column
    file: Column  #: the name of the export's file that each row is from

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def takes_stock(self) -> Bools:
        """Which rows are known to ask for some units for some time, cancelled or not."""
        has_length = self.rows.end.since(self.rows.start) > 0
        return self.unreadable.is_blank() & has_length & (self.rows.quantity > 0)

    def pools(self, known: Sequence[str]) -> list[str]:
        """Return each row's pool in a calendar's spelling. A row that names none has its first."""
        names = PoolNames(known)
        return [names.spelling(name) or known[0] for name in self.rows.resource.cells()]

    def records(self) -> Iterator[tuple[object, ...]]:
        """Yield the rows of the file, without its header."""
        lines = self.rows.lines.tolist()
        columns = [self.rows.texts(name) for name in COLUMNS]
        yield from zip(lines, *columns, self.unreadable.cells(), self.file.cells(), strict=True)


# Finding the rows in an export


def left_out_rows(raw: ParsedColumns, fields: Fields, failed: Ints, sql: Sql) -> list[LeftOutRows]:
    """Return the rows that were left out for their values, and those on the lines `failed`.

    A row has failed if an expression fails on it, or if it has a spreadsheet's error cell. Rows
    that don't match `--where` are no part of the log, so they aren't among these.
    """
    is_booking = _is_booking(raw)
    is_unusable = ~fields.usable & np.isin(fields.sheet.lines, raw.sheet.lines[is_booking])
    parts = [_what_is_known(fields, np.flatnonzero(is_unusable))]
    has_failed = is_booking & np.isin(raw.sheet.lines, failed)
    if has_failed.any():
        failed_fields = _fields_despite_errors(raw.only(has_failed), sql)
        parts.append(_what_is_known(failed_fields, np.arange(len(failed_fields.sheet))))
    return [part for part in parts if len(part)]


def _is_booking(raw: ParsedColumns) -> Bools:
    """Tell the bookings from rows such as `Total` and `Exported on 17 March`.

    A booking has a digit in a column that gives one of its times, and more than one filled cell.
    """
    flags = raw.flags
    sheet = raw.sheet
    times = [name for name in (flags.time, flags.start, flags.end) if name]
    sources = [*flags.inputs_of(*times), *filter(sheet.find, times)]
    has_digit = np.zeros(len(sheet), bool)
    for column in map(sheet.column, sources):
        text_has_digit = np.array([bool(re.search(r"\d", text)) for text in column.texts])
        has_digit |= text_has_digit[column.codes]
    filled_cells = np.sum([~column.is_blank() for column in sheet.columns.values()], axis=0)
    return has_digit & (filled_cells > 1)


def _fields_despite_errors(raw: ParsedColumns, sql: Sql) -> Fields:
    """Read rows on which an expression fails. Its value is missing, and the others are kept."""
    raw = raw.tolerant()
    definitions = raw.flags.derived()
    blanks = [""] * len(raw.sheet)
    derived = raw.with_derived({name: blanks for name, _ in definitions})
    elapsed = None
    # DuckDB's TRY doesn't accept every expression. All the derived values are then missing.
    with suppress(InputError):
        derived = derive_despite_errors(raw, sql, definitions)
        elapsed = elapsed_seconds(raw, sql)
    return Fields.of(derived, elapsed)


def _what_is_known(fields: Fields, rows: Ints) -> LeftOutRows:
    """Return some rows, each with the first cause for which it isn't known what it holds."""
    first_cause = np.full(len(fields.sheet), "", object)
    for cause, applies in _unknown_holds(fields).items():
        first_cause[applies & (first_cause == "")] = cause
    file_names = [Path(fields.sheet.source).name] * len(rows)
    return LeftOutRows(
        rows=fields.rows().take(rows),
        unreadable=Column.of(first_cause[rows]),
        file=Column.of(file_names),
    )


def _unknown_holds(fields: Fields) -> dict[str, Bools]:
    """Return the rows for which it isn't known what they hold, by cause."""
    length = "end" if fields.flags.end else "duration"
    causes = {
        "its start is missing or can't be read": np.isnan(fields.start.clock),
        f"its {length} is missing or can't be read": np.isnan(fields.seconds_held),
        "it ends before it starts": fields.seconds_held < 0,
        "its quantity is missing or can't be read": np.isnan(fields.quantity),
        "its cancellation date can't be read": fields.cancellations.is_unreadable,
    }
    if fields.pool is not None:
        causes["its pool is missing"] = fields.pool.is_blank()
    return causes


# The file


def left_out_table(parts: list[LeftOutRows]) -> Iterator[tuple[object, ...]]:
    """Yield the header and the rows of the file."""
    yield _HEADER
    for part in parts:
        yield from part.records()


def is_left_out_file(path: Path) -> bool:
    """Return whether `rabbi import` wrote this file, as its header shows."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return ",".join(_HEADER).encode() in file.readline(_MAX_HEADER_BYTES)


def read_left_out(path: Path) -> LeftOutRows:
    """Read the rows that an import has written to this file."""
    sheet = read_sheet(TableFile(path, lambda name: name in _HEADER))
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

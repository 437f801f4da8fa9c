"""`left_out.csv`: the rows of an export that are no use in a backtest, but may hold real stock.

A free stay is an example. `rabbi import` writes the file next to the log, and live use reads it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.log_file import COLUMNS, BookingRows, read_texts, read_times
from rabbi_cli.readers.numbers import Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.arrays import Floats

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

"""The rows of a table as text, which is what the reader of every format gives."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import MEGABYTE
from rabbi_cli.support.formatting import cell_text

#: The largest file, and how many lines a title may push the header down.
MAX_FILE, HEADER_WITHIN = 1000 * MEGABYTE, 100

#: The number of a line, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TableFile:
    """A file, and what its reader should look for."""

    path: Path
    #: Tells whether a cell is the name of a column that the caller needs.
    is_needed: Callable[[str], bool]
    sheet: str | None = None
    #: The columns' names, for a table without a header.
    names: Sequence[str] = ()
    #: Whether it is a raw log for `rabbi import`, which alone has `--sheet` and `--names`.
    raw: bool = False

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f':{line}'}: {cause}")


@dataclass(frozen=True)
class Rows:
    header: Row
    body: Iterator[Row]
    delimiter: str = ","
    #: Columns that aren't sought may be left unread. A cell without a name then stands for them.
    unread: Sequence[str] = ()
    #: How many cells the rows seem to have, for suggesting `--names`; 0 where it doesn't apply.
    width: int = 0
    #: The time zone that the file gives a column.
    zones: Mapping[str, str] = field(default_factory=dict)
    #: Why a cell has no value, by its line and its place in the row.
    errors: Mapping[tuple[int, int], str] = field(default_factory=dict)
    #: The lines of comments, which the body leaves out. It is filled as the body is read.
    comments: list[int] = field(default_factory=list)


class Header(NamedTuple):
    hits: int  #: how many sought columns it names
    size: int  #: settles a tie in hits
    row: Row | None


def find_header(rows: Iterable[Row], table_file: TableFile) -> Header:
    """The early row that names the most of the sought columns."""
    best = Header(0, 0, None)
    for row in islice(rows, HEADER_WITHIN):
        names = {cell.strip() for cell in row[1]} - {""}
        hits = sum(map(table_file.is_needed, names))
        # A title has one cell. Of wider rows with as many hits, the first is the header.
        header = Header(hits, min(len(names), 2) if hits else len(names), row)
        if header[:2] > best[:2]:
            best = header
    return best


def raw_cell_text(value: object) -> str:
    """A typed 12.125 has a decimal point, whatever the log's text has. A last 0 shows that."""
    ambiguous = isinstance(value, float) and len(str(value).partition(".")[2]) == 3
    return cell_text(value) + "0" * ambiguous


def cell_of(key: str, value: object) -> str:
    """A value of a live line, as a cell."""
    if isinstance(value, list | dict) or re.search("[\0\ud800-\udfff]", str(value)):
        raise InputError(f"{key}: expected text or a number")
    return raw_cell_text(value)


def matching_names(name: str, names: Iterable[str]) -> list[str]:
    """The names that are written exactly so or, failing that, that differ only in letter case."""
    alike = [other for other in names if other.casefold() == name.casefold()]
    return [name] if name in alike else alike


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

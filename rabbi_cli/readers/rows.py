"""The rows of a table as text, which the reader of every format returns."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import MEGABYTE
from rabbi_cli.support.formatting import value_text

#: The maximum size of a file, and the number of lines that are searched for the header.
MAX_FILE_BYTES, MAX_HEADER_LINE = 1000 * MEGABYTE, 100

#: JSON and Parquet can hold these characters, but a text file can't.
_INVALID_CHARACTER = re.compile("[\0\ud800-\udfff]")

#: A line number and the fields of that line.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TableFile:
    """A file, and what its reader should look for."""

    path: Path
    #: Returns whether a text is the name of a column that the caller needs.
    is_needed: Callable[[str], bool]
    sheet: str | None = None
    #: The columns' names, for a table without a header.
    names: Sequence[str] = ()
    #: Whether it is a raw export for `rabbi import`, the only command with `--sheet` and `--names`.
    raw: bool = False

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f':{line}'}: {cause}")


@dataclass(frozen=True)
class Rows:
    header: Row
    body: Iterator[Row]
    delimiter: str = ","
    #: Unneeded columns that were skipped. An unnamed field with a hash of the row replaces them.
    unread: Sequence[str] = ()
    #: How many fields the rows seem to have, for suggesting `--names`; 0 where it doesn't apply.
    width: int = 0
    #: The time zone that the file stores for each column, if any.
    zones: Mapping[str, str] = field(default_factory=dict)
    #: Why a cell has no value, by its line and its position in the row.
    errors: Mapping[tuple[int, int], str] = field(default_factory=dict)
    #: The line numbers of comments, which the body leaves out. Filled in as the body is read.
    comments: list[int] = field(default_factory=list)


class Header(NamedTuple):
    hits: int  #: how many of the needed columns it names
    size: int  #: breaks ties in `hits`
    row: Row | None


def find_header(rows: Iterable[Row], table_file: TableFile) -> Header:
    """Return the row near the top that names the most of the needed columns."""
    best = Header(0, 0, None)
    for row in islice(rows, MAX_HEADER_LINE):
        names = {cell.strip() for cell in row[1]} - {""}
        hits = sum(map(table_file.is_needed, names))
        # A title has one field. Among wider rows with equally many hits, the first is the header.
        header = Header(hits, min(len(names), 2) if hits else len(names), row)
        if header[:2] > best[:2]:
            best = header
    return best


def raw_cell_text(value: object) -> str:
    """Format a typed value as text that can't be misread.

    The float 12.125 becomes 12.1250, so that its point isn't taken for a thousands separator in a
    log that uses decimal commas.
    """
    ambiguous = isinstance(value, float) and len(str(value).partition(".")[2]) == 3
    return value_text(value) + ("0" if ambiguous else "")


def field_text(key: str, value: object) -> str:
    """Convert a value from a live request to the text that a table would hold."""
    if isinstance(value, list | dict) or _INVALID_CHARACTER.search(str(value)):
        raise InputError(f"{key}: expected text or a number")
    return raw_cell_text(value)


def without_invalid_characters(text: str) -> str:
    return _INVALID_CHARACTER.sub("\ufffd", text)


def matching_names(name: str, names: Iterable[str]) -> list[str]:
    """Return the exact match or, if there is none, the names that differ only in letter case."""
    matches = [other for other in names if other.casefold() == name.casefold()]
    return [name] if name in matches else matches


def quote_string(text: str) -> str:
    """Write a text as a string in SQL."""
    return "'" + text.replace("'", "''") + "'"


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

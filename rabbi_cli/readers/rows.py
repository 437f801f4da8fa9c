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

#: The maximum size of a file, once it is unpacked.
MAX_FILE_BYTES = 1000 * MEGABYTE
#: The number of lines that are searched for the header.
MAX_HEADER_LINE = 100

#: JSON and Parquet can hold these characters, but a text file can't.
_INVALID_CHARACTER = re.compile("[\0\ud800-\udfff]")

#: A line number and the fields of that line. It is a plain tuple because a file has millions.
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

    def count_needed(self, names: Iterable[str]) -> int:
        """Return how many of these are names of needed columns."""
        return sum(map(self.is_needed, names))

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Return an error that names the file, and the line if one is given."""
        if line is None:
            return InputError(f"{self.path}: {cause}")
        return InputError(f"{self.path}:{line}: {cause}")


class Header(NamedTuple):
    """The names of a table's columns, in their order."""

    names: list[str]
    line: int = 0  #: 0 if the names aren't on a line of the file


@dataclass(frozen=True)
class Rows:
    """A table's header, and its rows, which are read as `body` is iterated."""

    header: Header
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


class HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores compare by `hits`, and then by `size`."""

    hits: int  #: how many of the needed columns it names
    size: int  #: how many names it has, but at most 2 if it has a hit


class FoundHeader(NamedTuple):
    """The row that is most likely a table's header, and its score."""

    header: Header | None  #: None if all the rows are empty
    score: HeaderScore


def find_header(rows: Iterable[Row], table_file: TableFile) -> FoundHeader:
    """Return the row near the top that names the most of the needed columns."""
    best = FoundHeader(None, HeaderScore(hits=0, size=0))
    for line, cells in islice(rows, MAX_HEADER_LINE):
        names = {cell.strip() for cell in cells} - {""}
        hits = table_file.count_needed(names)
        # A title has one field. Among wider rows with equally many hits, the first is the header.
        size = min(len(names), 2) if hits else len(names)
        score = HeaderScore(hits, size)
        if score > best.score:
            best = FoundHeader(Header(cells, line), score)
    return best


def matching_names(name: str, names: Iterable[str]) -> list[str]:
    """Return the exact match or, if there is none, the names that differ only in letter case."""
    matches = [other for other in names if other.casefold() == name.casefold()]
    return [name] if name in matches else matches


def raw_cell_text(value: object) -> str:
    """Format a typed value as text that can't be misread.

    The float 12.125 becomes 12.1250, so that its point isn't taken for a thousands separator in a
    log that uses decimal commas.
    """
    text = value_text(value)
    if isinstance(value, float):
        _, _, decimals = str(value).partition(".")
        if len(decimals) == 3:
            return f"{text}0"
    return text


def field_text(key: str, value: object) -> str:
    """Convert a value from a live request to the text that a table would hold."""
    if isinstance(value, list | dict) or _INVALID_CHARACTER.search(str(value)):
        raise InputError(f"{key}: expected text or a number")
    return raw_cell_text(value)


def without_invalid_characters(text: str) -> str:
    """Replace the characters that couldn't be written to a cleaned log."""
    return _INVALID_CHARACTER.sub("\ufffd", text)

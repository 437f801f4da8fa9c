"""A table's columns, as trimmed text, with the line that each row came from."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from rabbi_cli.errors import InputError, unknown
from rabbi_cli.model.arrays import Bools, Ints
from rabbi_cli.readers.rows import Row, Rows, Sought, read_rows


@dataclass(frozen=True)
class Column:
    """Row r holds texts[codes[r]], so that each distinct text is parsed once."""

    texts: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], np.int64)
        return cls(list(known), codes)

    def only(self, rows: Bools | Ints) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.texts[code] for code in used.tolist()], codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]


@dataclass
class Sheet:
    source: str
    names: list[str]  #: every column of the file
    columns: dict[str, Column]  #: those that were sought, by their names in lower case
    lines: Ints
    delimiter: str = ","
    #: The lines of rows that are worth a word, by what is odd about them.
    oddities: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def of_one_row(cls, cells: Mapping[str, str]) -> "Sheet":
        columns = {name.casefold(): Column.of([cell.strip()]) for name, cell in cells.items()}
        return cls("", list(cells), columns, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, name: str) -> Column:
        if name.casefold() not in self.columns:
            raise self.error(unknown("column", name, self.names))
        return self.columns[name.casefold()]

    def only(self, rows: Bools | Ints) -> "Sheet":
        columns = {name: column.only(rows) for name, column in self.columns.items()}
        return Sheet(self.source, self.names, columns, self.lines[rows], self.delimiter)

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = "" if row is None else f":{self.lines[row]}"
        return InputError(f"{self.source}{line}: {cause}" if self.source else cause)

    def text_error(self, name: str, code: int, cause: str) -> InputError:
        """An error at the first row that holds one of a column's texts."""
        column = self.column(name)
        row = int((column.codes == code).argmax())
        return self.error(f"{name}: {column.texts[code][:80]!r} {cause}", row)


def read_sheet(path: Path, sought: Sought) -> Sheet:
    rows = read_rows(path, sought)
    header = [cell.strip() for cell in rows.header[1]]
    places: dict[str, int] = {}
    for place, name in enumerate(header):
        if name and sought(name) and places.setdefault(name.casefold(), place) != place:
            raise InputError(f"{path}:{rows.header[0]}: the column {name!r} stands twice")

    # Small chunks stay in the processor's cache, and `map` keeps the loop over cells out of Python.
    known: dict[str, dict[str, int]] = {name: defaultdict(count().__next__) for name in places}
    codes = {name: array("q") for name in places}
    lines, hashes = array("q"), array("q")
    odd: dict[str, list[int]] = {}
    body = _even_rows(path, rows, odd)
    while chunk := list(islice(body, 128)):
        chunk_lines, cells = zip(*chunk, strict=True)
        lines.extend(chunk_lines)
        hashes.extend(map(hash, map(tuple, cells)))
        for name, place in places.items():
            texts = map(str.strip, map(itemgetter(place), cells))
            codes[name].extend(map(known[name].__getitem__, texts))

    numbers = np.array(lines, np.int64)
    oddities = {what: np.array(where) for what, where in odd.items()}
    if len(repeats := np.delete(numbers, np.unique(hashes, return_index=True)[1])):
        oddities["repeat an earlier row (kept)"] = repeats
    columns = {name: Column(list(known[name]), np.array(codes[name], np.int64)) for name in places}
    names = [*filter(None, header), *rows.unread]
    return Sheet(str(path), names, columns, numbers, rows.delimiter, oddities)


def _even_rows(path: Path, rows: Rows, odd: dict[str, list[int]]) -> Iterator[Row]:
    """The rows that aren't blank, each as wide as the header."""
    header = rows.header[1]
    for line, cells in rows.body:
        if not any(map(str.strip, cells)):
            continue
        if cells == header:
            odd.setdefault("repeat the header (left out)", []).append(line)
            continue
        if len(cells) > len(header) and any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"{path}:{line}: the row has {len(cells)} cells, but the header has {len(header)}; "
                f"a cell that holds {rows.delimiter!r} needs quotes"
            )
        if len(cells) < len(header):
            if any(header[len(cells) :]):
                odd.setdefault("end early (kept, with empty cells)", []).append(line)
            cells += [""] * (len(header) - len(cells))
        yield line, cells

"""The rows of a table as text, whether it was saved as delimited text, a workbook or Parquet."""

import csv
import glob
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.errors import InputError
from rabbi_cli.files import MEGABYTE, decode, read_bytes

MAX_FILE, MAX_LINE = 1000 * MEGABYTE, 100_000
_DELIMITERS, _HEADER_WITHIN = ",;\t|", 100

Row = tuple[int, list[str]]
#: Tells whether a cell is the name of a column that the caller looks for.
Sought = Callable[[str], bool]


class Rows(NamedTuple):
    header: Row
    body: Iterator[Row]  #: each with the number of its line
    delimiter: str = ","
    #: A Parquet file's columns that aren't sought are never read, but make one last cell of a row.
    unread: tuple[str, ...] = ()


def read_rows(path: Path, sought: Sought) -> Rows:
    """The header is the early row that names the most of the sought columns."""
    content = read_bytes(path, MAX_FILE)
    if content[:4] == b"PAR1":
        return _parquet(path, sought)
    if content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _workbook(path, content, sought)
    content = decode(content, path).encode()
    _check_line_lengths(path, content)
    heads = {mark: _header(_loose_rows(content, mark), sought) for mark in _DELIMITERS}
    delimiter = max(heads, key=lambda mark: heads[mark][0])
    if (header := heads[delimiter][1]) is None:
        raise InputError(f"{path}: the file is empty")
    return Rows(header, _strict_rows(path, content, delimiter, header[0]), delimiter)


def cell_text(value: object) -> str:
    """A typed cell, from a workbook or from JSON, as the text that means the same."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _header(rows: Iterator[Row], sought: Sought) -> tuple[tuple[int, int], Row | None]:
    best: tuple[tuple[int, int], Row | None] = ((0, 0), None)
    for row in islice(rows, _HEADER_WITHIN):
        names = {cell.strip() for cell in row[1]} - {""}
        hits = sum(map(sought, names))
        # A title has one cell. Of wider rows with as many hits, the first is the header.
        if (score := (hits, min(len(names), 2) if hits else len(names))) > best[0]:
            best = score, row
    return best


def _check_line_lengths(path: Path, content: bytes) -> None:
    start = 0
    while (stop := start + MAX_LINE + 1) <= len(content):
        end = max(content.rfind(b"\n", start, stop), content.rfind(b"\r", start, stop))
        if end < 0:
            number = len(content[:start].splitlines()) + 1
            raise InputError(f"{path}:{number}: the line is over the limit of {MAX_LINE:,} bytes")
        start = end + 1


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _loose_rows(content: bytes, delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(_lines(content), 1):
        yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _strict_rows(path: Path, content: bytes, delimiter: str, after: int) -> Iterator[Row]:
    # Padding may follow a closing quote. Anything else there means that a quote went astray.
    content = re.sub(rb'" +(?=[%s\r\n]|$)' % re.escape(delimiter.encode()), b'"', content)
    lines = islice(_lines(content), after, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = after + 1
    try:
        for cells in reader:
            yield number, cells
            number = after + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{number}: a quote isn't closed properly ({error})") from None


def _workbook(path: Path, content: bytes, sought: Sought) -> Rows:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError as error:
        raise InputError(f"{path}: not a workbook that can be read ({error})") from None

    def rows(name: str) -> Iterator[Row]:
        return ((n, list(map(cell_text, cells))) for n, cells in enumerate(sheets[name], 1))

    heads = {name: _header(rows(name), sought) for name in sheets}
    best = max(heads, key=lambda name: heads[name][0])
    (hits, _), header = heads[best]
    if header is None:
        raise InputError(f"{path}: the workbook is empty")
    if hits and len(alike := [name for name in heads if heads[name][0][0] == hits]) > 1:
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, alike))} all have the columns; "
            "put the log on one sheet"
        )
    return Rows(header, islice(rows(best), header[0], None))


def _parquet(path: Path, sought: Sought) -> Rows:
    import duckdb

    try:
        database = duckdb.connect(config={"autoinstall_known_extensions": False})
        database.execute("SET TimeZone = 'UTC'")
        table = database.read_parquet(glob.escape(str(path.absolute())))
        quoted = {name: quote_name(name) for name in table.columns}
        names = [name for name in quoted if sought(name.strip())]
        cells = [f"coalesce({quoted[name]}::VARCHAR, '')" for name in names]
        whole_row = f"hash({', '.join(quoted.values())})::VARCHAR"
        rows = table.project(", ".join([*cells, whole_row])).fetchall()
    except duckdb.Error as error:
        raise InputError(f"{path}: not a Parquet file that can be read ({error})") from None
    unread = tuple(name for name in quoted if name not in names)
    return Rows((0, [*names, ""]), enumerate(map(list, rows), 1), unread=unread)


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

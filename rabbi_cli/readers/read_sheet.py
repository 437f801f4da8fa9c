"""Read the columns that a caller needs from a file of any supported format."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import count, islice
from operator import itemgetter
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from rabbi_cli.readers.formats.detect import read_rows
from rabbi_cli.readers.rows import Row, Rows, TableFile
from rabbi_cli.readers.sheet import SHORT_ROWS, Column, Sheet
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted

#: Rows are converted in chunks of this size, which stay in the processor's cache.
_ROWS_AT_A_TIME = 128
#: Columns that share a name are told apart as NAME_1, NAME_2 and so on, up to this number.
_MAX_NAMESAKES = 9


def read_sheet(table_file: TableFile) -> Sheet:
    """Read a table, whatever its format, and keep the needed columns as text."""
    rows = read_rows(_with_namesakes_needed(table_file))
    header = [name.strip() for name in rows.header.names]
    positions = _column_positions(header)
    numbered = [name for name in positions if name not in header]
    needed = {name: positions[name] for name in positions if table_file.is_needed(name)}
    may_lack_header = table_file.raw and not table_file.names and not needed
    advice = _names_advice(rows.width) if may_lack_header else ""
    try:
        body = _read_body(table_file, rows, needed)
    except InputError as error:
        raise InputError(f"{error}{advice}") from None
    return Sheet(
        source=str(table_file.path),
        names=[*filter(None, header), *numbered, *rows.unread],
        columns=body.columns,
        lines=body.lines,
        delimiter=rows.delimiter,
        unusual_rows=body.unusual_rows,
        errors=_errors_in(rows, needed),
        zones=rows.zones,
        advice=advice,
    )


def _with_namesakes_needed(table_file: TableFile) -> TableFile:
    """Count a column NAME as needed if NAME_1, NAME_2 or the like is, since it may be that one."""

    @cache
    def is_needed(name: str) -> bool:
        numbered = [f"{name}_{number}" for number in range(1, _MAX_NAMESAKES + 1)]
        return any(map(table_file.is_needed, [name, *numbered]))

    return replace(table_file, is_needed=is_needed)


def _column_positions(header: list[str]) -> dict[str, int]:
    """Map each column's name to its position.

    Columns whose names differ at most in letter case are also named NAME_1, NAME_2 and so on.
    """
    positions = {}
    exact_counts = Counter(header)
    for position, name in enumerate(header):
        if name and exact_counts[name] == 1:
            positions[name] = position

    folded_counts = Counter(name.casefold() for name in header)
    seen: Counter[str] = Counter()
    for position, name in enumerate(header):
        folded = name.casefold()
        if name and folded_counts[folded] > 1:
            seen[folded] += 1
            numbered = f"{name}_{seen[folded]}"
            if numbered.casefold() not in folded_counts:
                positions[numbered] = position
    return positions


def _names_advice(width: int) -> str:
    """Suggest `--names` for a table with this many columns."""
    if not width:
        return ""
    names = ",".join(ascii_lowercase[:width]) if width <= len(ascii_lowercase) else "a,b,c,..."
    columns = counted(width, "column")
    return f"\nIf the file has no header, name its {columns}, as in --names {names}"


def _errors_in(rows: Rows, positions: Mapping[str, int]) -> dict[tuple[int, str], str]:
    """Return the errors in the body of these columns, by their line and their column's name."""
    name_at = {position: name for name, position in positions.items()}
    errors = {}
    for (line, position), cause in rows.errors.items():
        if position in name_at and line > rows.header.line:
            errors[line, name_at[position]] = cause
    return errors


class _Body(NamedTuple):
    columns: dict[str, Column]
    lines: Ints
    unusual_rows: dict[str, Ints]


class _ColumnBuilder:
    """Collects one column's cells, and gives each new text the next code."""

    def __init__(self, position: int) -> None:
        self._cell_of = itemgetter(position)
        self._code_of: dict[str, int] = defaultdict(count().__next__)
        self._codes = array("q")

    def extend(self, rows: tuple[list[str], ...]) -> None:
        """Add a cell from each row. `map` keeps this inner loop out of Python."""
        texts = map(str.strip, map(self._cell_of, rows))
        self._codes.extend(map(self._code_of.__getitem__, texts))

    def column(self) -> Column:
        """Return the cells that were added."""
        return Column(list(self._code_of), np.array(self._codes, np.int64))


def _read_body(table_file: TableFile, rows: Rows, positions: Mapping[str, int]) -> _Body:
    """Read all the rows, and keep the columns at these positions."""
    builders = {name: _ColumnBuilder(position) for name, position in positions.items()}
    line_numbers = array("q")
    row_hashes = array("q")
    # These lists of lines fill up as the body is read.
    unusual: dict[str, list[int]] = {"are comments (left out)": rows.comments}
    body = _padded_rows(table_file, rows, unusual)
    while chunk := list(islice(body, _ROWS_AT_A_TIME)):
        chunk_lines, chunk_rows = zip(*chunk, strict=True)
        line_numbers.extend(chunk_lines)
        row_hashes.extend(map(hash, map(tuple, chunk_rows)))
        for builder in builders.values():
            builder.extend(chunk_rows)

    lines = np.array(line_numbers, np.int64)
    unusual_rows = {what: np.array(where) for what, where in unusual.items() if where}
    _, first_occurrences = np.unique(row_hashes, return_index=True)
    repeats = np.delete(lines, first_occurrences)
    if len(repeats):
        unusual_rows["repeat an earlier row (kept)"] = repeats
    columns = {name: builder.column() for name, builder in builders.items()}
    return _Body(columns, lines, unusual_rows)


def _padded_rows(table_file: TableFile, rows: Rows, unusual: dict[str, list[int]]) -> Iterator[Row]:
    """Yield the rows that aren't blank, padded to the width of the header.

    The lines of unusual rows are added to `unusual`.
    """
    header = rows.header.names
    width = len(header)
    lines_with_errors = {line for line, _ in rows.errors}
    for line, cells in rows.body:
        if not any(map(str.strip, cells)) and line not in lines_with_errors:
            continue
        if cells == header:
            unusual.setdefault("repeat the header (left out)", []).append(line)
            continue
        if len(cells) > width and any(map(str.strip, cells[width:])):
            source = "--names" if table_file.names else "the header"
            raise table_file.error(
                f"the row has {len(cells)} fields, but {source} has {width}; "
                f"a value that contains {rows.delimiter!r} needs quotes",
                line,
            )
        if len(cells) < width:
            lacks_a_named_column = any(header[len(cells) :])
            if lacks_a_named_column:
                unusual.setdefault(SHORT_ROWS, []).append(line)
            cells += [""] * (width - len(cells))
        yield line, cells

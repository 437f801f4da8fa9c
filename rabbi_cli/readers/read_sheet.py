"""Read the columns that a caller needs from a file of any supported format."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import count, islice
from operator import itemgetter
from string import ascii_lowercase

import numpy as np

from rabbi_cli.readers.formats.detect import read_rows
from rabbi_cli.readers.rows import Row, Rows, TableFile
from rabbi_cli.readers.sheet import SHORT_ROWS, Column, Sheet
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted


def read_sheet(table_file: TableFile) -> Sheet:
    @cache
    def is_needed(name: str) -> bool:
        return table_file.is_needed(name) or any(
            table_file.is_needed(f"{name}_{n}") for n in range(1, 10)
        )

    rows = read_rows(replace(table_file, is_needed=is_needed))
    header = [cell.strip() for cell in rows.header[1]]
    named = _column_positions(header)
    positions = {name: position for name, position in named.items() if table_file.is_needed(name)}
    names = [*filter(None, header), *(name for name in named if name not in header), *rows.unread]
    advice = (
        _names_advice(rows) if table_file.raw and not table_file.names and not positions else ""
    )
    try:
        columns, lines, unusual_rows = _read_body(table_file, rows, positions)
    except InputError as error:
        raise InputError(f"{error}{advice}") from None
    by_position = {position: name for name, position in positions.items()}
    errors = {
        (line, by_position[position]): cause
        for (line, position), cause in rows.errors.items()
        if position in by_position and line > rows.header[0]
    }
    source = str(table_file.path)
    return Sheet(
        source, names, columns, lines, rows.delimiter, unusual_rows, errors, rows.zones, advice
    )


def _column_positions(header: list[str]) -> dict[str, int]:
    """Map each column's name to its position.

    Columns whose names differ at most in letter case are also named NAME_1, NAME_2 and so on.
    """
    exact, folded_counts = Counter(header), Counter(name.casefold() for name in header)
    positions = {
        name: position for position, name in enumerate(header) if name and exact[name] == 1
    }
    seen: Counter[str] = Counter()
    for position, name in enumerate(header):
        if name and folded_counts[folded := name.casefold()] > 1:
            seen[folded] += 1
            if (numbered := f"{name}_{seen[folded]}").casefold() not in folded_counts:
                positions[numbered] = position
    return positions


def _names_advice(rows: Rows) -> str:
    if not rows.width:
        return ""
    names = ascii_lowercase[: rows.width] if rows.width <= 26 else ["a", "b", "c", "..."]
    return (
        f"\nIf the file has no header, name its {counted(rows.width, 'column')}, "
        f"as in --names {','.join(names)}"
    )


def _read_body(
    table_file: TableFile, rows: Rows, positions: Mapping[str, int]
) -> tuple[dict[str, Column], Ints, dict[str, Ints]]:
    """Return the columns at these positions, each row's line number, and the unusual rows."""
    # Small chunks stay in the processor's cache, and `map` keeps the inner loop out of Python.
    known: dict[str, dict[str, int]] = {name: defaultdict(count().__next__) for name in positions}
    codes = {name: array("q") for name in positions}
    lines, hashes = array("q"), array("q")
    unusual: dict[str, list[int]] = {"are comments (left out)": rows.comments}
    body = _padded_rows(table_file, rows, unusual)
    while chunk := list(islice(body, 128)):
        chunk_lines, cells = zip(*chunk, strict=True)
        lines.extend(chunk_lines)
        hashes.extend(map(hash, map(tuple, cells)))
        for name, position in positions.items():
            texts = map(str.strip, map(itemgetter(position), cells))
            codes[name].extend(map(known[name].__getitem__, texts))

    numbers = np.array(lines, np.int64)
    unusual_rows = {what: np.array(where) for what, where in unusual.items() if where}
    if len(repeats := np.delete(numbers, np.unique(hashes, return_index=True)[1])):
        unusual_rows["repeat an earlier row (kept)"] = repeats
    columns = {
        name: Column(list(known[name]), np.array(codes[name], np.int64)) for name in positions
    }
    return columns, numbers, unusual_rows


def _padded_rows(table_file: TableFile, rows: Rows, unusual: dict[str, list[int]]) -> Iterator[Row]:
    """Yield the rows that aren't blank, padded to the width of the header."""
    header, with_errors = rows.header[1], {line for line, _ in rows.errors}
    for line, cells in rows.body:
        if not any(map(str.strip, cells)) and line not in with_errors:
            continue
        if cells == header:
            unusual.setdefault("repeat the header (left out)", []).append(line)
            continue
        if len(cells) > len(header) and any(map(str.strip, cells[len(header) :])):
            source = "--names" if table_file.names else "the header"
            raise table_file.error(
                f"the row has {len(cells)} fields, but {source} has {len(header)}; "
                f"a value that contains {rows.delimiter!r} needs quotes",
                line,
            )
        if len(cells) < len(header):
            if any(header[len(cells) :]):
                unusual.setdefault(SHORT_ROWS, []).append(line)
            cells += [""] * (len(header) - len(cells))
        yield line, cells

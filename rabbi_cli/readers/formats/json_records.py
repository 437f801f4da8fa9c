"""JSON: a list of records, one record on each line, or an object that holds the table.

DuckDB's JSON reader gives no line numbers, and reads only files in UTF-8, so `json` is used.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from rabbi_cli.readers.rows import (
    Row,
    Rows,
    TableFile,
    find_header,
    raw_cell_text,
    without_invalid_characters,
)

#: Between records there may be comments, and the fences of a Markdown block.
_SPACE = re.compile(r"(?:\s+|(?://|#|```).*)*+")
_START = re.compile(_SPACE.pattern + r'(\{\s*["}]|\[\s*([\[{\]"]|-?[\d.]+\s*,))')
_LIST_OF_RECORDS = re.compile(r"\[\s*(?=[\[{\]])")
#: A line number and the value that starts on that line.
Record = tuple[int, Any]


def is_json(text: str) -> bool:
    """Return whether a text starts like a JSON table. A title such as [Bookings] doesn't."""
    return bool(_START.match(text))


def read_json(text: str, table_file: TableFile) -> Rows:
    """Read a JSON table.

    A record's line number is the line where it starts or, if records share lines, its position.
    """
    try:
        records = _records(text, table_file)
        opening = list(islice(records, 2))
        if len(opening) == 1 and isinstance(only := opening[0][1], dict):
            opening = list(enumerate(_table_in(only, table_file) or [], 1)) or opening
        if not opening:
            raise table_file.error("the JSON has no records")
        read = _arrays if isinstance(opening[0][1], list) else _objects
        return read(chain(opening, records), table_file)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at character {error.colno} of the line: {error.msg}"
        raise table_file.error(f"{cause}; fix it, or export the file again", error.lineno) from None
    except RecursionError:
        raise table_file.error("the JSON is nested too deeply to be a table") from None


def flattened(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Add the keys of nested objects under dotted names, such as `guest.country`."""
    flat = {}
    for key, value in record.items():
        flat[prefix + key] = value
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
    return flat


def _records(text: str, table_file: TableFile) -> Iterator[Record]:
    line, counted_to, number = 1, 0, 0
    for start, value in _values(text):
        line, counted_to = line + text.count("\n", counted_to, start), start
        if not isinstance(value, dict | list):
            raise table_file.error(
                f"expected a JSON object for each row, found {value!r:.40}", line
            )
        yield (number := max(line, number + 1)), value


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Yield each value with its position. A list of records is yielded one record at a time."""
    # Very long integers stay text: they can't be quantities, and Python refuses to convert some.
    decoder = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < 99 else digits)

    def skip(position: int) -> int:
        return _SPACE.match(text, position).end()  # type: ignore[union-attr]

    position, in_list = skip(0), False
    while position < len(text) or in_list:
        if not in_list and (opening := _LIST_OF_RECORDS.match(text, position)):
            position, in_list = opening.end(), True
        elif in_list and text.startswith("]", position):
            position, in_list = skip(position + 1), False
        else:
            value, end = decoder.raw_decode(text, position)
            yield position, value
            position = skip(end)
            position = skip(position + 1) if text.startswith(",", position) else position


def _table_in(document: dict[str, Any], table_file: TableFile) -> list[Any] | None:
    """Return the rows of a table stored in one object: by column, by id, or under some key.

    Return None if the object is itself a record.
    """
    columns = list(document.values())
    if any(map(table_file.is_needed, document)) and all(
        isinstance(c, dict | list) for c in columns
    ):
        cells = [c if isinstance(c, dict) else dict(enumerate(c)) for c in columns]
        if not any(isinstance(cell, dict) for column in cells for cell in column.values()):
            rows = dict.fromkeys(chain.from_iterable(cells))
            return [dict(zip(document, (c.get(row) for c in cells), strict=True)) for row in rows]
    if all(isinstance(c, dict) and any(map(table_file.is_needed, c)) for c in columns) and columns:
        return columns
    tables = [
        value
        for value in flattened(document).values()
        if isinstance(value, list) and value and all(isinstance(v, dict | list) for v in value)
    ]

    def rank(table: list[Any]) -> tuple[int, int]:
        names = flattened(table[0]) if isinstance(table[0], dict) else ()
        return sum(map(table_file.is_needed, names)), len(table)

    table = max(tables, key=rank, default=None)
    if table and rank(table)[0] < sum(map(table_file.is_needed, flattened(document))):
        return None
    if table and isinstance(table[0], list) and isinstance(document.get("columns"), list):
        return [document["columns"], *table]
    return table


def _objects(records: Iterable[Record], table_file: TableFile) -> Rows:
    """Read records that are objects. Their keys are the columns; only needed ones are kept."""
    if table_file.names:
        raise table_file.error(
            "--names is for a table without a header, but these records have keys"
        )
    positions: dict[str, int] = {}
    unread: dict[str, None] = {}
    rows: list[Row] = []
    for line, record in records:
        if not isinstance(record, dict):
            raise table_file.error("expected a JSON object, like the records before it", line)
        flat = flattened(record)
        for key in flat:
            if key not in positions and key not in unread:
                if table_file.is_needed(key.strip()):
                    positions[key] = len(positions)
                else:
                    unread[key] = None
        if flat:
            rows.append((line, [str(hash(repr(record))), *(_text(flat.get(k)) for k in positions)]))
    width = 1 + len(positions)
    body = ((line, cells + [""] * (width - len(cells))) for line, cells in rows)
    return Rows((0, ["", *positions]), body, unread=list(unread))


def _arrays(records: Iterable[Record], table_file: TableFile) -> Rows:
    rows: list[Row] = []
    for line, record in records:
        if not isinstance(record, list):
            raise table_file.error("expected a JSON array, like the rows before it", line)
        rows.append((line, list(map(_text, record))))
    named = (0, list(table_file.names))
    header = named if table_file.names else find_header(rows, table_file).row or named
    return Rows(header, (row for row in rows if row[0] > header[0]), width=len(rows[-1][1]))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return without_invalid_characters(value)
    return json.dumps(value) if isinstance(value, dict | list) else raw_cell_text(value)

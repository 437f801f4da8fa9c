"""JSON: a list of records, one record on each line, or an object that holds the table.

DuckDB's JSON reader gives no line numbers, and reads only files in UTF-8, so `json` is used.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from rabbi_cli.readers.rows import Row, Rows, TableFile, find_header, raw_cell_text

#: Between records there may be comments, and the fences of a Markdown block.
_SPACE = re.compile(r"(?:\s+|(?://|#|```).*)*+")
_START = re.compile(_SPACE.pattern + r'(\{\s*["}]|\[\s*([\[{\]"]|-?[\d.]+\s*,))')
_LIST_OF_RECORDS = re.compile(r"\[\s*(?=[\[{\]])")
#: The number of a line, and the value that starts there.
Record = tuple[int, Any]


def is_json(text: str) -> bool:
    """Whether it starts as a table in JSON does. A title such as [Bookings] doesn't."""
    return bool(_START.match(text))


def read_json(text: str, table_file: TableFile) -> Rows:
    """A record's line is where it starts or, if records share lines, its number among them."""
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
        raise table_file.error(
            f"{cause}; mend it, or export the file again", error.lineno
        ) from None
    except RecursionError:
        raise table_file.error("the JSON is nested too deeply to be a table") from None


def flattened(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The keys of inner objects become dotted names, as in `guest.country`."""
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
    """Each value with its place in the text. Those of a list of records come one at a time."""
    # No count is so large, and Python refuses to convert very long ones.
    decoder = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < 99 else digits)

    def skip(place: int) -> int:
        return _SPACE.match(text, place).end()  # type: ignore[union-attr]

    place, in_list = skip(0), False
    while place < len(text) or in_list:
        if not in_list and (opening := _LIST_OF_RECORDS.match(text, place)):
            place, in_list = opening.end(), True
        elif in_list and text.startswith("]", place):
            place, in_list = skip(place + 1), False
        else:
            value, end = decoder.raw_decode(text, place)
            yield place, value
            place = skip(end)
            place = skip(place + 1) if text.startswith(",", place) else place


def _table_in(whole: dict[str, Any], table_file: TableFile) -> list[Any] | None:
    """The rows of a table that is one object: by column, by id, or under some key.

    None if the object is itself a record.
    """
    columns = list(whole.values())
    if any(map(table_file.is_needed, whole)) and all(isinstance(c, dict | list) for c in columns):
        cells = [c if isinstance(c, dict) else dict(enumerate(c)) for c in columns]
        if not any(isinstance(cell, dict) for column in cells for cell in column.values()):
            rows = dict.fromkeys(chain.from_iterable(cells))
            return [dict(zip(whole, (c.get(row) for c in cells), strict=True)) for row in rows]
    if all(isinstance(c, dict) and any(map(table_file.is_needed, c)) for c in columns) and columns:
        return columns
    tables = [
        value
        for value in flattened(whole).values()
        if isinstance(value, list) and value and all(isinstance(v, dict | list) for v in value)
    ]

    def rank(table: list[Any]) -> tuple[int, int]:
        names = flattened(table[0]) if isinstance(table[0], dict) else ()
        return sum(map(table_file.is_needed, names)), len(table)

    table = max(tables, key=rank, default=None)
    if table and rank(table)[0] < sum(map(table_file.is_needed, flattened(whole))):
        return None
    if table and isinstance(table[0], list) and isinstance(whole.get("columns"), list):
        return [whole["columns"], *table]
    return table


def _objects(records: Iterable[Record], table_file: TableFile) -> Rows:
    """The columns are the keys of all the records. Only the sought ones are kept."""
    if table_file.names:
        raise table_file.error(
            "--names is for a table without a header, but these records have keys"
        )
    places: dict[str, int] = {}
    unread: dict[str, None] = {}
    rows: list[Row] = []
    for line, record in records:
        if not isinstance(record, dict):
            raise table_file.error("expected a JSON object, like the records before it", line)
        flat = flattened(record)
        for key in flat:
            if key not in places and key not in unread:
                if table_file.is_needed(key.strip()):
                    places[key] = len(places)
                else:
                    unread[key] = None
        if flat:
            rows.append((line, [str(hash(repr(record))), *(_text(flat.get(k)) for k in places)]))
    width = 1 + len(places)
    body = ((line, cells + [""] * (width - len(cells))) for line, cells in rows)
    return Rows((0, ["", *places]), body, unread=list(unread))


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
        # An escape may stand for what no text file can hold.
        return re.sub("[\0\ud800-\udfff]", "\ufffd", value)
    return json.dumps(value) if isinstance(value, dict | list) else raw_cell_text(value)

"""JSON: a list of records, one record on each line, or an object that holds the table.

DuckDB's JSON reader gives no line numbers, and reads only files in UTF-8, so `json` is used.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from rabbi_cli.readers.rows import (
    Header,
    Row,
    Rows,
    TableFile,
    find_header,
    raw_cell_text,
    without_invalid_characters,
)

#: Between records there may be white space, comments, and the fences of a Markdown block.
_GAP = re.compile(r"(?:\s+|(?://|#|```).*)*+")
_OBJECT_START = r'\{\s*["}]'
_ARRAY_START = r'\[\s*(?:[\[{\]"]|-?[\d.]+\s*,)'
_TABLE_START = re.compile(f"{_GAP.pattern}(?:{_OBJECT_START}|{_ARRAY_START})")
_LIST_OF_RECORDS = re.compile(r"\[\s*(?=[\[{\]])")
#: An integer of this many digits stays text. It is no quantity, and Python may refuse to read it.
_LONG_INTEGER = 99

#: A line number and the object or array that starts on that line.
Record = tuple[int, Any]


def is_json(text: str) -> bool:
    """Return whether a text starts like a JSON table. A title such as [Bookings] doesn't."""
    return bool(_TABLE_START.match(text))


def read_json(text: str, table_file: TableFile) -> Rows:
    """Read a JSON table.

    A record's line number is the line where it starts or, if records share lines, its position.
    """
    try:
        return _table(_records(text, table_file), table_file)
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


def _table(records: Iterator[Record], table_file: TableFile) -> Rows:
    opening = list(islice(records, 2))
    if not opening:
        raise table_file.error("the JSON has no records")
    _, first = opening[0]
    if len(opening) == 1 and isinstance(first, dict):
        stored = _records_stored_in(first, table_file)
        if stored:
            opening = list(enumerate(stored, 1))
            first = stored[0]
    if isinstance(first, list):
        return _rows_of_arrays(chain(opening, records), table_file)
    return _rows_of_objects(chain(opening, records), table_file)


# From text to records


def _records(text: str, table_file: TableFile) -> Iterator[Record]:
    """Yield the records of a text. Each has a higher number than the one before it."""
    line = 1
    previous_start = 0
    number = 0
    for start, value in _values(text):
        line += text.count("\n", previous_start, start)
        previous_start = start
        if not isinstance(value, dict | list):
            cause = f"expected a JSON object for each row, found {value!r:.40}"
            raise table_file.error(cause, line)
        number = max(line, number + 1)
        yield number, value


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Yield each value with its position. A list of records is yielded one record at a time."""
    decoder = json.JSONDecoder(parse_int=_integer)
    position = _after_gap(text, 0)
    in_list = False
    while position < len(text) or in_list:
        list_start = None if in_list else _LIST_OF_RECORDS.match(text, position)
        if list_start:
            in_list = True
            position = list_start.end()
        elif in_list and text.startswith("]", position):
            in_list = False
            position = _after_gap(text, position + 1)
        else:
            value, end = decoder.raw_decode(text, position)
            yield position, value
            position = _after_gap(text, end)
            if text.startswith(",", position):
                position = _after_gap(text, position + 1)


def _after_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    assert gap is not None, "a gap may be empty"
    return gap.end()


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < _LONG_INTEGER else digits


# A table in one object


def _records_stored_in(document: dict[str, Any], table_file: TableFile) -> list[Any]:
    """Return the records of a table in one object. There are none if it is itself a record."""
    if _is_stored_by_column(document, table_file):
        return _records_of_columns(document)
    if _is_stored_by_id(document, table_file):
        return list(document.values())
    return _records_under_a_key(document, table_file)


def _is_stored_by_column(document: dict[str, Any], table_file: TableFile) -> bool:
    """Return whether it is like `{"time": [...]}` or `{"time": {"0": ...}}`."""
    if not table_file.count_needed(document):
        return False
    for column in document.values():
        if not isinstance(column, dict | list):
            return False
        if any(isinstance(cell, dict) for cell in _by_row(column).values()):
            return False
    return True


def _records_of_columns(document: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {name: _by_row(column) for name, column in document.items()}
    rows = dict.fromkeys(chain.from_iterable(columns.values()))
    records = []
    for row in rows:
        records.append({name: cells.get(row) for name, cells in columns.items()})
    return records


def _by_row(column: dict[str, Any] | list[Any]) -> dict[Any, Any]:
    return column if isinstance(column, dict) else dict(enumerate(column))


def _is_stored_by_id(document: dict[str, Any], table_file: TableFile) -> bool:
    """Return whether it is like `{"A7": {"time": ...}}`."""
    records = document.values()
    return all(isinstance(record, dict) and table_file.count_needed(record) for record in records)


def _records_under_a_key(document: dict[str, Any], table_file: TableFile) -> list[Any]:
    """Return the list of records that has the most needed columns, and among those the longest."""

    def needed_columns(records: list[Any]) -> int:
        first = records[0]
        return table_file.count_needed(flattened(first)) if isinstance(first, dict) else 0

    flat = flattened(document)
    tables = [value for value in flat.values() if _is_list_of_records(value)]
    if not tables:
        return []
    records = max(tables, key=lambda table: (needed_columns(table), len(table)))
    if needed_columns(records) < table_file.count_needed(flat):
        return []
    # pandas's `split` form has the header beside the rows.
    if isinstance(records[0], list) and isinstance(document.get("columns"), list):
        return [document["columns"], *records]
    return records


def _is_list_of_records(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(record, dict | list) for record in value)


# From records to rows


def _rows_of_objects(records: Iterable[Record], table_file: TableFile) -> Rows:
    """Read records that are objects. Their keys are the columns, and only needed ones are kept."""
    if table_file.names:
        cause = "--names is for a table without a header, but these records have keys"
        raise table_file.error(cause)
    seen: set[str] = set()
    needed = []
    unread = []
    rows: list[Row] = []
    for line, record in records:
        if not isinstance(record, dict):
            raise table_file.error("expected a JSON object, like the records before it", line)
        flat = flattened(record)
        for key in flat:
            if key in seen:
                continue
            seen.add(key)
            if table_file.is_needed(key.strip()):
                needed.append(key)
            else:
                unread.append(key)
        if flat:
            # The hash tells rows apart that differ only in their unread columns.
            record_hash = str(hash(repr(record)))
            cells = [_text(flat.get(key)) for key in needed]
            rows.append((line, [record_hash, *cells]))
    names = ["", *needed]
    return Rows(Header(names), _padded(rows, len(names)), unread=unread)


def _padded(rows: list[Row], width: int) -> Iterator[Row]:
    """Give the early rows an empty cell for each key that only later records have."""
    for line, cells in rows:
        yield line, cells + [""] * (width - len(cells))


def _rows_of_arrays(records: Iterable[Record], table_file: TableFile) -> Rows:
    """Read records that are arrays. One of them is the header, unless `--names` gives it."""
    rows: list[Row] = []
    for line, record in records:
        if not isinstance(record, list):
            raise table_file.error("expected a JSON array, like the rows before it", line)
        rows.append((line, list(map(_text, record))))
    if table_file.names:
        header = Header(list(table_file.names))
    else:
        header = find_header(rows, table_file).header or Header([])
    body = ((line, cells) for line, cells in rows if line > header.line)
    _, last_row = rows[-1]
    return Rows(header, body, width=len(last_row))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return without_invalid_characters(value)
    if isinstance(value, dict | list):
        return json.dumps(value)
    return raw_cell_text(value)

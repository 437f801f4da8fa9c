"""Parquet, read by PyArrow. Row numbers serve as line numbers."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rabbi_cli.readers.rows import (
    Header,
    Row,
    Rows,
    TableFile,
    raw_cell_text,
    without_invalid_characters,
)
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.formatting import value_text

#: Rows are converted in batches of this size, so that few are Python objects at once.
_ROWS_AT_A_TIME = 10_000
#: How many of each of Arrow's units of time make a second.
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_parquet(content: bytes, table_file: TableFile) -> Rows:
    """Read a Parquet file, with each value as the text that a CSV file would hold."""
    if table_file.names:
        raise table_file.error(
            "--names is for a table without a header, but a Parquet file has column names"
        )
    with _reporting_damage(table_file):
        # In nanoseconds, which is the default, the years 1 and 9999 would overflow.
        file = pq.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us")
        zones = _zones(file.schema_arrow)
    return Rows(Header(file.schema_arrow.names), _body(file, table_file), zones=zones)


@contextmanager
def _reporting_damage(table_file: TableFile) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise table_file.error(
            f"not a Parquet file that can be read ({cause}); export it again, or as CSV"
        ) from None


def _zones(schema: pa.Schema) -> dict[str, str]:
    """Return the time zone of each column that has one."""
    zones = {field.name: field.type.tz for field in schema if pa.types.is_timestamp(field.type)}
    # fastparquet stores the zone only in pandas's description of the columns.
    for column in (schema.pandas_metadata or {}).get("columns", []):
        name = str(column.get("name"))
        details = column.get("metadata") or {}
        if zones.get(name) == "UTC":
            zones[name] = details.get("timezone")
    return {name.strip(): zone for name, zone in zones.items() if zone}


def _body(file: pq.ParquetFile, table_file: TableFile) -> Iterator[Row]:
    intervals = {column.path for column in file.schema if str(column.logical_type) == "Interval"}
    first_line = 1
    with _reporting_damage(table_file):
        for batch in file.iter_batches(_ROWS_AT_A_TIME, use_threads=False):
            columns = []
            for name, values in zip(batch.schema.names, batch.columns, strict=True):
                if not table_file.is_needed(name.strip()):
                    columns.append(_unneeded_texts(values))
                elif name in intervals:
                    columns.append(_interval_texts(values))
                else:
                    columns.append(_texts(values, table_file.raw))
            rows = map(list, zip(*columns, strict=True))
            yield from enumerate(rows, first_line)
            first_line += batch.num_rows


def _texts(values: pa.Array, raw: bool) -> list[str]:
    """Convert a needed column. `raw` says whether the file is an export for `rabbi import`."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_duration(values.type) or pa.types.is_time(values.type):
        return _duration_texts(values)
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        # Going through text keeps 0.1 in single precision from becoming 0.10000000149.
        as_text = raw_cell_text if raw else value_text
        return [as_text(_number(text)) for text in values.cast(pa.string()).to_pylist()]
    if pa.types.is_timestamp(values.type):
        values = _timestamp_texts(values)
    elif pa.types.is_integer(values.type) or pa.types.is_date(values.type):
        values = values.cast(pa.string())
    return list(map(_text, values.to_pylist()))


def _unneeded_texts(values: pa.Array) -> list[str]:
    """Convert a column quickly. It only tells whether a row repeats another, so it may be blank."""
    try:
        return values.cast(pa.string()).fill_null("").to_pylist()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return [""] * len(values)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return without_invalid_characters(value) if isinstance(value, str) else value_text(value)


def _number(text: str | None) -> int | float | None:
    """Keep a whole number exact, since it may be a long id."""
    if text is None:
        return None
    return int(text) if text.lstrip("-").isdigit() else float(text)


def _timestamp_texts(values: pa.Array) -> pa.Array:
    """Write times with a zone in UTC. A midnight without one is only a date."""
    texts = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
    texts = pc.replace_substring_regex(texts, r"\.0+$", "")
    if values.type.tz:
        texts = pc.binary_join_element_wise(texts, "+00", "")
    texts = pc.replace_substring_regex(texts, r"^<value out of range.*", "infinity")
    return pc.replace_substring_regex(texts, r" 00:00:00$", "")


def _duration_texts(values: pa.Array) -> list[str]:
    """Write durations, or times of day, as in 09:10:00 or 1 day, 2:00:00."""
    per_second = _PER_SECOND[values.type.unit]
    integer = pa.int32() if values.type.bit_width == 32 else pa.int64()
    counts = values.view(integer).to_pylist()
    return ["" if count is None else _duration_text(count / per_second) for count in counts]


def _interval_texts(values: pa.Array) -> list[str]:
    """Write Parquet's own type INTERVAL, which DuckDB uses, and which PyArrow leaves as bytes."""
    texts = []
    for value in values.to_pylist():
        if value is None:
            texts.append("")
            continue
        months, days, milliseconds = struct.unpack("<3I", value)
        text = _duration_text(DAY * days + milliseconds / 1000)
        texts.append(f"{months} months {text}" if months else text)
    return texts


def _duration_text(seconds: float) -> str:
    text = str(timedelta(seconds=seconds))
    has_one_digit_hour = text[1] == ":"
    return f"0{text}" if has_one_digit_hour else text

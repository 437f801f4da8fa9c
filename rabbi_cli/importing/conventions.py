"""Detect an export's conventions: its decimal mark, its day and month order, and its time zone."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.importing.sql import Sql
from rabbi_cli.importing.sql_types import sql_types
from rabbi_cli.importing.values import ParsedColumns
from rabbi_cli.readers.clocks import in_one_zone, is_zone
from rabbi_cli.readers.date_text import is_placeholder
from rabbi_cli.readers.dates import shared_order
from rabbi_cli.readers.numbers import shared_mark
from rabbi_cli.support.times import Times


def detect_raw_conventions(files: Sequence[ParsedColumns], sql: Sql) -> None:
    """Complete each file's flags from its columns, including the SQL type of each SQL input.

    Files may differ in how they write numbers and dates, but they share one time zone.
    """
    kinds = sql_types(files, sql)
    for values in files:
        own_kinds = {values.sheet.find(name): kind for name, kind in kinds.items()}
        own_kinds.pop(None, None)
        values.update_flags(column_kinds=own_kinds)
        _detect_decimal_mark(values)
        _detect_date_order(values, _raw_time_columns(values))
    for convention in ("decimal", "day_first"):
        _fill_from_similar_files(files, convention)
    if files[0].flags.timezone is None and _raw_time_columns(files[0]):
        zone = _stored_zone(files) or _common_zone(files, _raw_time_columns(files[0]))
        for values in files:
            values.update_flags(timezone=zone)


def detect_derived_conventions(values: ParsedColumns) -> None:
    """Detect a date order or UTC offsets that appear only in dates that SQL built as text."""
    times = values.flags.time_columns()
    _detect_date_order(values, times)
    offsets = [values.parsed_dates(name).offsets for name in times]
    derived = not any(map(values.is_raw, times)) and not any(np.isnan(o).all() for o in offsets)
    if derived and values.flags.timezone is None:
        values.update_flags(timezone=_common_zone([values], times))


def _raw_time_columns(values: ParsedColumns) -> list[str]:
    kinds = values.flags.column_kinds
    names = [*values.flags.time_columns(), *(name for name in kinds if kinds[name] == "time")]
    return list(filter(values.is_raw, names))


def _detect_decimal_mark(values: ParsedColumns) -> None:
    flags, kinds = values.flags, values.flags.column_kinds
    names = [flags.reward, flags.duration, *(name for name in kinds if kinds[name] == "number")]
    columns = [values.parsed_numbers(name) for name in names if name and values.is_raw(name)]
    values.update_flags(decimal=flags.decimal or shared_mark(columns))


def _detect_date_order(values: ParsedColumns, times: Sequence[str]) -> None:
    if values.flags.day_first is None:
        values.update_flags(day_first=shared_order(map(values.parsed_dates, times)))


def _fill_from_similar_files(files: Sequence[ParsedColumns], convention: str) -> None:
    """Give a file that doesn't show a convention the one of all others with its delimiter."""
    for values in files:
        similar = [other for other in files if other.sheet.delimiter == values.sheet.delimiter]
        shown = {getattr(other.flags, convention) for other in similar} - {None}
        if len(shown) == 1:
            values.update_flags(**{convention: shown.pop()})


def _stored_zone(files: Sequence[ParsedColumns]) -> str | None:
    """Return the time zone that the latest file stores for the start times, unless it is UTC."""
    for values in reversed(files):
        flags, sheet = values.flags, values.sheet
        start = flags.start_column
        names = flags.inputs_of(start) or [sheet.find(start) or start]
        zone = next((sheet.zones[name] for name in names if name in sheet.zones), "UTC")
        if zone != "UTC" and is_zone(zone) and not flags.converts_zones():
            return zone
    return None


def _common_zone(files: Sequence[ParsedColumns], names: Sequence[str]) -> str | None:
    """Return UTC if the times come from several time zones, and otherwise None."""
    columns = [(values, name) for values in files for name in names if values.sheet.find(name)]
    if all(np.isnan(values.parsed_dates(name).offsets).all() for values, name in columns):
        return None
    written = [_written_times(values, name) for values, name in columns]
    if in_one_zone(written):
        return None
    for (values, name), (clock, offset) in zip(columns, written, strict=True):
        no_offset = np.isnan(offset) & ~np.isnan(clock)
        if no_offset.any():
            code = int(values.sheet.column(name).codes[no_offset.argmax()])
            cause = "has no UTC offset, while other times have one; give its zone with --timezone"
            raise values.sheet.text_error(name, code, cause)
    return "UTC"


def _written_times(values: ParsedColumns, name: str) -> Times:
    """Return the times as they are written, without placeholders such as 0001-01-01T00:00Z."""
    dates = values.parsed_dates(name)
    clock = dates.values(values.flags.day_first)
    return Times(clock, dates.offsets).without(is_placeholder(clock))

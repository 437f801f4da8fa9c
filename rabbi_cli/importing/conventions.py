"""Detect a file's conventions: its decimal mark, its day and month order, and its time zone."""

import re
from collections.abc import Sequence

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.importing.values import ParsedColumns
from rabbi_cli.readers.clocks import in_one_zone, is_zone
from rabbi_cli.readers.dates import shared_order
from rabbi_cli.readers.expressions import names_in
from rabbi_cli.readers.numbers import MISSING, shared_mark
from rabbi_cli.support.times import Times


def detect_raw_conventions(values: ParsedColumns) -> None:
    """Complete the flags from the file's columns, including the SQL type of each SQL input."""
    flags = values.flags
    kinds = {name: usual_kind(values, name) for name in _columns_in_sql(values)}
    numbers = [flags.reward, flags.duration, *(n for n in kinds if kinds[n] == "number")]
    mark = shared_mark(values.parsed_numbers(n) for n in numbers if n and values.is_raw(n))
    values.update_flags(decimal=flags.decimal or mark, column_kinds=kinds)
    times = [*flags.time_columns(), *(name for name in kinds if kinds[name] == "time")]
    times = list(filter(values.is_raw, times))
    _detect_date_order(values, times)
    if flags.timezone is None and times:
        if zone := _stored_zone(values):
            values.update_flags(timezone=zone)
        else:
            _detect_clock(values, times)


def detect_derived_conventions(values: ParsedColumns) -> None:
    """Detect a date order or UTC offsets that appear only in dates that SQL built as text."""
    times = values.flags.time_columns()
    _detect_date_order(values, times)
    offsets = [values.parsed_dates(name).offsets for name in times]
    derived = not any(map(values.is_raw, times)) and not any(np.isnan(o).all() for o in offsets)
    if derived and values.flags.timezone is None:
        _detect_clock(values, times)


def usual_kind(values: ParsedColumns, name: str) -> ColumnKind:
    """Return a column's default SQL type.

    Codes such as 007, and integers too long for a float, stay text.
    """
    texts = [text for text in values.sheet.column(name).texts if text.lower() not in MISSING]
    if not texts or any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return "text"
    if not values.parsed_numbers(name).unreadable.any():
        return "integer" if all(re.fullmatch(r"-?\d+", text) for text in texts) else "number"
    return "text" if values.parsed_dates(name).unreadable.any() else "time"


def _columns_in_sql(values: ParsedColumns) -> list[str]:
    """Return the columns that SQL reads, in the file's order.

    SQL ignores letter case, so two names that differ only in case are an error.
    """
    sheet = values.sheet
    read = {sheet.find(name) for sql in values.flags.expressions() for name in names_in(sql)}
    columns = [name for name in sheet.names if name in read]
    folded = [name.casefold() for name in columns]
    for name in (name for name in columns if folded.count(name.casefold()) > 1):
        raise sheet.clash_error(name)
    return columns


def _stored_zone(values: ParsedColumns) -> str | None:
    """Return the time zone that the file stores for the start times, unless it is UTC."""
    flags, sheet = values.flags, values.sheet
    start = flags.start_column
    names = flags.inputs_of(start) or [sheet.find(start) or start]
    zone = next((sheet.zones[name] for name in names if name in sheet.zones), "UTC")
    return zone if zone != "UTC" and is_zone(zone) and not flags.converts_zones() else None


def _detect_date_order(values: ParsedColumns, times: Sequence[str]) -> None:
    if values.flags.day_first is None:
        values.update_flags(day_first=shared_order(map(values.parsed_dates, times)))


def _detect_clock(values: ParsedColumns, times: Sequence[str]) -> None:
    """Switch to UTC if the times come from several time zones."""
    dates = {name: values.parsed_dates(name) for name in times}
    if all(np.isnan(column.offsets).all() for column in dates.values()):
        return
    order = values.flags.day_first
    written = {name: Times(column.values(order), column.offsets) for name, column in dates.items()}
    if in_one_zone(list(written.values())):
        return
    for name, (clock, offset) in written.items():
        if (no_offset := np.isnan(offset) & ~np.isnan(clock)).any():
            code = int(values.sheet.column(name).codes[no_offset.argmax()])
            cause = "has no UTC offset, while other times have one; give its zone with --timezone"
            raise values.sheet.text_error(name, code, cause)
    values.update_flags(timezone="UTC")

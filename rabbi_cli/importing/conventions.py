"""Detect an export's conventions: its decimal mark, its day and month order, and its time zone."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.column_types import sql_types
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.readers.date_text import fits_format, is_placeholder
from rabbi_cli.readers.dates import shared_order
from rabbi_cli.readers.month_names import in_english, language_of
from rabbi_cli.readers.numbers import shared_mark
from rabbi_cli.readers.time_zones import in_one_zone, is_zone
from rabbi_cli.readers.times import Times
from rabbi_cli.support.errors import InputError

#: The number of a column's distinct texts that are tried against a format.
_SAMPLE = 100


def detect_raw_conventions(files: Sequence[ParsedColumns], sql: Sql) -> None:
    """Complete each file's flags from its columns, including the SQL type of each SQL input.

    Files may differ in how they write numbers and dates, but share a currency and a time zone.
    """
    has_several = len(files) > 1
    if has_several:
        for values in files:
            _drop_format_unless_used(values)
    kinds = sql_types(files, sql)
    for values in files:
        _record_sql_types(values, kinds)
        _detect_month_language(values)
        _detect_decimal_mark(values)
        # With several files, a flag for the order is only for those that don't show theirs.
        if has_several or values.flags.day_first is None:
            _detect_date_order(values)
    if has_several:
        _fill_from_similar_files(files)
        _check_one_currency(files)
    if files[0].flags.timezone is None and _raw_time_columns(files[0]):
        zone = _stored_zone(files) or _common_zone(files, _raw_time_columns(files[0]))
        for values in files:
            values.update_flags(timezone=zone)


def detect_derived_conventions(values: ParsedColumns) -> None:
    """Detect a date order or UTC offsets that appear only in dates that SQL built as text."""
    times = values.flags.time_columns()
    if values.flags.day_first is None:
        values.update_flags(day_first=shared_order(map(values.parsed_dates, times)))
    offsets = [values.parsed_dates(name).offsets for name in times]
    derived = not any(map(values.is_raw, times)) and not any(np.isnan(o).all() for o in offsets)
    if derived and values.flags.timezone is None:
        values.update_flags(timezone=_common_zone([values], times))


def _raw_time_columns(values: ParsedColumns) -> list[str]:
    kinds = values.flags.column_kinds
    names = [*values.flags.time_columns(), *(name for name in kinds if kinds[name] == "time")]
    return list(filter(values.is_raw, names))


def _record_sql_types(values: ParsedColumns, kinds: dict[str, ColumnKind]) -> None:
    """Record the types of the columns that a file has, under its own spelling of their names."""
    own_kinds = {values.sheet.find(name): kind for name, kind in kinds.items()}
    own_kinds.pop(None, None)
    values.update_flags(column_kinds=own_kinds)


def _detect_month_language(values: ParsedColumns) -> None:
    columns = map(values.sheet.column, _raw_time_columns(values))
    texts = (text for column in columns for text in column.texts)
    values.update_flags(month_language=language_of(texts))


def _detect_date_order(values: ParsedColumns) -> None:
    """Dates that SQL reads as text show the file's order too."""
    as_text = [name for name, kind in values.flags.column_kinds.items() if kind == "text"]
    day_first = shared_order(map(values.parsed_dates, [*_raw_time_columns(values), *as_text]))
    if day_first is not None:
        values.update_flags(day_first=day_first)


def _detect_decimal_mark(values: ParsedColumns) -> None:
    flags, kinds = values.flags, values.flags.column_kinds
    names = [flags.reward, flags.duration, *(name for name in kinds if kinds[name] == "number")]
    columns = [values.parsed_numbers(name) for name in names if name and values.is_raw(name)]
    values.update_flags(decimal=flags.decimal or shared_mark(columns))


def _drop_format_unless_used(values: ParsedColumns) -> None:
    """`--date-format` is only for the files that have such dates."""
    format = values.flags.date_format
    if format is None:
        return
    samples = (in_english(column.texts[:_SAMPLE]) for column in values.sheet.columns.values())
    if not any(fits_format(text, format) for texts in samples for text in texts):
        values.update_flags(date_format=None)


def _fill_from_similar_files(files: Sequence[ParsedColumns]) -> None:
    """Give a file that doesn't show a convention the one of all others with its delimiter."""
    for values in files:
        similar = [
            other.flags for other in files if other.sheet.delimiter == values.sheet.delimiter
        ]
        marks = {flags.decimal for flags in similar} - {None}
        if values.flags.decimal is None and len(marks) == 1:
            values.update_flags(decimal=marks.pop())
        orders = {flags.day_first for flags in similar} - {None}
        dates = map(values.parsed_dates, _raw_time_columns(values))
        if values.flags.day_first is None and len(orders) == 1 and not values.flags.date_format:
            is_year_first = any(column.seems_to_start_with_a_short_year() for column in dates)
            values.update_flags(day_first=None if is_year_first else orders.pop())


def _check_one_currency(files: Sequence[ParsedColumns]) -> None:
    first_files: dict[str, str] = {}
    for values in files:
        reward = values.flags.reward
        names = [reward] if reward and values.is_raw(reward) else values.flags.inputs_of(reward)
        for name in names:
            for currency in values.parsed_numbers(name).currencies:
                first_files.setdefault(currency, values.sheet.source)
    if len(set(first_files.values())) > 1:
        found = " and ".join(f"{currency} in {file}" for currency, file in first_files.items())
        raise InputError(f"the rewards are in different currencies: {found}")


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

"""Detect an export's conventions: its decimal mark, its day and month order, and its time zone.

What is detected goes into each file's flags, so that the spec records it for live requests.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind, ImportFlags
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
        for file in files:
            _drop_format_unless_used(file)
    kinds = sql_types(files, sql)
    for file in files:
        _record_sql_types(file, kinds)
        _detect_month_language(file)
        _detect_decimal_mark(file)
        # With several files, a flag for the order is only for those that don't show theirs.
        if has_several or file.flags.day_first is None:
            _detect_date_order(file)
    if has_several:
        for file in files:
            _fill_from_similar_files(file, files)
        _check_one_currency(files)
    _detect_zone(files)


def detect_derived_conventions(file: ParsedColumns) -> None:
    """Detect a date order or UTC offsets that appear only in dates that SQL built as text."""
    names = file.flags.time_columns()
    columns = [file.parsed_dates(name) for name in names]
    if file.flags.day_first is None:
        file.update_flags(day_first=shared_order(columns))
    all_are_derived = not any(map(file.is_raw, names))
    all_have_offsets = not any(np.isnan(dates.offsets).all() for dates in columns)
    if all_are_derived and all_have_offsets and file.flags.timezone is None:
        file.update_flags(timezone=_common_zone([file], names))


def _sql_inputs(flags: ImportFlags, kind: ColumnKind) -> list[str]:
    """Return the raw columns that SQL reads with this type."""
    return [name for name, own_kind in flags.column_kinds.items() if own_kind == kind]


def _raw_time_columns(file: ParsedColumns) -> list[str]:
    names = [*file.flags.time_columns(), *_sql_inputs(file.flags, "time")]
    return list(filter(file.is_raw, names))


# The conventions of each file


def _record_sql_types(file: ParsedColumns, kinds: dict[str, ColumnKind]) -> None:
    """Record the types of the columns that a file has, under its own spelling of their names."""
    own_kinds = {}
    for name, kind in kinds.items():
        own_name = file.sheet.find(name)
        if own_name is not None:
            own_kinds[own_name] = kind
    file.update_flags(column_kinds=own_kinds)


def _detect_month_language(file: ParsedColumns) -> None:
    columns = [file.sheet.column(name).texts for name in _raw_time_columns(file)]
    file.update_flags(month_language=language_of(chain.from_iterable(columns)))


def _detect_date_order(file: ParsedColumns) -> None:
    """Dates that SQL reads as text show the file's order too."""
    names = [*_raw_time_columns(file), *_sql_inputs(file.flags, "text")]
    day_first = shared_order(map(file.parsed_dates, names))
    if day_first is not None:
        file.update_flags(day_first=day_first)


def _detect_decimal_mark(file: ParsedColumns) -> None:
    flags = file.flags
    names = [flags.reward, flags.duration, *_sql_inputs(flags, "number")]
    columns = [file.parsed_numbers(name) for name in names if name and file.is_raw(name)]
    file.update_flags(decimal=flags.decimal or shared_mark(columns))


# Several files


def _drop_format_unless_used(file: ParsedColumns) -> None:
    """`--date-format` is only for the files that have such dates."""
    format = file.flags.date_format
    if format is None:
        return
    for column in file.sheet.columns.values():
        sample = in_english(column.texts[:_SAMPLE])
        if any(fits_format(text, format) for text in sample):
            return
    file.update_flags(date_format=None)


def _fill_from_similar_files(file: ParsedColumns, files: Sequence[ParsedColumns]) -> None:
    """Give a file that doesn't show a convention the one of all others with its delimiter."""
    similar = [other.flags for other in files if other.sheet.delimiter == file.sheet.delimiter]
    marks = {flags.decimal for flags in similar} - {None}
    if file.flags.decimal is None and len(marks) == 1:
        file.update_flags(decimal=marks.pop())

    orders = {flags.day_first for flags in similar} - {None}
    if file.flags.day_first is None and not file.flags.date_format and len(orders) == 1:
        columns = map(file.parsed_dates, _raw_time_columns(file))
        if not any(dates.seems_to_start_with_a_short_year() for dates in columns):
            file.update_flags(day_first=orders.pop())


def _check_one_currency(files: Sequence[ParsedColumns]) -> None:
    first_file_with: dict[str, str] = {}
    for file in files:
        for currency in _reward_currencies(file):
            first_file_with.setdefault(currency, file.sheet.source)
    if len(set(first_file_with.values())) > 1:
        found = [f"{currency} in {source}" for currency, source in first_file_with.items()]
        raise InputError(f"the rewards are in different currencies: {' and '.join(found)}")


def _reward_currencies(file: ParsedColumns) -> list[str]:
    """Return the currencies of the reward's column, or of those that it is derived from."""
    reward = file.flags.reward
    names = [reward] if reward and file.is_raw(reward) else file.flags.inputs_of(reward)
    currencies = []
    for name in names:
        currencies += file.parsed_numbers(name).currencies
    return currencies


# The time zone


def _detect_zone(files: Sequence[ParsedColumns]) -> None:
    names = _raw_time_columns(files[0])
    if files[0].flags.timezone is None and names:
        zone = _stored_zone(files) or _common_zone(files, names)
        for file in files:
            file.update_flags(timezone=zone)


def _stored_zone(files: Sequence[ParsedColumns]) -> str | None:
    """Return the time zone that the latest file stores for the start times, unless it is UTC."""
    for file in reversed(files):
        start = file.flags.start_column
        names = file.flags.inputs_of(start) or [file.sheet.find(start) or start]
        zones = [file.sheet.zones[name] for name in names if name in file.sheet.zones]
        if zones and zones[0] != "UTC" and is_zone(zones[0]) and not file.flags.converts_zones():
            return zones[0]
    return None


class _TimeColumn(NamedTuple):
    """A column of times in one of the files."""

    file: ParsedColumns
    name: str

    def has_offsets(self) -> bool:
        """Return whether any time is written with a UTC offset."""
        return not np.isnan(self.file.parsed_dates(self.name).offsets).all()

    def written(self) -> Times:
        """Return the times as they are written, without placeholders such as 0001-01-01T00:00Z."""
        times = self.file.written_times(self.name)
        return times.without(is_placeholder(times.clock))

    def refuse_missing_offsets(self) -> None:
        """Raise an error at the first time that has no UTC offset, if there is one."""
        times = self.written()
        lacks_offset = np.isnan(times.offset) & ~np.isnan(times.clock)
        if lacks_offset.any():
            code = int(self.file.sheet.column(self.name).codes[lacks_offset.argmax()])
            cause = "has no UTC offset, while other times have one; give its zone with --timezone"
            raise self.file.sheet.text_error(self.name, code, cause)


def _common_zone(files: Sequence[ParsedColumns], names: Sequence[str]) -> str | None:
    """Return UTC if the times come from several time zones, and otherwise None."""
    columns = []
    for file in files:
        columns += [_TimeColumn(file, name) for name in names if file.sheet.find(name)]
    if not any(column.has_offsets() for column in columns):
        return None
    if in_one_zone([column.written() for column in columns]):
        return None
    for column in columns:
        column.refuse_missing_offsets()
    return "UTC"

"""The SQL type of each column of an export that an expression reads.

The code calls this type the column's kind, because a type is otherwise that of a request.

A column has the type of its values. DuckDB's own detection of types can't decide that, because it
reads `1.000,5` or a column with a footer as text, as `test_duckdb_would_detect_only_text` shows.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind, ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import condition_chain
from rabbi_cli.readers.durations import duration_or_time_of_day
from rabbi_cli.readers.expressions import Definition, names_in, read_by
from rabbi_cli.readers.numbers import are_present
from rabbi_cli.support.arrays import Bools

#: A code such as 007, or an integer that is too long for a float.
_CODE = re.compile(r"0\d+|\d{16,}")
_INTEGER = re.compile(r"-?\d+")
#: A `--date-format` such as %d%m%Y, whose dates look like numbers.
_FORMAT_WITHOUT_SEPARATORS = re.compile(r"(%\w)+")
#: The types that are tried for the columns that have no values, in this order.
_KINDS_OF_EMPTY: tuple[ColumnKind, ...] = ("text", "time", "number", "interval")

Kinds = dict[str, ColumnKind]


def sql_types(files: Sequence[ParsedColumns], sql: Sql) -> Kinds:
    """Return the type of each column's values, or text if SQL only ever uses it as text."""
    latest = files[-1]
    kinds = {name: kind_of_values(files, name) for name in _columns_in_sql(latest)}
    empty = [name for name in kinds if _is_empty(files, name)]
    if empty:
        kinds = _with_kind_for_empty(kinds, empty, latest.flags, sql)

    rewritten = []
    for chain in _chains(latest.flags):
        rewritten += sql.rewritten(chain, _with_kinds(latest.flags, kinds))
    used_with_type = read_by(rewritten, kinds)
    return {name: kind if name in used_with_type else "text" for name, kind in kinds.items()}


def kind_of_values(files: Sequence[ParsedColumns], name: str) -> ColumnKind:
    """Return whether a column holds numbers, dates, durations or just text.

    All its values must be numbers, since codes are often mostly digits. It is enough that most are
    dates or durations. Missing values don't count, and nor do words that the SQL itself names.
    """
    columns = [_FileColumn(file, name) for file in files if file.sheet.find(name)]
    if _have_dates_of_digits(columns):
        return "time"
    numbers = []
    for column in columns:
        numbers += column.numbers()
    if numbers and not any(column.misfits(column.not_numbers()) for column in columns):
        return _kind_of_numbers(numbers)
    if _are_mostly_readable(columns, _FileColumn.not_durations):
        return "interval"
    if _are_mostly_readable(columns, _FileColumn.not_dates):
        return "time"
    return "text"


class _FileColumn:
    """A column in one of the files. Each mask has an entry for each of its distinct texts."""

    def __init__(self, file: ParsedColumns, name: str) -> None:
        self.flags = file.flags
        self._file = file
        self._name = name
        self._column = file.sheet.column(name)
        self._is_present = are_present(self._column.texts)

    def numbers(self) -> list[str]:
        """Return the texts that are numbers."""
        is_number = self._is_present & ~self.not_numbers()
        return [self._column.texts[code] for code in np.flatnonzero(is_number)]

    def not_numbers(self) -> Bools:
        """Return which texts are neither numbers nor missing."""
        return self._file.parsed_numbers(self._name).unreadable

    def not_dates(self) -> Bools:
        """Return which texts are neither dates nor missing."""
        return self._file.parsed_dates(self._name).unreadable

    def not_durations(self) -> Bools:
        """Return which texts are neither durations, nor times of day, nor missing."""
        seconds = [duration_or_time_of_day(text) for text in self._column.texts]
        return self._is_present & np.isnan(seconds)

    def fits(self, unreadable: Bools) -> int:
        """Count the rows that hold a readable text."""
        return self._rows_with(self._is_present & ~unreadable)

    def misfits(self, unreadable: Bools) -> int:
        """Count the rows that hold an unreadable text, other than those that the SQL names."""
        named = self.flags.strings_in_sql()
        return self._rows_with(unreadable & [text not in named for text in self._column.texts])

    def _rows_with(self, texts: Bools) -> int:
        return int(np.count_nonzero(texts[self._column.codes]))


def _have_dates_of_digits(columns: list[_FileColumn]) -> bool:
    """Return whether all values fit a `--date-format` such as %d%m%Y, and so aren't numbers."""
    if not _FORMAT_WITHOUT_SEPARATORS.fullmatch(columns[0].flags.date_format or ""):
        return False
    return not any(column.not_dates().any() for column in columns)


def _kind_of_numbers(texts: list[str]) -> ColumnKind:
    if any(map(_CODE.fullmatch, texts)):
        return "text"
    if all(map(_INTEGER.fullmatch, texts)):
        return "integer"
    return "number"


def _are_mostly_readable(
    columns: list[_FileColumn], unreadable_in: Callable[[_FileColumn], Bools]
) -> bool:
    """Return whether at least half of the values can be read."""
    fits = 0
    misfits = 0
    for column in columns:
        unreadable = unreadable_in(column)
        fits += column.fits(unreadable)
        misfits += column.misfits(unreadable)
    return fits > 0 and fits >= misfits


def _columns_in_sql(file: ParsedColumns) -> list[str]:
    """Return the columns that SQL reads, in the file's order.

    SQL ignores letter case, so two names that differ only in case are an error.
    """
    sheet = file.sheet
    read: set[str | None] = set()
    for expression in file.flags.expressions():
        read.update(map(sheet.find, names_in(expression)))
    names = [name for name in sheet.names if name in read]
    folded = [name.casefold() for name in names]
    for name in names:
        if folded.count(name.casefold()) > 1:
            raise sheet.clash_error(name)
    return names


# Columns without values


def _is_empty(files: Sequence[ParsedColumns], name: str) -> bool:
    columns = [file.sheet.column(name) for file in files if file.sheet.find(name)]
    return not any(are_present(column.texts).any() for column in columns)


def _with_kind_for_empty(kinds: Kinds, empty: list[str], flags: ImportFlags, sql: Sql) -> Kinds:
    """Give the columns without values, such as that of cancellations, a type that the SQL accepts.

    No one type would do for all, as `test_duckdb_has_no_type_that_suits_every_empty_column` shows.
    """
    for kind in _KINDS_OF_EMPTY:
        candidate = kinds | dict.fromkeys(empty, kind)
        if all(sql.accepts(chain, _with_kinds(flags, candidate)) for chain in _chains(flags)):
            return candidate
    return kinds


def _chains(flags: ImportFlags) -> list[list[Definition]]:
    """Return each list of definitions that an import evaluates at once."""
    derived = flags.derived()
    conditions = [condition_chain(condition, derived) for condition in flags.where]
    return [derived, *conditions] if derived else conditions


def _with_kinds(flags: ImportFlags, kinds: Kinds) -> ImportFlags:
    return flags.model_copy(update={"column_kinds": kinds})

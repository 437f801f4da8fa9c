"""The SQL type of each column of an export that an expression reads."""

import re
from collections.abc import Sequence

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind, ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import as_definition
from rabbi_cli.readers.durations import duration_or_time_of_day
from rabbi_cli.readers.expressions import names_in, needed_for, read_by
from rabbi_cli.readers.numbers import are_present
from rabbi_cli.support.arrays import Bools

#: A code such as 007, or an integer that is too long for a float.
_CODE = re.compile(r"0\d+|\d{16,}")
_KINDS_OF_EMPTY: tuple[ColumnKind, ...] = ("text", "time", "number", "interval")


def sql_types(files: Sequence[ParsedColumns], sql: Sql) -> dict[str, ColumnKind]:
    """Return the type of each column's values, or text if SQL only ever uses it as text."""
    flags, derived = files[-1].flags, files[-1].flags.derived()
    chains = [derived] if derived else []
    chains += [[*needed_for(where, derived), as_definition(where)] for where in flags.where]

    def typed_as(kinds: dict[str, ColumnKind]) -> ImportFlags:
        return flags.model_copy(update={"column_kinds": kinds})

    kinds = {name: kind_of_values(files, name) for name in _columns_in_sql(files[-1])}
    # A column without any value, such as that of cancellations, has the type that the SQL needs.
    empty = [name for name in kinds if _is_empty(files, name)]
    if empty:
        for kind in _KINDS_OF_EMPTY:
            candidate = kinds | dict.fromkeys(empty, kind)
            if all(sql.accepts(chain, typed_as(candidate)) for chain in chains):
                kinds = candidate
                break
    rewritten = [definition for chain in chains for definition in sql.typed(chain, typed_as(kinds))]
    typed = read_by(rewritten, kinds)
    return {name: kind if name in typed else "text" for name, kind in kinds.items()}


def kind_of_values(files: Sequence[ParsedColumns], name: str) -> ColumnKind:
    """Return whether a column holds numbers, dates, durations or just text.

    All its values must be numbers, since codes are often mostly digits. It is enough that most are
    dates or durations. Missing values don't count, and nor do words that the SQL itself names.
    """
    files = [values for values in files if values.sheet.find(name)]
    if _have_date_format(files, name):
        return "time"
    numbers = [text for values in files for text in _numbers(values, name)]
    if numbers and not any(_others(v, name, v.parsed_numbers(name).unreadable) for v in files):
        if any(map(_CODE.fullmatch, numbers)):
            return "text"
        return "integer" if all(re.fullmatch(r"-?\d+", text) for text in numbers) else "number"
    if _are_most(files, name, [_not_durations(values, name) for values in files]):
        return "interval"
    if _are_most(files, name, [values.parsed_dates(name).unreadable for values in files]):
        return "time"
    return "text"


def _is_empty(files: Sequence[ParsedColumns], name: str) -> bool:
    return not any(_present(values, name).any() for values in files if values.sheet.find(name))


def _have_date_format(files: Sequence[ParsedColumns], name: str) -> bool:
    """Return whether all values fit a `--date-format` such as %d%m%Y, and so aren't numbers."""
    if not re.fullmatch(r"(%\w)+", files[0].flags.date_format or ""):
        return False
    return not any(values.parsed_dates(name).unreadable.any() for values in files)


def _numbers(values: ParsedColumns, name: str) -> list[str]:
    is_number = _present(values, name) & ~values.parsed_numbers(name).unreadable
    texts = values.sheet.column(name).texts
    return [texts[code] for code in np.flatnonzero(is_number)]


def _are_most(files: Sequence[ParsedColumns], name: str, unreadable: list[Bools]) -> bool:
    """Return whether at least half of the values can be read, given the texts that can't."""
    readable = others = 0
    for values, wrong in zip(files, unreadable, strict=True):
        codes = values.sheet.column(name).codes
        readable += int((_present(values, name) & ~wrong)[codes].sum())
        others += _others(values, name, wrong)
    return readable > 0 and readable >= others


def _others(values: ParsedColumns, name: str, unreadable: Bools) -> int:
    """Count the rows that hold an unreadable text, other than those that the SQL names."""
    column, named = values.sheet.column(name), values.flags.strings_in_sql()
    unexpected = unreadable & [text not in named for text in column.texts]
    return int(np.count_nonzero(unexpected[column.codes]))


def _present(values: ParsedColumns, name: str) -> Bools:
    return are_present(values.sheet.column(name).texts)


def _not_durations(values: ParsedColumns, name: str) -> Bools:
    seconds = [duration_or_time_of_day(text) for text in values.sheet.column(name).texts]
    return _present(values, name) & np.isnan(seconds)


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

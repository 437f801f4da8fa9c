"""Evaluate `--column` and `--where` on a file, with errors that name the flag and the row."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import duckdb
import numpy as np

from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import VALUE_ERRORS, Inputs, Sql
from rabbi_cli.readers.durations import duration_in_seconds
from rabbi_cli.readers.expressions import (
    Definition,
    definitions_needed,
    mentions,
    needed_for,
    quote_string,
)
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.numbers import Numbers, are_present
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.readers.times import DAY, Times
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError

#: The name of the derived column that holds the result of a `--where`.
_CONDITION = "#passes"
#: How DuckDB's errors write the types of dates and of numbers.
_DATE_TYPE = r"(DATE|TIMESTAMP[A-Z_ ]*)"
_NUMBER_TYPE = r"([A-Z]*INT|U?INTEGER(_LITERAL)?|FLOAT|DOUBLE|DECIMAL\(\d+,\d+\))"
#: How they write a date plus or minus a number, and a number plus a date.
_DATE_AND_NUMBER = re.compile(
    rf"[-+]\({_DATE_TYPE}, {_NUMBER_TYPE}\)|\+\({_NUMBER_TYPE}, {_DATE_TYPE}\)"
)


class RowsFailed(InputError):
    """An expression fails on these rows, and works on the others."""

    def __init__(self, error: InputError, flag: str, rows: Bools) -> None:
        super().__init__(str(error))
        self.flag = flag
        self.rows = rows


def derive(
    file: ParsedColumns, sql: Sql, definitions: Sequence[Definition], offset: Floats | None = None
) -> ParsedColumns:
    """Return a file with the derived columns added. Each may use those before it.

    With `offset`, SQL sees each row's times converted to that UTC offset.
    """
    if not definitions:
        return file
    names = [name for name, _ in definitions]
    rewritten = sql.rewritten(definitions, file.flags)
    inputs = Inputs.of(file, rewritten, offset)
    with _explaining_errors(file.sheet, sql, inputs, rewritten):
        results = sql.evaluate(inputs, rewritten, names)
    return file.with_derived(dict(zip(names, results, strict=True)))


def derive_despite_errors(
    file: ParsedColumns, sql: Sql, definitions: Sequence[Definition]
) -> ParsedColumns:
    """Like `derive`, but a value that can't be read or computed is just missing."""
    guarded = [(name, f"TRY(({expression}\n))") for name, expression in definitions]
    return derive(file.tolerant(), sql, guarded)


def passes(file: ParsedColumns, sql: Sql, condition: str) -> Bools:
    """Return which rows meet a condition, computing only the derived columns that it needs."""
    rewritten = sql.rewritten(condition_chain(condition, file.flags.derived()), file.flags)
    inputs = Inputs.of(file, rewritten)
    with _explaining_errors(file.sheet, sql, inputs, rewritten):
        return sql.true_rows(inputs, rewritten)


def condition_chain(condition: str, definitions: Sequence[Definition]) -> list[Definition]:
    """Return the definitions that a condition needs, and then one for the condition itself."""
    is_met = f"coalesce(({condition}\n)::BOOLEAN, false)"
    return [*needed_for(condition, definitions), (_CONDITION, is_met)]


# Durations across a change of the clocks


def elapsed_seconds(raw: ParsedColumns, sql: Sql) -> Floats | None:
    """Return the elapsed seconds of each booking whose start, end or duration is derived in SQL.

    The result is NaN for a row with no known UTC offset, and None if no row needs correcting.

    SQL's timestamps have no time zone. So `b - a` would be off by an hour across a daylight saving
    change, and `a + interval 3 hour` would lose a's offset. This function evaluates the expressions
    with all of a row's times converted to the UTC offset of its start.
    """
    flags = raw.flags
    start = flags.start_column
    end_or_duration = flags.end or flags.duration
    if end_or_duration is None or seconds(flags.period) >= DAY or flags.converts_zones():
        return None
    is_derived = _is_derived(raw, end_or_duration)
    # Of the raw columns, only an end can be wrong: beside a derived start that has lost its offset.
    if not is_derived and (flags.duration or flags.timezone):
        return None
    offset = _first_offset(raw, flags.inputs_of(end_or_duration if is_derived else start))
    is_unknown = np.isnan(offset)
    if is_unknown.all():
        return None
    if not _is_derived(raw, start):
        offset = _first_known(raw.times(start).offset, offset)

    definitions = definitions_needed([start, end_or_duration], flags.derived())
    file = derive(raw.quiet(), sql, definitions, offset)
    if flags.duration:
        elapsed = file.durations(end_or_duration)
    elif is_derived:
        elapsed = file.written_times(end_or_duration).clock - file.times(start).clock
    else:
        elapsed = file.times(end_or_duration).since(Times(file.times(start).clock, offset))
    return np.where(is_unknown, np.nan, elapsed)


def _is_derived(raw: ParsedColumns, name: str) -> bool:
    return bool(definitions_needed([name], raw.flags.derived()))


def _first_offset(raw: ParsedColumns, names: list[str]) -> Floats:
    """Return, for each row, the first known UTC offset among these columns."""
    offset = np.full(len(raw.sheet), np.nan)
    for name in names:
        if raw.flags.column_kinds[name] == "time":
            offset = _first_known(offset, raw.utc_offsets(name))
    return offset


def _first_known(preferred: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(preferred), otherwise, preferred)


# Errors


@contextmanager
def _explaining_errors(
    sheet: Sheet, sql: Sql, inputs: Inputs, definitions: Sequence[Definition]
) -> Iterator[None]:
    """Turn DuckDB's error into one that names the failing expression, and any row at fault."""
    try:
        yield
    except duckdb.Error as error:
        raise _Diagnosis(sheet, sql, inputs).explained(error, definitions) from None


class _Diagnosis:
    """Finds the cause of an error by evaluating fewer definitions, on fewer rows.

    A chain is a definition with all those before it.
    """

    def __init__(self, sheet: Sheet, sql: Sql, inputs: Inputs) -> None:
        self._sheet = sheet
        self._sql = sql
        self._inputs = inputs

    def explained(self, error: duckdb.Error, definitions: Sequence[Definition]) -> InputError:
        """Return the error for the first of the definitions that fails."""
        for length in range(1, len(definitions) + 1):
            chain = definitions[:length]
            own_error = self._error_of(chain, self._inputs.rows)
            if own_error is not None:
                return self._error_in_last(chain, own_error)
        return self._error_in_last(definitions, error)

    def _error_of(self, chain: Sequence[Definition], rows: int) -> duckdb.Error | None:
        """Evaluate a chain on this many rows from the top."""
        name, _ = chain[-1]
        try:
            self._sql.evaluate(self._inputs.first(rows), chain, [name])
        except duckdb.Error as error:
            return error
        return None

    def _error_in_last(self, chain: Sequence[Definition], error: duckdb.Error) -> InputError:
        *earlier, (name, expression) = chain
        flag = "--where" if name == _CONDITION else f"--column {name}"
        missing = re.search(r'Referenced column "(.*?)"', str(error))
        if missing:
            return self._sheet.unknown_column(missing[1], [other for other, _ in earlier], flag)
        if "GROUP BY" in str(error):
            advice = "to combine rows, add a window, as in OVER (PARTITION BY ref)"
            return self._sheet.error(f"{flag}: {advice}")
        if _DATE_AND_NUMBER.search(_first_line(error)):
            advice = "a number of days needs its unit beside a date, as in day + to_days(1)"
            return self._sheet.error(f"{flag}: {advice}")
        if isinstance(error, VALUE_ERRORS):
            return self._error_in_a_row(chain, error, flag)
        is_about_types = "VARCHAR" in str(error) or "INTERVAL" in str(error)
        hint = _why_not_numbers(self._sheet, expression) if is_about_types else ""
        return self._sheet.error(f"{flag}: {_first_line(error)}{hint}")

    def _error_in_a_row(
        self, chain: Sequence[Definition], error: duckdb.Error, flag: str
    ) -> InputError:
        failing = self._sql.failing_rows(self._inputs, chain)
        row = int(failing.argmax()) if failing.any() else self._first_failing_row(chain)
        error_of_row = self._error_of(chain, row + 1) or error
        input_error = self._sheet.error(f"{flag}: {_first_line(error_of_row)}", row)
        return RowsFailed(input_error, flag, failing) if failing.any() else input_error

    def _first_failing_row(self, chain: Sequence[Definition]) -> int:
        """Bisect the rows, for an expression whose failures DuckDB can't mark."""

        def fails_up_to(row: int) -> bool:
            return self._error_of(chain, row + 1) is not None

        last_row = self._inputs.rows - 1
        return bisect_left(range(last_row), True, key=fails_up_to)


def _first_line(error: duckdb.Error) -> str:
    return str(error).splitlines()[0]


def _why_not_numbers(sheet: Sheet, expression: str) -> str:
    """Return a line that says why a column in an expression isn't one of numbers, if any."""
    for name, column in sheet.columns.items():
        if not mentions(expression, name):
            continue
        longest = max(column.texts, key=len)
        if not np.isnan(duration_in_seconds(longest)):
            return f"\n{name} is a length of time; use epoch({name}) to convert it to seconds"
        is_word = Numbers(sheet, name).unreadable
        if 0 < is_word.sum() < are_present(column.texts).sum():
            code = int(is_word.argmax())
            word = quote_string(column.texts[code][:80])
            cause = f"isn't a number, so the column is text; fix it, or use nullif({name}, {word})"
            return f"\n{sheet.text_error(name, code, cause)}"
    return ""

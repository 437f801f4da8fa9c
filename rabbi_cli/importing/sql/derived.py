"""Evaluate `--column` and `--where`, with errors that name the flag and the row."""

import re
from collections.abc import Sequence

import duckdb
import numpy as np

from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import VALUE_ERRORS, Inputs, Sql, kinds_read, utc_offsets
from rabbi_cli.readers.durations import duration_in_seconds
from rabbi_cli.readers.expressions import Definition, definitions_needed, needed_for, read_by
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.numbers import Numbers, are_present
from rabbi_cli.readers.rows import quote_string
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.readers.times import DAY, Times
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError

_CONDITION = "#passes"


class RowsFailed(InputError):
    """An expression fails on these rows, and works on the others."""

    def __init__(self, error: InputError, flag: str, rows: Bools) -> None:
        super().__init__(str(error))
        self.flag, self.rows = flag, rows


def derive(
    values: ParsedColumns, sql: Sql, definitions: Sequence[Definition], offset: Floats | None = None
) -> ParsedColumns:
    """Return the values with the derived columns added. Each may use those before it."""
    if not definitions:
        return values
    names = [name for name, _ in definitions]
    results = _evaluate(values, sql, definitions, names, offset)
    return values.with_derived(dict(zip(names, results, strict=True)))


def derive_despite_errors(
    values: ParsedColumns, sql: Sql, definitions: Sequence[Definition]
) -> ParsedColumns:
    """Like `derive`, but a value that can't be read or computed is just missing."""
    guarded = [(name, f"TRY(({expression}\n))") for name, expression in definitions]
    return derive(values.tolerant(), sql, guarded)


def as_definition(condition: str) -> Definition:
    return _CONDITION, f"coalesce(({condition}\n)::BOOLEAN, false)"


def _flag_of(name: str) -> str:
    """Return the flag that a definition came from."""
    return "--where" if name == _CONDITION else f"--column {name}"


def passes(values: ParsedColumns, sql: Sql, condition: str) -> Bools:
    """Return which rows meet a condition, computing only the derived columns that it needs."""
    needed = [*needed_for(condition, values.flags.derived()), as_definition(condition)]
    return np.array(_evaluate(values, sql, needed, [_CONDITION])[0]) == "true"


def seconds_held(raw: ParsedColumns, sql: Sql) -> Floats | None:
    """Return the elapsed seconds of each booking whose end or duration is derived in SQL.

    The result is NaN for a row with no known UTC offset, and None if no row needs correcting.

    SQL's timestamps have no time zone. So `b - a` would be off by an hour across a daylight saving
    change, and `a + interval 3 hour` would lose a's offset. This function evaluates the expressions
    with all of a row's times converted to the UTC offset of its start.
    """
    flags, start = raw.flags, raw.flags.start_column
    held = flags.end or flags.duration
    if held is None or seconds(flags.period) >= DAY or flags.converts_zones():
        return None
    definitions, held_is_derived = (
        flags.derived(),
        bool(definitions_needed([held], flags.derived())),
    )
    if not held_is_derived and (flags.duration or flags.timezone):
        return None
    offset = _first_offset(raw, flags.inputs_of(held if held_is_derived else start))
    if (unknown := np.isnan(offset)).all():
        return None
    if not definitions_needed([start], definitions):
        start_offset = raw.times(start).offset
        offset = np.where(np.isnan(start_offset), offset, start_offset)

    values = derive(raw.quiet(), sql, definitions_needed([start, held], definitions), offset)
    if flags.duration:
        length = values.durations(held)
    elif held_is_derived:
        length = values.parsed_dates(held).values(flags.day_first) - values.times(start).clock
    else:
        length = values.times(held).since(Times(values.times(start).clock, offset))
    return np.where(unknown, np.nan, length)


def _first_offset(raw: ParsedColumns, columns: list[str]) -> Floats:
    """Return, for each row, the first known UTC offset among these columns."""
    offset = np.full(len(raw.sheet), np.nan)
    for name in (name for name in columns if raw.flags.column_kinds[name] == "time"):
        offset = np.where(np.isnan(offset), utc_offsets(raw, name), offset)
    return offset


def _evaluate(
    values: ParsedColumns,
    sql: Sql,
    definitions: Sequence[Definition],
    wanted: list[str],
    offset: Floats | None = None,
) -> list[list[str]]:
    definitions = sql.typed(definitions, values.flags)
    inputs = Inputs.of(values, kinds_read(values.flags.column_kinds, definitions), offset)
    try:
        return sql.evaluate(inputs, definitions, wanted)
    except duckdb.Error as error:
        raise _explained(values.sheet, sql, inputs, definitions, error) from None


def _explained(
    sheet: Sheet, sql: Sql, inputs: Inputs, definitions: Sequence[Definition], error: duckdb.Error
) -> InputError:
    """Return an error that names the first failing expression and any row that causes it."""

    def failure(rows: int, chain: Sequence[Definition]) -> duckdb.Error | None:
        try:
            sql.evaluate(inputs.only(np.arange(rows)), chain, [chain[-1][0]])
        except duckdb.Error as raised:
            return raised
        return None

    for count in range(1, len(definitions) + 1):
        if found := failure(len(sheet), chain := definitions[:count]):
            error = found
            break
    name, expression = chain[-1]
    flag = _flag_of(name)
    if missing := re.search(r'Referenced column "(.*?)"', str(error)):
        return sheet.unknown_column(missing[1], (name for name, _ in chain[:-1]), flag)
    if "GROUP BY" in str(error):
        return sheet.error(f"{flag}: to combine rows, add a window, as in OVER (PARTITION BY ref)")
    if not isinstance(error, VALUE_ERRORS):
        cause = f"{flag}: {str(error).splitlines()[0]}"
        return sheet.error(cause + _text_hint(sheet, expression, str(error)))
    good, bad = 0, len(sheet)
    # If DuckDB can identify the failing rows, no bisection is needed to find the first.
    if (rows := sql.failing_rows(inputs, chain)) is not None and rows.any():
        good = int(rows.argmax())
        bad, error = good + 1, failure(good + 1, chain) or error
    while bad - good > 1:
        middle = (good + bad) // 2
        if found := failure(middle, chain):
            bad, error = middle, found
        else:
            good = middle
    input_error = sheet.error(f"{flag}: {str(error).splitlines()[0]}", bad - 1)
    return RowsFailed(input_error, flag, rows) if rows is not None and rows.any() else input_error


def _text_hint(sheet: Sheet, expression: str, error: str) -> str:
    """Explain why a column is text, if the expression seems to need a number."""
    if not re.search("VARCHAR|INTERVAL", error):
        return ""
    for name in read_by([("", expression)], sheet.columns):
        unreadable, texts = Numbers(sheet, name).unreadable, sheet.column(name).texts
        if not np.isnan(duration_in_seconds(max(texts, key=len))):
            return f"\n{name} is a length of time; use epoch({name}) to convert it to seconds"
        if 0 < unreadable.sum() < are_present(texts).sum():
            word = quote_string(texts[unreadable.argmax()][:80])
            cause = f"isn't a number, so the column is text; fix it, or use nullif({name}, {word})"
            return f"\n{sheet.text_error(name, int(unreadable.argmax()), cause)}"
    return ""

"""Signs that a log's dates or durations were misread, although every value could be parsed."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.fields import ENDS_EARLY, Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns, are_few
from rabbi_cli.importing.sql.column_types import kind_of_values
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.readers.date_text import is_iso
from rabbi_cli.readers.durations import has_two_parts
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.rows import quote_string
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

#: Dates are stray if the gap between them and the rest is long compared with the log. A gap over
#: _LONG_GAP seconds always counts. A shorter one must exceed _MIN_GAP episodes and _MIN_GAP days.
_LONG_GAP, _MIN_GAP = 5 * 365 * DAY, 30
#: The maximum number of values that a message lists.
_MAX_LISTED = 10


def remarks(raw: ParsedColumns, fields: Fields) -> Iterator[str]:
    """Yield notes on how ambiguous values were interpreted."""
    flags = fields.flags
    if not flags.minutes_first:
        inputs = [
            name for name in flags.duration_inputs() if flags.column_kinds[name] == "interval"
        ]
        columns = [raw.sheet.column(name) for name in inputs]
        columns += [fields.sheet.column(flags.duration)] if flags.duration else []
        texts = (t for column in columns for t in column.texts if has_two_parts(t))
        if text := next(texts, None):
            yield (
                f"A duration such as {text} is read as hours and minutes; for minutes and "
                "seconds, give --duration with --duration-unit min."
            )
    offsets = fields.start.offset
    if zone := flags.timezone or ("UTC" if set(offsets[~np.isnan(offsets)]) == {0} else None):
        what = "Episodes" if flags.episode else "Dates"
        yield f"{what} and periods are in the time zone {zone} (see --timezone)."


def misreading_warnings(values: ParsedColumns, fields: Fields, sql: Sql) -> Iterator[str]:
    yield from _ends_before_starts(values, fields)
    if fields.usable.any():
        yield from _swapped_times(fields)
        yield from _midnights(values, fields.usable)
        yield from _stray_dates(values, fields.usable, sql)
        yield from _odd_durations(values, fields.seconds_held[fields.usable])


def _ends_before_starts(values: ParsedColumns, fields: Fields) -> Iterator[str]:
    """A few such rows are left out. Many mean that the dates were misread, which is an error."""
    lines, rows = fields.left_out.get(ENDS_EARLY), len(values.sheet)
    if lines is None:
        return
    message = (
        f"{values.sheet.place(lines[0])}: the end comes before the start in {len(lines):,} of "
        f"{counted(rows, 'row')}. Check that day and month aren't swapped in some dates, as a "
        "spreadsheet may do, and that an overnight booking ends on the next day."
    )
    if not are_few(len(lines), rows):
        raise InputError(f"{message} Correct those rows with --column, or drop them with --where")
    if len(lines) >= rows / 10:
        yield message


def _swapped_times(fields: Fields) -> Iterator[str]:
    late, rows = fields.late(), int(fields.usable.sum())
    if len(late) > rows / 2:
        yield (
            f"{fields.sheet.place(late[0])}: the booking is made after it starts in "
            f"{len(late):,} of {counted(rows, 'row')}. Check that --time and --start aren't "
            "swapped."
        )


def _midnights(values: ParsedColumns, usable: Bools) -> Iterator[str]:
    flags = values.flags
    name = flags.start_column
    if seconds(flags.period) >= DAY or (values.times(name).clock[usable] % DAY).any():
        return
    yield (
        f"{values.sheet.source}: every time in {name} is midnight, although --period is "
        f"{flags.period}. If another column has the time of day, add the two, as in "
        '--column "moment=day + clock".'
    )


def _odd_durations(values: ParsedColumns, held: Floats) -> Iterator[str]:
    flags = values.flags
    if not flags.duration:
        return
    if held.max() < 1:
        yield f"every duration in {flags.duration} is under a second; check its unit."
    elif np.median(held) > _longest_usual(flags):
        yield (
            f"most durations in {flags.duration} are longer than "
            f"{'an episode' if flags.episode else 'ten weeks'}; check their unit. If they are "
            "plain numbers, set it with --duration-unit."
        )


def _longest_usual(flags: ImportFlags) -> int:
    if not flags.episode:
        return 10 * WEEK
    return max(seconds(flags.episode) * (10 if flags.start else 1), DAY)


def _stray_dates(values: ParsedColumns, usable: Bools, sql: Sql) -> Iterator[str]:
    """Warn of dates far from the others, which add empty episodes or tie up a unit for ever."""
    flags, sheet, unreported = values.flags, values.sheet, usable.copy()
    min_gap = _MIN_GAP * max(seconds(flags.episode or "day"), DAY)
    for name in dict.fromkeys(filter(None, [flags.start_column, flags.time, flags.end])):
        clock = values.times(name).clock
        # A booking may be made long before the others, so only the longest gaps count there.
        booked = flags.start is not None and name != flags.start and name == flags.time
        low, high = _main_span(clock[usable], _LONG_GAP if booked else min_gap)
        for stray, bound in ((clock < low, f">= {_date(low)}"), (clock > high, f"< {_date(high)}")):
            if not (stray := stray & unreported).any():
                continue
            unreported &= ~stray
            row, count = int(stray.argmax()), int(stray.sum())
            where = command_line("--where", _condition(values, sql, name, stray, bound))
            yield str(
                sheet.error(
                    f"{name}: {sheet.column(name)[row]!r} is far from the log's other dates"
                    + (f", as are {count - 1:,} more" if count > 1 else "")
                    + ". Keep any real booking, since a row that is dropped holds no stock"
                    + f". To drop {'them' if count > 1 else 'it'}, add {where}",
                    row,
                )
            )


def _main_span(clock: Floats, min_gap: float) -> tuple[float, float]:
    """Return the range of the dates that aren't stray.

    It ends in the middle of the nearest long gap on each side of the median.
    """
    clock = np.sort(clock)
    middle, tenth = len(clock) // 2, max(1, len(clock) // 10)
    central_span = clock[max(-1 - tenth, middle - len(clock))] - clock[min(tenth, middle)]
    gaps = np.flatnonzero(np.diff(clock) > min(max(2 * central_span, min_gap), _LONG_GAP))
    centres = (clock[gaps] + clock[gaps + 1]) / 2
    before, after = centres[gaps < middle], centres[gaps >= middle]
    return before.max(initial=clock[0]), after.min(initial=clock[-1])


def _condition(values: ParsedColumns, sql: Sql, name: str, stray: Bools, bound: str) -> str:
    """Return a condition that leaves out the stray rows, whatever the column's SQL type."""
    column, written = values.sheet.column(name), sql.name_in_sql(name)
    kind = None
    if values.is_raw(name):
        kind = kind_of_values([values], name)
    dates = column.only(~np.isnan(values.times(name).clock)).texts
    if kind == "time" or all(is_iso(text) and text[0] != "0" for text in dates):
        return f"{written} {bound}"
    texts = column.only(stray).texts[:_MAX_LISTED]
    listed = ", ".join(map(quote_string, texts))
    return f"{written}::VARCHAR NOT IN ({listed})"


def _date(clock: float) -> str:
    return f"'{np.datetime64(int(clock // DAY), 'D')}'"

"""Signs that a log's dates or durations were misread, although every value could be parsed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.fields import ENDS_EARLY, Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns, are_few
from rabbi_cli.importing.sql.column_types import kind_of_values
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.readers.date_text import is_iso
from rabbi_cli.readers.durations import has_two_parts
from rabbi_cli.readers.expressions import quote_string
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

#: Rows that end before they start get a warning if at least one row in this many does.
_ROWS_PER_EARLY_END = 10
#: The longest median duration that is plausible on a calendar, and for advance bookings in
#: episodes.
_USUAL_WEEKS = 10
_USUAL_EPISODES = 10
#: The maximum number of values that a message lists.
_MAX_LISTED = 10


@dataclass(frozen=True)
class StrayDateParams:
    """When a gap in a log's dates is so long that those beyond it are probably mistakes."""

    #: A gap of more seconds than this is always too long.
    longest_gap: float = 5 * 365 * DAY
    #: A shorter gap must exceed this many episodes, and this many days.
    min_episodes: int = 30
    #: It must also exceed this many times the span of the central dates.
    central_spans: int = 2
    #: The central dates leave out one in this many at each end.
    dates_per_outer_date: int = 10


_STRAY = StrayDateParams()


def remarks(raw: ParsedColumns, fields: Fields) -> Iterator[str]:
    """Yield notes on how ambiguous values were interpreted."""
    flags = fields.flags
    example = None if flags.minutes_first else _duration_with_two_parts(raw, fields)
    if example:
        yield (
            f"A duration such as {example} is read as hours and minutes; for minutes and "
            "seconds, give --duration with --duration-unit min."
        )
    zone = _zone(fields)
    if zone:
        what = "Episodes" if flags.episode else "Dates"
        yield f"{what} and periods are in the time zone {zone} (see --timezone)."


def misreading_warnings(file: ParsedColumns, fields: Fields, sql: Sql) -> Iterator[str]:
    """Yield a warning for each sign of a mistake. Raises InputError if one is beyond doubt."""
    yield from _ends_before_starts(fields)
    if fields.usable.any():
        yield from _swapped_times(fields)
        yield from _midnights(fields)
        yield from _stray_dates(file, fields.usable, sql)
        yield from _odd_durations(fields)


def _duration_with_two_parts(raw: ParsedColumns, fields: Fields) -> str | None:
    """Return the first duration such as 02:30, in `--duration` or in the inputs of its SQL."""
    flags = fields.flags
    inputs = [name for name in flags.duration_inputs() if flags.column_kinds[name] == "interval"]
    columns = [raw.sheet.column(name) for name in inputs]
    if flags.duration:
        columns.append(fields.sheet.column(flags.duration))
    for column in columns:
        for text in column.texts:
            if has_two_parts(text):
                return text
    return None


def _zone(fields: Fields) -> str | None:
    """Return the zone that the times were converted to, or UTC if they were written in it."""
    if fields.flags.timezone:
        return fields.flags.timezone
    offsets = fields.start.offset[~np.isnan(fields.start.offset)]
    return "UTC" if len(offsets) and (offsets == 0).all() else None


def _ends_before_starts(fields: Fields) -> Iterator[str]:
    """A few such rows are left out. Many mean that the dates were misread, which is an error."""
    lines = fields.left_out.get(ENDS_EARLY)
    if lines is None:
        return
    rows = len(fields.sheet)
    message = (
        f"{fields.sheet.place(lines[0])}: the end comes before the start in {len(lines):,} of "
        f"{counted(rows, 'row')}. Check that day and month aren't swapped in some dates, as a "
        "spreadsheet may do, and that an overnight booking ends on the next day."
    )
    if not are_few(len(lines), rows):
        raise InputError(f"{message} Correct those rows with --column, or drop them with --where")
    if len(lines) >= rows / _ROWS_PER_EARLY_END:
        yield message


def _swapped_times(fields: Fields) -> Iterator[str]:
    late = fields.late()
    rows = int(fields.usable.sum())
    if len(late) > rows / 2:
        yield (
            f"{fields.sheet.place(late[0])}: the booking is made after it starts in "
            f"{len(late):,} of {counted(rows, 'row')}. Check that --time and --start aren't "
            "swapped."
        )


def _midnights(fields: Fields) -> Iterator[str]:
    flags = fields.flags
    times_of_day = fields.start.clock[fields.usable] % DAY
    if seconds(flags.period) < DAY and not times_of_day.any():
        yield (
            f"{fields.sheet.source}: every time in {flags.start_column} is midnight, although "
            f"--period is {flags.period}. If another column has the time of day, add the two, as "
            'in --column "moment=day + clock".'
        )


def _odd_durations(fields: Fields) -> Iterator[str]:
    flags = fields.flags
    if not flags.duration:
        return
    held = fields.seconds_held[fields.usable]
    if held.max() < 1:
        yield f"every duration in {flags.duration} is under a second; check its unit."
    elif np.median(held) > _longest_usual(flags):
        usual = "an episode" if flags.episode else "ten weeks"
        yield (
            f"most durations in {flags.duration} are longer than {usual}; check their unit. If "
            "they are plain numbers, set it with --duration-unit."
        )


def _longest_usual(flags: ImportFlags) -> int:
    if not flags.episode:
        return _USUAL_WEEKS * WEEK
    episodes = _USUAL_EPISODES if flags.start else 1
    return max(episodes * seconds(flags.episode), DAY)


# Stray dates


def _stray_dates(file: ParsedColumns, usable: Bools, sql: Sql) -> Iterator[str]:
    """Warn of dates far from the others, which add empty episodes or tie up a unit for ever."""
    flags = file.flags
    names = dict.fromkeys(filter(None, [flags.start_column, flags.time, flags.end]))
    unreported = usable.copy()
    for name in names:
        clock = file.times(name).clock
        low, high = _main_span(clock[usable], _min_gap(name, flags))
        # On each side: the SQL that the other dates satisfy, and the rows that lie beyond.
        sides = {f">= {_date_in_sql(low)}": clock < low, f"< {_date_in_sql(high)}": clock > high}
        for bound, is_beyond in sides.items():
            is_stray = is_beyond & unreported
            if is_stray.any():
                unreported &= ~is_stray
                condition = _condition(file, sql, name, is_stray, bound)
                yield _stray_warning(file, name, is_stray, condition)


def _min_gap(name: str, flags: ImportFlags) -> float:
    """Return the seconds that a gap in a column's dates must exceed to be too long."""
    # A booking may be made long before the others, so only the longest gaps count there.
    if name == flags.time and name != flags.start_column:
        return _STRAY.longest_gap
    episode = seconds(flags.episode or "day")
    return _STRAY.min_episodes * max(episode, DAY)


def _main_span(clock: Floats, min_gap: float) -> tuple[float, float]:
    """Return the range of the dates that aren't stray.

    It ends in the middle of the nearest long gap on each side of the median.
    """
    clock = np.sort(clock)
    middle = len(clock) // 2
    outer = max(1, len(clock) // _STRAY.dates_per_outer_date)
    first_central = min(outer, middle)
    last_central = max(len(clock) - 1 - outer, middle)
    central_span = clock[last_central] - clock[first_central]
    threshold = np.clip(_STRAY.central_spans * central_span, min_gap, _STRAY.longest_gap)

    gaps = np.flatnonzero(np.diff(clock) > threshold)
    centres = (clock[gaps] + clock[gaps + 1]) / 2
    low = centres[gaps < middle].max(initial=clock[0])
    high = centres[gaps >= middle].min(initial=clock[-1])
    return low, high


def _stray_warning(file: ParsedColumns, name: str, is_stray: Bools, condition: str) -> str:
    row = int(is_stray.argmax())
    more = int(is_stray.sum()) - 1
    others = f", as are {more:,} more" if more else ""
    them = "them" if more else "it"
    cause = (
        f"{name}: {file.sheet.column(name)[row]!r} is far from the log's other dates{others}. "
        "Keep any real booking, since a row that is dropped holds no stock. "
        f"To drop {them}, add {command_line('--where', condition)}"
    )
    return str(file.sheet.error(cause, row))


def _condition(file: ParsedColumns, sql: Sql, name: str, is_stray: Bools, bound: str) -> str:
    """Return a condition that leaves out the stray rows, whatever the column's SQL type."""
    if _compares_as_dates(file, name):
        return f"{sql.name_in_sql(name)} {bound}"
    texts = file.sheet.column(name).only(is_stray).texts[:_MAX_LISTED]
    listed = ", ".join(map(quote_string, texts))
    return f"{sql.name_in_sql(name)}::VARCHAR NOT IN ({listed})"


def _compares_as_dates(file: ParsedColumns, name: str) -> bool:
    """Return whether SQL reads a column as times, or as texts that sort in the order of time."""
    if file.is_raw(name) and kind_of_values([file], name) == "time":
        return True
    has_date = ~np.isnan(file.times(name).clock)
    texts = file.sheet.column(name).only(has_date).texts
    # The year 0024 is read as 2024, but doesn't sort as that.
    return all(is_iso(text) and not text.startswith("0") for text in texts)


def _date_in_sql(clock: float) -> str:
    return f"'{np.datetime64(int(clock // DAY), 'D')}'"

"""The values that an import takes from each row of a raw export."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.log_file import BookingRows, stands_for_never
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.sheet import Column, JoinedSheet, Sheet, joined_lines, plain_name
from rabbi_cli.readers.times import DAY, LAST_CLOCK, YEAR_10000, Times
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import ROUNDING

#: The reasons for leaving out a row that other modules look for. Each follows "rows that".
ENDS_EARLY = "end before they start"
NO_REWARD = "have no reward"
EARNS_NOTHING = "have a reward ≤ 0"

#: Times are written to the millisecond, which is therefore the shortest duration.
_DECIMALS = 3
_MIN_DURATION = 1e-3


class Cancellations(NamedTuple):
    """What the column of `--cancelled` says of each row."""

    times: Times  #: NaN if the row wasn't cancelled
    is_unreadable: Bools
    #: Whether it has a date such as 1900-01-01, which stands for "never".
    is_placeholder: Bools


@dataclass(frozen=True, eq=False)
class Fields:
    """The values that the flags select from each row. One that can't be read is NaN."""

    sheet: Sheet
    flags: ImportFlags
    time: Times
    start: Times
    seconds_held: Floats
    reward: Floats
    quantity: Floats
    pool: Column | None
    id: Column | None
    categories: list[Column]  #: one for each `--type`
    cancellations: Cancellations

    @classmethod
    def of(cls, file: ParsedColumns, elapsed: Floats | None) -> "Fields":
        """Parse the rows of one file.

        `elapsed` overrides the durations, in seconds, wherever it isn't NaN. It corrects those
        that SQL computed without regard to UTC offsets.
        """
        sheet = file.sheet
        flags = file.flags
        time = file.times(flags.time)
        start = file.times(flags.start) if flags.start else time
        reward = file.numbers(flags.reward) if flags.reward else np.ones(len(sheet))
        held = _seconds_held(file, start)
        if elapsed is not None:
            held = np.where(np.isnan(elapsed), held, elapsed)
        cancellations = _cancellations(file, time, end=start.clock + held)
        return cls(
            sheet=sheet,
            flags=flags,
            time=time,
            start=start,
            seconds_held=held,
            reward=reward,
            quantity=file.numbers(flags.quantity) if flags.quantity else np.ones(len(sheet)),
            pool=_pools(sheet.column(flags.resource), flags) if flags.resource else None,
            id=_names(sheet.column(flags.id)) if flags.id else None,
            categories=[_names(sheet.column(name), blank="(blank)") for name in flags.type],
            cancellations=cancellations,
        )

    @classmethod
    def joined(cls, files: Mapping[int, "Fields"], sheet: JoinedSheet) -> "Fields":
        """Join the rows of files, which are given by their position in `sheet.files`."""
        parts = list(files.values())
        flags = parts[-1].flags
        lines = [joined_lines(file, part.sheet.lines) for file, part in files.items()]
        pools = [part.pool for part in parts if part.pool is not None]
        ids = [part.id for part in parts if part.id is not None]
        by_category = zip(*(part.categories for part in parts), strict=True)
        return cls(
            sheet=replace(sheet, lines=np.concatenate(lines)),
            flags=flags,
            time=Times.joined([part.time for part in parts]),
            start=Times.joined([part.start for part in parts]),
            seconds_held=np.concatenate([part.seconds_held for part in parts]),
            reward=np.concatenate([part.reward for part in parts]),
            quantity=np.concatenate([part.quantity for part in parts]),
            pool=_pools(Column.joined(pools), flags) if pools else None,
            id=Column.joined(ids) if ids else None,
            categories=[Column.joined(columns) for columns in by_category],
            cancellations=_joined_cancellations([part.cancellations for part in parts]),
        )

    @cached_property
    def duration(self) -> Floats:
        """Each booking's length, rounded up to whole periods."""
        periods = self.seconds_held / seconds(self.flags.period)
        return np.ceil(periods * (1 - ROUNDING))

    @cached_property
    def faults(self) -> dict[str, Bools]:
        """Every reason for leaving a row out, with all the rows that it applies to."""
        length = "end date" if self.flags.end else "duration"
        faults = {
            "have no date": np.isnan(self.time.clock) | np.isnan(self.start.clock),
            f"have no {length}": np.isnan(self.duration),
            ENDS_EARLY: self.seconds_held < 0,
            "have a duration ≤ 0": self.duration <= 0,
            NO_REWARD: np.isnan(self.reward),
            EARNS_NOTHING: self.reward <= 0,
        }
        if self.pool is not None:
            faults["have no pool"] = self.pool.is_blank()
        if self.flags.quantity:
            faults["have no quantity"] = np.isnan(self.quantity)
            faults["have a quantity ≤ 0"] = self.quantity <= 0
        faults["have an unreadable cancellation date"] = self.cancellations.is_unreadable
        if not self.flags.episode:
            faults["end after the year 9999"] = self.start.clock + self.seconds_held >= YEAR_10000
        return faults

    @cached_property
    def usable(self) -> Bools:
        """Which rows have no fault, and so become requests."""
        return ~np.any(list(self.faults.values()), axis=0)

    @cached_property
    def left_out(self) -> dict[str, Ints]:
        """The lines of the unusable rows, each under the first reason that applies."""
        lines = {}
        is_counted = np.zeros(len(self.sheet), bool)
        for reason, is_faulty in self.faults.items():
            is_new = is_faulty & ~is_counted
            if is_new.any():
                lines[reason] = self.sheet.lines[is_new]
            is_counted |= is_faulty
        return lines

    def unusual_rows(self) -> dict[str, Ints]:
        """Return the lines of the rows that are usable but odd, by what is odd about them."""
        placeholders = self.sheet.lines[self.usable & self.cancellations.is_placeholder]
        unusual = {
            "were booked after their start (kept)": self.late(),
            "have a placeholder as their cancellation date (it counts as empty)": placeholders,
        }
        return {description: lines for description, lines in unusual.items() if len(lines)}

    def late(self) -> Ints:
        """Return the lines of the bookings that were made at least a period after their start."""
        delay = self.time.clock - self.start.clock
        return self.sheet.lines[self.usable & (delay >= seconds(self.flags.period))]

    def rows(self) -> BookingRows:
        """Return every row as a booking, usable or not, in the file's order."""
        count = len(self.sheet)
        start = _to_milliseconds(self.start)
        # A row that ends before it starts has no known end.
        held = np.where(self.seconds_held < 0, np.nan, self.seconds_held)
        held = np.where(held > 0, np.maximum(held, _MIN_DURATION), held)
        end = np.minimum(start.clock + held.round(_DECIMALS), LAST_CLOCK)
        return BookingRows(
            lines=self.sheet.lines,
            id=self.id or Column.blank(count),
            time=_to_milliseconds(self.time),
            start=start,
            end=_to_milliseconds(Times(end, start.offset)),
            quantity=self.quantity,
            reward=self.reward,
            resource=self.pool or Column.blank(count),
            type=self._types(),
            cancelled=_to_milliseconds(self.cancellations.times),
        )

    def usable_rows(self) -> BookingRows:
        """Return the usable rows as bookings, in the file's order."""
        return self.rows().take(np.flatnonzero(self.usable))

    def _types(self) -> Column:
        """Join each row's categories into one name, such as `web | adult`."""
        if not self.categories:
            return Column.blank(len(self.sheet))
        if len(self.categories) == 1:
            return self.categories[0]
        rows = zip(*(column.cells() for column in self.categories), strict=True)
        return Column.of(map(" | ".join, rows))


def _seconds_held(file: ParsedColumns, start: Times) -> Floats:
    """Return each duration: in local time for periods of a day or more, else in elapsed time."""
    flags = file.flags
    if flags.end:
        end = file.times(flags.end)
        if seconds(flags.period) >= DAY:
            return end.clock - start.clock
        return end.since(start)
    if flags.duration:
        return file.durations(flags.duration)
    return np.full(len(file.sheet), float(seconds(flags.period)))


def _cancellations(file: ParsedColumns, booked: Times, end: Floats) -> Cancellations:
    name = file.flags.cancelled
    if not name:
        no_rows = np.zeros(len(file.sheet), bool)
        return Cancellations(Times.unknown(len(file.sheet)), no_rows, no_rows)
    times = file.times(name)
    is_unreadable = file.parsed_dates(name).unreadable[file.sheet.column(name).codes]
    is_placeholder = stands_for_never(times, booked, end)
    return Cancellations(times.without(is_placeholder), is_unreadable, is_placeholder)


def _joined_cancellations(parts: list[Cancellations]) -> Cancellations:
    return Cancellations(
        times=Times.joined([part.times for part in parts]),
        is_unreadable=np.concatenate([part.is_unreadable for part in parts]),
        is_placeholder=np.concatenate([part.is_placeholder for part in parts]),
    )


def _names(column: Column, blank: str = "") -> Column:
    return column.mapped(lambda text: plain_name(text) or blank)


def _pools(column: Column, flags: ImportFlags) -> Column:
    """Give each pool one spelling: that of `--capacity`, or else the first in the file."""
    column = _names(column)
    named = flags.named_pools()
    pools = PoolNames([*named, *column.texts], distinct=named)
    return column.mapped(pools.spelling)


def _to_milliseconds(times: Times) -> Times:
    return Times(times.clock.round(_DECIMALS), times.offset)

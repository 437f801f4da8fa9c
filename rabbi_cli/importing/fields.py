"""The values that an import takes from each row of a raw export."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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

ENDS_EARLY = "end before they start"
NO_REWARD = "have no reward"
EARNS_NOTHING = "have a reward ≤ 0"
_PLACEHOLDERS = "have a placeholder as their cancellation date (it counts as empty)"
#: The shortest duration, in seconds. Times are written to the millisecond.
_MIN_DURATION = 1e-3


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
    categories: list[Column]
    cancelled: Times
    unreadable_cancellation: Bools
    placeholder_cancellation: Bools

    @classmethod
    def of(cls, values: ParsedColumns, elapsed: Floats | None) -> "Fields":
        """`elapsed` overrides the durations, in seconds, wherever it isn't NaN.

        It corrects durations that SQL computed without regard to UTC offsets.
        """
        sheet, flags = values.sheet, values.flags
        time = values.times(flags.time)
        start = values.times(flags.start) if flags.start else time
        reward = values.numbers(flags.reward) if flags.reward else np.ones(len(sheet))
        held = _seconds_held(values, flags, start)
        if elapsed is not None:
            held = np.where(np.isnan(elapsed), held, elapsed)
        cancelled = Times.unknown(len(sheet))
        unreadable = placeholder = np.zeros(len(sheet), bool)
        if flags.cancelled:
            cancelled = values.times(flags.cancelled)
            codes = sheet.column(flags.cancelled).codes
            unreadable = values.parsed_dates(flags.cancelled).unreadable[codes]
            placeholder = stands_for_never(cancelled, time, start.clock + held)
            cancelled = cancelled.without(placeholder)
        return cls(
            sheet=sheet,
            flags=flags,
            time=time,
            start=start,
            seconds_held=held,
            reward=reward,
            quantity=values.numbers(flags.quantity) if flags.quantity else np.ones(len(sheet)),
            pool=_pools(sheet.column(flags.resource), flags) if flags.resource else None,
            id=_names(sheet.column(flags.id)) if flags.id else None,
            categories=[_names(sheet.column(name), "(blank)") for name in flags.type],
            cancelled=cancelled,
            unreadable_cancellation=unreadable,
            placeholder_cancellation=placeholder,
        )

    @classmethod
    def joined(cls, files: Mapping[int, "Fields"], sheet: JoinedSheet) -> "Fields":
        """Join the rows of files, which are given by their position in `sheet.files`."""
        parts = list(files.values())
        flags = parts[-1].flags
        lines = [joined_lines(file, part.sheet.lines) for file, part in files.items()]
        pools = [part.pool for part in parts if part.pool is not None]
        ids = [part.id for part in parts if part.id is not None]
        categories = zip(*(part.categories for part in parts), strict=True)

        def stacked(name: str) -> Any:
            return np.concatenate([getattr(part, name) for part in parts], axis=-1)

        return cls(
            sheet=replace(sheet, lines=np.concatenate(lines)),
            flags=flags,
            time=Times(*stacked("time")),
            start=Times(*stacked("start")),
            seconds_held=stacked("seconds_held"),
            reward=stacked("reward"),
            quantity=stacked("quantity"),
            pool=_pools(Column.joined(pools), flags) if pools else None,
            id=Column.joined(ids) if ids else None,
            categories=[Column.joined(columns) for columns in categories],
            cancelled=Times(*stacked("cancelled")),
            unreadable_cancellation=stacked("unreadable_cancellation"),
            placeholder_cancellation=stacked("placeholder_cancellation"),
        )

    @cached_property
    def duration(self) -> Floats:
        """In whole periods."""
        return np.ceil(self.seconds_held / seconds(self.flags.period) * (1 - ROUNDING))

    @cached_property
    def faults(self) -> dict[str, Bools]:
        """Every reason for leaving a row out, with all the rows that it applies to."""
        flags = self.flags
        faults = {
            "have no date": np.isnan(self.time.clock + self.start.clock),
            f"have no {'end date' if flags.end else 'duration'}": np.isnan(self.duration),
            ENDS_EARLY: self.seconds_held < 0,
            "have a duration ≤ 0": self.duration <= 0,
            NO_REWARD: np.isnan(self.reward),
            EARNS_NOTHING: self.reward <= 0,
        }
        if self.pool is not None:
            faults["have no pool"] = self.pool.is_blank()
        if flags.quantity:
            faults["have no quantity"] = np.isnan(self.quantity)
            faults["have a quantity ≤ 0"] = self.quantity <= 0
        faults["have an unreadable cancellation date"] = self.unreadable_cancellation
        if not flags.episode:
            faults["end after the year 9999"] = self.start.clock + self.seconds_held >= YEAR_10000
        return faults

    @cached_property
    def usable(self) -> Bools:
        return ~np.any(list(self.faults.values()), axis=0)

    @cached_property
    def left_out(self) -> dict[str, Ints]:
        """The lines of the unusable rows, each under the first reason that applies."""
        lines, counted = {}, np.zeros(len(self.sheet), bool)
        for reason, faulty in self.faults.items():
            if (faulty & ~counted).any():
                lines[reason] = self.sheet.lines[faulty & ~counted]
            counted |= faulty
        return lines

    def unusual_rows(self) -> dict[str, Ints]:
        """Return the lines of the rows that are usable but odd, by what is odd about them."""
        placeholders = self.sheet.lines[self.usable & self.placeholder_cancellation]
        unusual = {"were booked after their start (kept)": self.late(), _PLACEHOLDERS: placeholders}
        return {description: lines for description, lines in unusual.items() if len(lines)}

    def rows(self) -> BookingRows:
        """Return every row as a booking, usable or not, in the file's order."""
        count = len(self.sheet)
        start = _to_milliseconds(self.start)
        # A row that ends before it starts has no known end.
        held = np.where(self.seconds_held < 0, np.nan, self.seconds_held)
        held = np.where(held > 0, np.maximum(held, _MIN_DURATION), held)
        end = np.minimum(start.clock + held.round(3), LAST_CLOCK)
        return BookingRows(
            lines=self.sheet.lines,
            id=self.id or Column.blank(count),
            time=_to_milliseconds(self.time),
            start=start,
            end=_to_milliseconds(start._replace(clock=end)),
            quantity=self.quantity,
            reward=self.reward,
            resource=self.pool or Column.blank(count),
            type=_joined(self.categories, count),
            cancelled=_to_milliseconds(self.cancelled),
        )

    def first_start(self) -> float:
        return float(self.start.clock[self.usable].min())

    def late(self) -> Ints:
        """Return the lines of the bookings that were made at least a period after their start."""
        delay = self.time.clock - self.start.clock
        return self.sheet.lines[self.usable & (delay >= seconds(self.flags.period))]


def _seconds_held(values: ParsedColumns, flags: ImportFlags, start: Times) -> Floats:
    """Return each duration: in local time for periods of a day or more, else in elapsed time."""
    if flags.end:
        end, daily = values.times(flags.end), seconds(flags.period) >= DAY
        return end.clock - start.clock if daily else end.since(start)
    if flags.duration:
        return values.durations(flags.duration)
    return np.full(len(values.sheet), float(seconds(flags.period)))


def _names(column: Column, blank: str = "") -> Column:
    return column.mapped(lambda text: plain_name(text) or blank)


def _pools(column: Column, flags: ImportFlags) -> Column:
    """Give each pool one spelling: that of `--capacity`, or else the first in the file."""
    column = _names(column)
    named = filter(None, flags.capacities())
    return column.mapped(PoolNames([*named, *column.texts]).spelling)


def _to_milliseconds(times: Times) -> Times:
    return times._replace(clock=times.clock.round(3))


def _joined(categories: list[Column], rows: int) -> Column:
    if len(categories) < 2:
        return categories[0] if categories else Column.blank(rows)
    return Column.of(" | ".join(column[row] for column in categories) for row in range(rows))

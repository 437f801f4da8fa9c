"""The values that an import takes from each row of a raw export."""

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.values import ParsedColumns
from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.pool_names import PoolNames
from rabbi_cli.readers.bookings import BookingRows
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.sheet import Column, plain_name
from rabbi_cli.support.times import DAY, LAST_CLOCK, YEAR_10000, Times
from rabbi_cli.support.tolerances import ROUNDING

ENDS_EARLY = "end before they start"
NO_REWARD = "have no reward"
EARNS_NOTHING = "have a reward ≤ 0"
#: The shortest duration, in seconds. Times are written to the millisecond.
_MIN_DURATION = 1e-3


class Fields:
    """The values that the flags select from each row, and the unusable rows by reason."""

    def __init__(self, values: ParsedColumns, elapsed: Floats | None) -> None:
        """`elapsed` overrides the durations, in seconds, wherever it isn't NaN.

        It corrects durations that SQL computed without regard to UTC offsets.
        """
        self.sheet, self.flags = sheet, flags = values.sheet, values.flags
        self.time = values.times(flags.time)
        self.start = values.times(flags.start) if flags.start else self.time
        self.reward = values.numbers(flags.reward) if flags.reward else np.ones(len(sheet))
        held = _seconds_held(values, flags, self.start)
        self.seconds_held = held if elapsed is None else np.where(np.isnan(elapsed), held, elapsed)
        self.duration = np.ceil(self.seconds_held / seconds(flags.period) * (1 - ROUNDING))
        self.pool = _pools(sheet.column(flags.resource), flags) if flags.resource else None
        self.categories = [_names(sheet.column(name), "(blank)") for name in flags.type]
        self.id = _names(sheet.column(flags.id)) if flags.id else None
        self.quantity = values.numbers(flags.quantity) if flags.quantity else np.ones(len(sheet))
        never = Times.unknown(len(sheet))
        self.cancelled = values.times(flags.cancelled) if flags.cancelled else never
        self.unreadable_cancellation: Bools = np.zeros(len(sheet), bool)
        if flags.cancelled:
            unreadable = values.parsed_dates(flags.cancelled).unreadable
            self.unreadable_cancellation = unreadable[sheet.column(flags.cancelled).codes]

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
        #: Every reason for leaving a row out, with all the rows that it applies to.
        self.faults = faults
        self.usable: Bools = np.ones(len(sheet), bool)
        self.left_out: dict[str, Ints] = {}
        for reason, faulty in faults.items():
            if (faulty := faulty & self.usable).any():
                self.left_out[reason] = sheet.lines[faulty]
                self.usable &= ~faulty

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

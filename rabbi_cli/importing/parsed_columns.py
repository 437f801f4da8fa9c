"""Parse a raw export's columns as numbers, lengths and times, using the file's conventions."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.readers.dates import Dates
from rabbi_cli.readers.durations import duration_in_seconds, duration_or_time_of_day, has_two_parts
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.numbers import Numbers, are_present, why_not_a_number
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.readers.time_zones import in_zone
from rabbi_cli.readers.times import DAY, Times
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn

_DERIVE_A_DATE = (
    ". Give the dates' format with --date-format. To compute a date with --column, use DAY + CLOCK "
    "for a date and a time of day, to_timestamp(COL) or epoch_ms(COL) for Unix time, or "
    "TIMESTAMP '1899-12-30' + to_seconds(round(COL * 86400)) for a spreadsheet's serial numbers"
)
_DATE_NOT_FLAG = (
    ". --cancelled needs the date of each cancellation, and an empty value for other bookings. To "
    'compute it from a flag and a date, use --column "cancelled=CASE WHEN FLAG = 1 THEN DATE END"'
)


def are_few(rows: int, among: int) -> bool:
    """Return whether bad rows are few enough to leave out. Many suggest a misread format."""
    return rows < among and rows <= max(3, among / 100)


class ParsedColumns:
    """Parses the columns of one sheet. Columns derived in SQL always use a decimal point."""

    def __init__(self, sheet: Sheet, flags: ImportFlags) -> None:
        self.sheet, self.flags = sheet, flags
        self._derived: set[str] = set()
        self._numbers: dict[str, Numbers] = {}
        self._dates: dict[tuple[str, str | None, str | None], Dates] = {}
        self._times: dict[tuple[str, bool | None, str | None], Times] = {}
        self._warned: set[str] | None = set()
        self._tolerant = False
        self._expected_texts: Collection[str] = ()

    def update_flags(self, **found: object) -> None:
        """Record conventions that were detected in the file in the flags."""
        self.flags = self.flags.model_copy(update=found)

    def with_flags(self, flags: ImportFlags) -> "ParsedColumns":
        values = copy(self)
        values.flags = flags
        return values

    def only(self, rows: Bools) -> "ParsedColumns":
        return self._with_sheet(self.sheet.only(rows))

    def with_derived(self, columns: Mapping[str, Iterable[str]]) -> "ParsedColumns":
        values = self._with_sheet(
            self.sheet.with_columns({n: Column.of(c) for n, c in columns.items()})
        )
        values._derived = self._derived | set(map(str.casefold, columns))
        return values

    def quiet(self) -> "ParsedColumns":
        """Return a copy that gives no warnings, for trial evaluations."""
        values = copy(self)
        values._warned = None
        return values

    def tolerant(self) -> "ParsedColumns":
        """Return a copy in which an unreadable value is missing, however many there are."""
        values = copy(self)
        values._tolerant = True
        return values

    def for_sql(self) -> "ParsedColumns":
        """Return a copy in which a word that the SQL names, as in `<> 'TBC'`, is just missing."""
        values = copy(self)
        values._expected_texts = self.flags.strings_in_sql()
        return values

    def is_raw(self, name: str) -> bool:
        return name.casefold() not in self._derived and self.sheet.find(name) is not None

    def numbers(self, name: str) -> Floats:
        numbers = self.parsed_numbers(name)
        if numbers.unreadable.any():
            first = self.sheet.column(name).texts[numbers.unreadable.argmax()]
            self._check_readable(name, numbers.unreadable, why_not_a_number(first))
        mark = self.flags.decimal if self.is_raw(name) else "."
        return numbers.values(
            mark, "give --decimal . or --decimal , and use only that decimal mark"
        )

    def durations(self, name: str) -> Floats:
        """Return seconds, from numbers in `--duration-unit` or from texts such as 1:30:00."""
        unit, column = self.flags.duration_unit, self.sheet.column(name)
        minutes_first = self.flags.minutes_first
        lengths = np.array([duration_in_seconds(text, minutes_first) for text in column.texts])
        if np.isnan(lengths).all():
            return self.numbers(name) * seconds(unit or self.flags.period)
        self._refuse_unclear_unit(name)
        return self._checked_lengths(name, lengths)

    def intervals(self, name: str) -> Floats:
        """Return seconds, from lengths such as 1:30 or from times of day."""
        is_duration = name in self.flags.duration_inputs()
        minutes_first = self.flags.minutes_first and is_duration
        texts = self.sheet.column(name).texts
        lengths = np.array([duration_or_time_of_day(text, minutes_first) for text in texts])
        # An end may also be computed from times of day, in which 05:30 leaves no doubt.
        if is_duration and (self.flags.duration or (lengths > DAY).any()):
            self._refuse_unclear_unit(name)
        return self._checked_lengths(name, lengths)

    def times(self, name: str) -> Times:
        dates = self.parsed_dates(name)
        flag = name == self.flags.cancelled and dates.unreadable.sum() <= 2
        advice = _DATE_NOT_FLAG if flag else _DERIVE_A_DATE
        self._check_readable(name, dates.unreadable, "isn't a date", advice)
        day_first, zone = self.flags.day_first, self.flags.timezone
        if (key := (name, day_first, zone)) not in self._times:
            written = Times(dates.values(day_first), dates.offsets)
            self._times[key] = written if zone is None else in_zone(written, zone)
        return self._times[key]

    def parsed_numbers(self, name: str) -> Numbers:
        if name not in self._numbers:
            self._numbers[name] = Numbers(self.sheet, name)
        return self._numbers[name]

    def parsed_dates(self, name: str) -> Dates:
        format, language = self.flags.date_format, self.flags.month_language
        if (name, format, language) not in self._dates:
            parse = Dates if self.is_raw(name) else Dates.preferring_iso
            self._dates[name, format, language] = parse(self.sheet, name, format, language)
        return self._dates[name, format, language]

    def _with_sheet(self, sheet: Sheet) -> "ParsedColumns":
        values = copy(self)
        values.sheet, values._numbers, values._dates, values._times = sheet, {}, {}, {}
        return values

    def _refuse_unclear_unit(self, name: str) -> None:
        """Beside 1:05:30, a duration such as 05:30 may well be in minutes, as it is in Slurm."""
        texts = self.sheet.column(name).texts
        if self.flags.duration_unit or not any(text.count(":") == 2 for text in texts):
            return
        for code in (code for code, text in enumerate(texts) if has_two_parts(text)):
            cause = "may be in hours or in minutes; use --duration with --duration-unit h or min"
            raise self.sheet.text_error(name, code, cause)

    def _checked_lengths(self, name: str, lengths: Floats) -> Floats:
        column = self.sheet.column(name)
        present = are_present(column.texts)
        self._check_readable(name, present & np.isnan(lengths), "isn't a duration like 1:30")
        return lengths[column.codes]

    def _check_readable(self, name: str, unreadable: Bools, cause: str, advice: str = "") -> None:
        if self._tolerant or not unreadable.any():
            return
        column = self.sheet.column(name)
        unreadable = unreadable & [text not in self._expected_texts for text in column.texts]
        rows = int(unreadable[column.codes].sum())
        if not rows:
            return
        others = f", and nor are {rows - 1:,} more" if rows > 1 else ""
        error = self.sheet.text_error(name, int(unreadable.argmax()), cause + others)
        if not are_few(rows, len(self.sheet)):
            raise InputError(f"{error}{advice}")
        if self._warned is not None and str(error) not in self._warned:
            self._warned.add(str(error))
            warn(f"{error}; rows that need such a value are left out")

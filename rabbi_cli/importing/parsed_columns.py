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

#: Bad rows are few if there are at most this many, or at most one in `_ROWS_PER_BAD_ROW`.
_ALWAYS_FEW = 3
_ROWS_PER_BAD_ROW = 100
#: A column with at most this many texts that aren't dates, such as 0 and 1, may be a yes or no.
_VALUES_OF_YES_OR_NO = 2

_DECIMAL_ADVICE = "give --decimal . or --decimal , and use only that decimal mark"
_DATE_ADVICE = (
    ". Give the dates' format with --date-format. To compute a date with --column, use DAY + CLOCK "
    "for a date and a time of day, to_timestamp(COL) or epoch_ms(COL) for Unix time, or "
    "TIMESTAMP '1899-12-30' + to_seconds(round(COL * 86400)) for a spreadsheet's serial numbers"
)
_CANCELLATION_ADVICE = (
    ". --cancelled needs the date of each cancellation, and an empty value for other bookings. To "
    'compute it from a flag and a date, use --column "cancelled=CASE WHEN FLAG = 1 THEN DATE END"'
)


def are_few(rows: int, among: int) -> bool:
    """Return whether bad rows are few enough to leave out. Many suggest a misread format."""
    return rows < among and rows <= max(_ALWAYS_FEW, among / _ROWS_PER_BAD_ROW)


class ParsedColumns:
    """One file of an export, whose columns are parsed on demand, and only once.

    A few unreadable values are missing, with a warning. Many are an error. A column is raw if it
    comes from the file, and derived if SQL computed it.
    """

    def __init__(self, sheet: Sheet, flags: ImportFlags) -> None:
        self.sheet = sheet
        self.flags = flags
        self._derived_names: set[str] = set()
        #: The parsed columns, by their name and the conventions that they were parsed with.
        self._numbers: dict[str, Numbers] = {}
        self._dates: dict[tuple[str, str | None, str | None], Dates] = {}
        self._times: dict[tuple[str, bool | None, str | None], Times] = {}
        #: The warnings given so far. Copies share them, so that none is repeated.
        self._warnings: set[str] = set()
        self._is_quiet = False
        self._is_tolerant = False
        self._expected_texts: Collection[str] = ()

    def update_flags(self, **found: object) -> None:
        """Record conventions that were detected in the file in the flags."""
        self.flags = self.flags.model_copy(update=found)

    def with_flags(self, flags: ImportFlags) -> "ParsedColumns":
        """Return a copy that is parsed with other conventions."""
        changed = copy(self)
        changed.flags = flags
        return changed

    def only(self, rows: Bools) -> "ParsedColumns":
        """Return a copy with only some of the rows."""
        return self._with_sheet(self.sheet.only(rows))

    def with_derived(self, cells: Mapping[str, Iterable[str]]) -> "ParsedColumns":
        """Return a copy with the columns that SQL has computed."""
        added = {name: Column.of(texts) for name, texts in cells.items()}
        changed = self._with_sheet(self.sheet.with_columns(added))
        changed._derived_names = self._derived_names | set(map(str.casefold, added))
        return changed

    def quiet(self) -> "ParsedColumns":
        """Return a copy that gives no warnings, for trial evaluations."""
        changed = copy(self)
        changed._is_quiet = True
        return changed

    def tolerant(self) -> "ParsedColumns":
        """Return a copy in which an unreadable value is missing, however many there are."""
        changed = copy(self)
        changed._is_tolerant = True
        return changed

    def for_sql(self) -> "ParsedColumns":
        """Return a copy in which a word that the SQL names, as in `<> 'TBC'`, is just missing."""
        changed = copy(self)
        changed._expected_texts = self.flags.strings_in_sql()
        return changed

    def is_raw(self, name: str) -> bool:
        """Return whether the file has a column, and no derived column hides it."""
        return name.casefold() not in self._derived_names and self.sheet.find(name) is not None

    def numbers(self, name: str) -> Floats:
        """Return each row's number, or NaN. A derived column always has a decimal point."""
        numbers = self.parsed_numbers(name)
        if numbers.unreadable.any():
            first = self.sheet.column(name).texts[numbers.unreadable.argmax()]
            self._check_readable(name, numbers.unreadable, why_not_a_number(first))
        mark = self.flags.decimal if self.is_raw(name) else "."
        return numbers.values(mark, _DECIMAL_ADVICE)

    def durations(self, name: str) -> Floats:
        """Return seconds, from numbers in `--duration-unit` or from texts such as 1:30:00."""
        texts = self.sheet.column(name).texts
        minutes_first = self.flags.minutes_first
        lengths = np.array([duration_in_seconds(text, minutes_first) for text in texts])
        if np.isnan(lengths).all():
            unit = seconds(self.flags.duration_unit or self.flags.period)
            return self.numbers(name) * unit
        self._refuse_unclear_unit(name)
        return self._checked_lengths(name, lengths)

    def intervals(self, name: str) -> Floats:
        """Return seconds for SQL, from lengths such as 1:30 or from times of day."""
        texts = self.sheet.column(name).texts
        is_duration = name in self.flags.duration_inputs()
        minutes_first = self.flags.minutes_first and is_duration
        lengths = np.array([duration_or_time_of_day(text, minutes_first) for text in texts])
        # An end may also be computed from times of day, in which 05:30 leaves no doubt.
        if is_duration and (self.flags.duration or (lengths > DAY).any()):
            self._refuse_unclear_unit(name)
        return self._checked_lengths(name, lengths)

    def times(self, name: str) -> Times:
        """Return each row's time, or NaN, in the import's time zone if it has one."""
        dates = self.parsed_dates(name)
        if name == self.flags.cancelled and dates.unreadable.sum() <= _VALUES_OF_YES_OR_NO:
            advice = _CANCELLATION_ADVICE
        else:
            advice = _DATE_ADVICE
        self._check_readable(name, dates.unreadable, "isn't a date", advice)
        zone = self.flags.timezone
        key = (name, self.flags.day_first, zone)
        if key not in self._times:
            written = self.written_times(name)
            self._times[key] = written if zone is None else in_zone(written, zone)
        return self._times[key]

    def written_times(self, name: str) -> Times:
        """Return each row's time as it is written. One that can't be read is NaN."""
        dates = self.parsed_dates(name)
        return Times(dates.values(self.flags.day_first), dates.offsets)

    def utc_offsets(self, name: str) -> Floats:
        """Return each time's UTC offset, or NaN if it is unknown or the time is a plain date."""
        times = self.times(name)
        is_plain_date = (times.clock % DAY == 0) & np.isnan(self.parsed_dates(name).offsets)
        return np.where(is_plain_date, np.nan, times.offset)

    def parsed_numbers(self, name: str) -> Numbers:
        """Return a column's readings as numbers, before a decimal mark is chosen."""
        if name not in self._numbers:
            self._numbers[name] = Numbers(self.sheet, name)
        return self._numbers[name]

    def parsed_dates(self, name: str) -> Dates:
        """Return a column's readings as dates, before an order of day and month is chosen."""
        format = self.flags.date_format
        language = self.flags.month_language
        key = (name, format, language)
        if key not in self._dates:
            parse = Dates if self.is_raw(name) else Dates.preferring_iso
            self._dates[key] = parse(self.sheet, name, format, language)
        return self._dates[key]

    def _with_sheet(self, sheet: Sheet) -> "ParsedColumns":
        changed = copy(self)
        changed.sheet = sheet
        changed._numbers = {}
        changed._dates = {}
        changed._times = {}
        return changed

    def _refuse_unclear_unit(self, name: str) -> None:
        """Beside 1:05:30, a duration such as 05:30 may well be in minutes, as it is in Slurm."""
        texts = self.sheet.column(name).texts
        if self.flags.duration_unit or not any(text.count(":") == 2 for text in texts):
            return
        cause = "may be in hours or in minutes; use --duration with --duration-unit h or min"
        for code, text in enumerate(texts):
            if has_two_parts(text):
                raise self.sheet.text_error(name, code, cause)

    def _checked_lengths(self, name: str, lengths: Floats) -> Floats:
        """Return each row's length, given those of the column's distinct texts."""
        column = self.sheet.column(name)
        unreadable = are_present(column.texts) & np.isnan(lengths)
        self._check_readable(name, unreadable, "isn't a duration like 1:30")
        return lengths[column.codes]

    def _check_readable(self, name: str, unreadable: Bools, cause: str, advice: str = "") -> None:
        """Warn if a few rows hold one of the `unreadable` texts, and raise an error if many do."""
        if self._is_tolerant or not unreadable.any():
            return
        column = self.sheet.column(name)
        unexpected = unreadable & [text not in self._expected_texts for text in column.texts]
        rows = int(unexpected[column.codes].sum())
        if not rows:
            return
        if rows > 1:
            cause += f", and nor are {rows - 1:,} more"
        message = str(self.sheet.text_error(name, int(unexpected.argmax()), cause))
        if not are_few(rows, len(self.sheet)):
            raise InputError(message + advice)
        if not self._is_quiet and message not in self._warnings:
            self._warnings.add(message)
            warn(f"{message}; rows that need such a value are left out")

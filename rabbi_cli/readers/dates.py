"""A column of dates and times. All its dates have one order of year, month and day."""

import re
from collections.abc import Iterable

import numpy as np

from rabbi_cli.readers.date_text import Readings, formatted_readings, is_iso, readings_of
from rabbi_cli.readers.month_names import in_english
from rabbi_cli.readers.numbers import are_present
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.readers.times import date_text
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.shell import command_line

_SEPARATOR = re.compile(r"[-/. ]")
#: Dates seem to start with their year if any other order spreads them over this many times as long.
_SPAN_RATIO = 10


class Dates:
    """A column's distinct texts, each parsed in every order of year, month and day.

    Times are seconds since 1970 in the local time that the text shows. `offsets` holds their UTC
    offsets, or NaN where the text gives none. `format` is as for `strptime`.
    """

    def __init__(
        self, sheet: Sheet, name: str, format: str | None = None, language: str | None = None
    ) -> None:
        self._sheet, self._name, self._column = sheet, name, sheet.column(name)
        texts = in_english(self._column.texts, language)
        if format is None:
            readings = [readings_of(text) for text in texts]
        else:
            readings = [formatted_readings(text, format) for text in texts]
        times = np.array(readings).reshape(-1, len(Readings._fields)).T
        self._day_first, self._month_first, self._year_first, self._short_year_first = times[:4]
        self.offsets: Floats = times[4][self._column.codes]
        #: [texts] whether each text is a date in that order.
        fits = ~np.isnan(times[:4])
        self._fits_day, self._fits_month, self._fits_year, self._fits_short_year = fits
        self._is_date = self._fits_day | self._fits_month | self._fits_year
        #: [texts] whether each text is neither a date nor a marker for a missing value.
        self.unreadable = ~self._is_date & are_present(texts)

    @classmethod
    def preferring_iso(
        cls, sheet: Sheet, name: str, format: str | None, language: str | None = None
    ) -> "Dates":
        """Parse dates that needn't be the export's. If all are like 2024-05-06, they are ISO."""
        is_all_iso = format is None or all(map(is_iso, filter(None, sheet.column(name).texts)))
        return cls(sheet, name, None if is_all_iso else format, language)

    def order(self) -> bool | None:
        """Return whether the day comes before the month, or None if the dates don't show it."""
        only_day, only_month = self._only_day().any(), self._only_month().any()
        if only_day == only_month or self._may_start_with_a_short_year():
            return None
        return bool(only_day)

    def values(self, day_first: bool | None) -> Floats:
        """Return each row's time, or NaN where there is no date.

        `day_first` is the order of the file's other dates, if that is known.
        """
        if not self._needs_order().any():
            if day_first is None and self.seems_to_start_with_a_short_year():
                self._refuse_ambiguity()
            return self._year_first[self._column.codes]
        self._refuse_two_orders()
        if day_first is None:
            day_first = self.order()
        if day_first is None:
            self._refuse_ambiguity()
            return self._day_first[self._column.codes]
        misfits = self._only_month() if day_first else self._only_day()
        if misfits.any():
            first = "day" if day_first else "month"
            cause = f"isn't a date with the {first} first, the order used for the other dates"
            raise self._error(misfits, cause)
        return (self._day_first if day_first else self._month_first)[self._column.codes]

    def seems_to_start_with_a_short_year(self) -> bool:
        """Return whether the dates lie far closer together if the year comes first."""
        dates = self._fits_short_year & self._is_date
        if not dates.any() or (self._needs_order() & ~dates).any():
            return False
        span, other_spans = self._spans(dates)
        return not any(other <= _SPAN_RATIO * span for other in other_spans)

    def _needs_order(self) -> Bools:
        """Return which texts are dates, but neither name their month nor start with their year."""
        return self._is_date & ~self._fits_year

    def _only_day(self) -> Bools:
        return self._fits_day & ~self._fits_month

    def _only_month(self) -> Bools:
        return self._fits_month & ~self._fits_day

    def _may_start_with_a_short_year(self) -> bool:
        """Return whether the dates may be like 23-01-07, for 7 January 2023.

        Most dates with slashes or points end with their year, and their days would also pass for
        years. Those are told apart by their span: days that are read as years lie decades apart.
        """
        dates = self._needs_order()
        if not dates.any() or not self._fits_short_year[dates].all():
            return False
        if self._short_year_format() == "%y-%m-%d":
            return True
        span, other_spans = self._spans(dates)
        return not any(other < span for other in other_spans)

    def _spans(self, dates: Bools) -> tuple[float, list[float]]:
        """Return how long these dates span with a short year first, and in the other orders."""
        others = [np.ptp(times[dates]) for times in (self._day_first, self._month_first)]
        return np.ptp(self._short_year_first[dates]), others

    def _short_year_format(self) -> str:
        example = self._fits_short_year.argmax()
        separator = next(iter(_SEPARATOR.findall(self._column.texts[example])), "")
        return separator.join(["%y", "%b" if self._fits_year[example] else "%m", "%d"])

    def _refuse_two_orders(self) -> None:
        only_year = self._fits_year & ~self._fits_day
        conflicts = ((only_year, self._needs_order()), (self._only_day(), self._only_month()))
        for one_order, other_order in conflicts:
            if not (one_order.any() and other_order.any()):
                continue
            rows = [int(texts[self._column.codes].argmax()) for texts in (one_order, other_order)]
            earlier, later = sorted(rows)
            cause = (
                f"{self._name}: {self._column[later]!r} has another order of year, month and day "
                f"than {self._column[earlier]!r} in line {self._sheet.lines[earlier]}. A "
                "spreadsheet does that when it misreads some of the dates, so export them again"
            )
            raise self._sheet.error(cause, later)

    def _refuse_ambiguity(self) -> None:
        """Raise an error that gives each possible order, unless they all agree."""
        dates = self._needs_order()
        orders = {"--day-first": self._day_first, "--month-first": self._month_first}
        if not dates.any():
            # The months are named, and only the day and the year can be confused.
            dates, orders = self._fits_short_year & self._is_date, {"--day-first": self._day_first}
        if self._may_start_with_a_short_year() or self.seems_to_start_with_a_short_year():
            flag = command_line("--date-format", self._short_year_format())
            orders = {flag: self._short_year_first, **orders}
        orders = {flag: times for flag, times in orders.items() if not np.isnan(times[dates]).any()}
        ambiguous = dates & (np.ptp(list(orders.values()), axis=0) > 0)
        if ambiguous.any():
            meanings = [date_text(times[ambiguous.argmax()]) for times in orders.values()]
            cause = f"is ambiguous, since it may be {' or '.join(meanings)}"
            raise self._error(ambiguous, f"{cause}: import with {' or '.join(orders)}")

    def _error(self, wrong: Bools, cause: str) -> InputError:
        return self._sheet.text_error(self._name, int(wrong.argmax()), cause)


def shared_order(columns: Iterable[Dates]) -> bool | None:
    """Return whether the day comes first, or None unless the columns show exactly one order."""
    columns = list(columns)
    if any(column.seems_to_start_with_a_short_year() for column in columns):
        return None
    orders = {column.order() for column in columns} - {None}
    return orders.pop() if len(orders) == 1 else None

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


class _Order:
    """A column's distinct texts, read in one order of year, month and day."""

    def __init__(self, clock: Floats) -> None:
        #: [texts] each text's local time, or NaN.
        self.clock = clock
        #: [texts] whether each text is a date in this order.
        self.fits: Bools = ~np.isnan(clock)

    def fits_all(self, texts: Bools) -> bool:
        """Return whether each of these texts is a date in this order."""
        return bool(self.fits[texts].all())

    def span(self, texts: Bools) -> float:
        """Return the time from the first of these texts to the last. All of them must fit."""
        return float(np.ptp(self.clock[texts]))


class Dates:
    """A column's distinct texts, each parsed in every order of year, month and day.

    Times are seconds since 1970 in the local time that the text shows. `format` is as for
    `strptime`, and `language` is that of the months' names.
    """

    def __init__(
        self, sheet: Sheet, name: str, format: str | None = None, language: str | None = None
    ) -> None:
        self._sheet = sheet
        self._name = name
        self._column = sheet.column(name)
        texts = in_english(self._column.texts, language)
        if format is None:
            readings = [readings_of(text) for text in texts]
        else:
            readings = [formatted_readings(text, format) for text in texts]
        table = np.array(readings).reshape(len(texts), len(Readings._fields))
        day_first, month_first, year_first, short_year_first, offsets = table.T
        self._day_first = _Order(day_first)
        self._month_first = _Order(month_first)
        self._year_first = _Order(year_first)
        self._short_year_first = _Order(short_year_first)
        self._is_date = self._day_first.fits | self._month_first.fits | self._year_first.fits
        #: [rows] each row's UTC offset, or NaN where its text gives none.
        self.offsets: Floats = offsets[self._column.codes]
        #: [texts] whether each text is neither a date nor a marker for a missing value.
        self.unreadable = ~self._is_date & are_present(texts)

    @classmethod
    def preferring_iso(
        cls, sheet: Sheet, name: str, format: str | None, language: str | None = None
    ) -> "Dates":
        """Like `Dates`, but ignore the format if every text is like 2024-05-06.

        This is for dates that the export may not have written, such as those that SQL computed.
        """
        if format is not None and all(is_iso(text) for text in sheet.column(name).texts if text):
            format = None
        return cls(sheet, name, format, language)

    def order(self) -> bool | None:
        """Return whether the day comes before the month, or None if the dates don't show it."""
        shows_day_first = self._only_day_first().any()
        shows_month_first = self._only_month_first().any()
        if shows_day_first == shows_month_first or self._may_start_with_a_short_year():
            return None
        return bool(shows_day_first)

    def values(self, day_first: bool | None) -> Floats:
        """Return each row's time, or NaN where there is no date.

        `day_first` is the order of the file's other dates, if that is known.
        """
        return self._chosen_order(day_first).clock[self._column.codes]

    def seems_to_start_with_a_short_year(self) -> bool:
        """Return whether the dates lie far closer together if the year comes first."""
        dates = self._short_year_first.fits & self._is_date
        if not dates.any() or (self._needs_order() & ~dates).any():
            return False
        span = self._short_year_first.span(dates)
        return all(other > _SPAN_RATIO * span for other in self._spans_with_year_last(dates))

    def _chosen_order(self, day_first: bool | None) -> _Order:
        """Return the order of the dates. Raises InputError if there isn't exactly one."""
        if not self._needs_order().any():
            if day_first is None and self.seems_to_start_with_a_short_year():
                self._refuse_ambiguity()
            return self._year_first

        self._refuse_two_orders(self._only_year_first(), self._needs_order())
        self._refuse_two_orders(self._only_day_first(), self._only_month_first())
        if day_first is None:
            day_first = self.order()
        if day_first is None:
            self._refuse_ambiguity()
            return self._day_first
        if day_first:
            self._refuse_misfits(self._only_month_first(), "day")
            return self._day_first
        self._refuse_misfits(self._only_day_first(), "month")
        return self._month_first

    def _needs_order(self) -> Bools:
        """Return which texts are dates, but neither name their month nor start with their year."""
        return self._is_date & ~self._year_first.fits

    def _only_day_first(self) -> Bools:
        return self._day_first.fits & ~self._month_first.fits

    def _only_month_first(self) -> Bools:
        return self._month_first.fits & ~self._day_first.fits

    def _only_year_first(self) -> Bools:
        return self._year_first.fits & ~self._day_first.fits

    def _may_start_with_a_short_year(self) -> bool:
        """Return whether the dates may be like 23-01-07, for 7 January 2023.

        Most dates with slashes or points end with their year, and their days would also pass for
        years. Those are told apart by their span: days that are read as years lie decades apart.
        """
        dates = self._needs_order()
        if not dates.any() or not self._short_year_first.fits_all(dates):
            return False
        if self._short_year_format() == "%y-%m-%d":
            return True
        span = self._short_year_first.span(dates)
        return all(other >= span for other in self._spans_with_year_last(dates))

    def _spans_with_year_last(self, dates: Bools) -> list[float]:
        """Return the span of some dates in each order with the year last that fits them all."""
        orders = [self._day_first, self._month_first]
        return [order.span(dates) for order in orders if order.fits_all(dates)]

    def _short_year_format(self) -> str:
        """Return the `--date-format` that would read these dates with a short year first."""
        example = self._short_year_first.fits.argmax()
        found = _SEPARATOR.search(self._column.texts[example])
        separator = found[0] if found else ""
        names_its_month = self._year_first.fits[example]
        month = "%b" if names_its_month else "%m"
        return separator.join(["%y", month, "%d"])

    def _refuse_two_orders(self, in_one_order: Bools, in_another: Bools) -> None:
        """Raise an error that shows a text of each kind, if the column has both."""
        if not in_one_order.any() or not in_another.any():
            return
        earlier, later = sorted([self._first_row(in_one_order), self._first_row(in_another)])
        cause = (
            f"{self._name}: {self._column[later]!r} has another order of year, month and day "
            f"than {self._column[earlier]!r} in line {self._sheet.lines[earlier]}. A "
            "spreadsheet does that when it misreads some of the dates, so export them again"
        )
        raise self._sheet.error(cause, later)

    def _refuse_misfits(self, misfits: Bools, first_part: str) -> None:
        if misfits.any():
            cause = f"isn't a date with the {first_part} first, the order used for the other dates"
            raise self._error(misfits, cause)

    def _refuse_ambiguity(self) -> None:
        """Raise an error that gives each possible order, unless they all agree."""
        orders = {}
        if self._may_start_with_a_short_year() or self.seems_to_start_with_a_short_year():
            flag = command_line("--date-format", self._short_year_format())
            orders[flag] = self._short_year_first
        orders["--day-first"] = self._day_first
        dates = self._needs_order()
        if dates.any():
            orders["--month-first"] = self._month_first
        else:
            # The months are named, and only the day and the year can be confused.
            dates = self._short_year_first.fits & self._is_date

        possible = {flag: order.clock for flag, order in orders.items() if order.fits_all(dates)}
        disagreement = np.ptp(list(possible.values()), axis=0)
        ambiguous = dates & (disagreement > 0)
        if ambiguous.any():
            meanings = [date_text(clock[ambiguous.argmax()]) for clock in possible.values()]
            cause = f"is ambiguous, since it may be {' or '.join(meanings)}"
            raise self._error(ambiguous, f"{cause}: import with {' or '.join(possible)}")

    def _first_row(self, texts: Bools) -> int:
        return int(texts[self._column.codes].argmax())

    def _error(self, wrong: Bools, cause: str) -> InputError:
        return self._sheet.text_error(self._name, int(wrong.argmax()), cause)


def shared_order(columns: Iterable[Dates]) -> bool | None:
    """Return whether the day comes first, or None unless the columns show exactly one order."""
    columns = list(columns)
    if any(column.seems_to_start_with_a_short_year() for column in columns):
        return None
    orders = {column.order() for column in columns} - {None}
    return orders.pop() if len(orders) == 1 else None

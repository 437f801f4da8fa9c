"""How the outlook's page writes its dates, units and prices."""

import math
from collections.abc import Callable
from datetime import datetime
from itertools import groupby

from rabbi_cli.calendar.outlook import Outlook, decimals_of
from rabbi_cli.readers.times import DAY, HOUR, MINUTE, WEEK, YEAR
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import counted, readable
from rabbi_cli.support.tolerances import ROUNDING

#: Prices are whole numbers if the mean rate is at least this. Otherwise they have the decimals of
#: cents, or as many as show two digits of the mean rate.
_WHOLE_PRICES_FROM = 20
_CENT_DECIMALS = 2


class Wording:
    """Writes the values of one outlook for a reader who doesn't know the spec."""

    def __init__(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self.nightly = outlook.calendar.nightly
        #: The local time at which each period starts, and at which the last one ends.
        self.edges = [datetime.fromisoformat(text) for text in outlook.edges]
        self._now = datetime.fromisoformat(outlook.now)
        #: The periods that start on each date.
        self.days: list[range] = []
        for _, starts in groupby(self.edges[:-1], key=datetime.date):
            first = self.days[-1].stop if self.days else 0
            self.days.append(range(first, first + len(list(starts))))

    @property
    def now(self) -> str:
        """The time of the outlook, as in `Monday 3 March 2025`."""
        date = f"{self._now:%A} {self._now.day} {self._now:%B %Y}"
        return date if self.nightly else f"{date}, {self._now:%H:%M}"

    @property
    def last_year(self) -> str:
        """The time one lag ago, as in `last year`."""
        lag = self._outlook.lag
        if abs(lag - YEAR) <= WEEK:
            return "last year"
        return "last week" if lag == WEEK else f"{_length(lag)} ago"

    @property
    def per_period(self) -> str:
        """What a price is for, as in `a night` or `per 15 minutes`."""
        if self.nightly:
            return "a night"
        return f"per {_length(self._outlook.calendar.period).removeprefix('1 ')}"

    def date(self, period: int) -> str:
        """Write a period's date, as in `Mon 3 Mar`. Only another year than this one is named."""
        time = self.edges[period]
        year = "" if time.year == self._now.year else f" {time.year}"
        return f"{time:%a} {time.day} {time:%b}{year}"

    def next_days(self, days: int) -> str:
        """Name the first days of the outlook, as in `Tonight` or `Next 7 days`."""
        if days == 1:
            return "Tonight" if self.nightly else "Today"
        return f"Next {counted(days, 'night' if self.nightly else 'day')}"

    def span(self, periods: range) -> str:
        """Write the first and the last of some nights, or when other periods begin and end."""
        if self.nightly:
            return _range_text(self.date(periods[0]), self.date(periods[-1]))
        start = self.edges[periods.start]
        end = self.edges[periods.stop]
        end_date = "" if end.date() == start.date() else f"{self.date(periods.stop)}, "
        return f"{self.date(periods.start)}, {start:%H:%M} to {end_date}{end:%H:%M}"

    def units(self, units: float) -> str:
        """Write a number of units that is known exactly."""
        return readable(units)

    def estimate(self, units: float) -> str:
        """Write a number of units to the nearest booking, or so."""
        return readable(round(units, decimals_of(self._outlook.unit)))

    def price(self, price: float) -> str:
        """Write a price. It is rounded up, so that it is enough, unless it is next to nothing."""
        if price == math.inf:
            return "full"
        rate = self._outlook.mean_rate or 1
        decimals = 0 if rate >= _WHOLE_PRICES_FROM else max(_CENT_DECIMALS, decimals_of(rate) + 1)
        steps = price * 10**decimals
        if round(steps) == 0:
            return "0"
        return f"{math.ceil(steps * (1 - ROUNDING)) / 10**decimals:,.{decimals}f}"


def from_to(values: Floats, write: Callable[[float], str]) -> str:
    """Write the range of some values, as in `3 to 5`, or one value if both ends look the same."""
    return _range_text(write(float(values.min())), write(float(values.max())))


def _range_text(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def _length(seconds: int) -> str:
    for name, size in (("week", WEEK), ("day", DAY), ("hour", HOUR), ("minute", MINUTE)):
        if seconds % size == 0:
            return counted(seconds // size, name)
    return counted(seconds, "second")

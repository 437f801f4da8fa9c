"""The outlook as one page that needs no other file, for an owner to read each morning."""

from calendar import SATURDAY
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.outlook import Outlook, PoolOutlook
from rabbi_cli.report.outlook.attention import Status, attention, statuses
from rabbi_cli.report.outlook.charts import HEIGHT, Chart, occupancy_chart, price_chart
from rabbi_cli.report.outlook.wording import Wording
from rabbi_cli.report.templates import template
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder, replace_files

#: The days that each row of the summary covers, and those that the page's first sentence does.
_SUMMARY_DAYS = (1, 7, 30, 90)
_HEADLINE_DAYS = 30
#: The days that the first charts cover, on a calendar of nights and on one of exact times.
_CHARTED_NIGHTS = 90
_CHARTED_DAYS = 7
#: An outlook that goes on for only this many more days gets no further row or charts. With exact
#: times, a week from now ends on the eighth date.
_SPARE_DAYS = 1
#: How a page begins.
_DOCTYPE = b"<!doctype html"


class _Shares(NamedTuple):
    """The shares of the capacity over the next days. One that isn't known for all is empty."""

    days: str
    booked: str
    forecast: str
    last_year: str


class _Day(NamedTuple):
    """A row of the table by date. With exact times, it has the day's busiest period."""

    date: str
    is_weekend: bool
    numbers: list[str]
    status: Status | None
    is_closed: bool


class _Charts(NamedTuple):
    days: str
    occupancy: Chart
    price: Chart


class _PoolSection(NamedTuple):
    name: str
    shares: _Shares
    #: For the near future and, if the outlook goes further, for all of it.
    charts: list[_Charts]
    days: list[_Day]


def write_page(outlook: Outlook, path: Path) -> None:
    """Write the page. Raises InputError if it can't be written, or would replace other data."""
    try:
        target = path.resolve()
        _check_replaceable(path, outlook.inputs)
        make_folder(target.parent)
        replace_files({target: page(outlook)})
    except OSError as error:
        raise InputError(f"--page {path}: can't be written: {error.strerror}") from None


def _check_replaceable(path: Path, inputs: Sequence[Path]) -> None:
    advice = "give a name such as outlook.html"
    if path.resolve() in map(Path.resolve, inputs):
        raise InputError(f"--page {path}: the calendar is read from this file; {advice}")
    if not path.exists():
        return
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "isn't a regular file"
        raise InputError(f"--page {path}: this {what}; {advice}")
    with path.open("rb") as file:
        beginning = file.read(len(_DOCTYPE)).lower()
    if beginning not in (b"", _DOCTYPE) and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--page {path}: this would replace a file that isn't a page; {advice}")


def page(outlook: Outlook) -> str:
    """Return the text of the page."""
    wording = Wording(outlook)
    lengths = _summary_lengths(len(wording.days))
    headline_days = max(days for days in lengths if days <= _HEADLINE_DAYS)
    return template("outlook/page.html").render(
        outlook=outlook,
        wording=wording,
        headline=_shares(outlook.pools, headline_days, wording),
        summary=[_shares(outlook.pools, days, wording) for days in lengths],
        attention=attention(outlook, wording),
        pools=[_pool_section(outlook, pool, headline_days, wording) for pool in outlook.pools],
        lacks_forecast=any(np.isnan(pool.forecast).any() for pool in outlook.pools),
        height=HEIGHT,
    )


def _summary_lengths(all_days: int) -> list[int]:
    """Return the days that each row of the summary covers. A short outlook is one row."""
    lengths = [days for days in _SUMMARY_DAYS if days <= all_days]
    if lengths[-1] + _SPARE_DAYS < all_days < _SUMMARY_DAYS[-1]:
        lengths.append(all_days)
    return lengths


def _shares(pools: list[PoolOutlook], days: int, wording: Wording) -> _Shares:
    periods = wording.days[days - 1].stop
    capacity = sum(pool.capacity[:periods].sum() for pool in pools)

    def share(column: str) -> str:
        units = sum(getattr(pool, column)[:periods].sum() for pool in pools)
        return "" if np.isnan(units) or not capacity else f"{units / capacity:.0%}"

    return _Shares(wording.next_days(days), share("booked"), share("forecast"), share("last_year"))


def _pool_section(
    outlook: Outlook, pool: PoolOutlook, headline_days: int, wording: Wording
) -> _PoolSection:
    all_days = len(wording.days)
    near_days = _CHARTED_NIGHTS if wording.nightly else _CHARTED_DAYS
    lengths = [near_days, all_days] if all_days > near_days + _SPARE_DAYS else [all_days]
    charts = []
    for days in lengths:
        periods = wording.days[days - 1].stop
        occupancy = occupancy_chart(pool, periods, wording)
        price = price_chart(outlook, pool, periods, wording)
        charts.append(_Charts(wording.next_days(days), occupancy, price))
    by_period = statuses(outlook, pool)
    rows = [_day(pool, periods, by_period, wording) for periods in wording.days]
    return _PoolSection(pool.name, _shares([pool], headline_days, wording), charts, rows)


def _day(
    pool: PoolOutlook, periods: range, by_period: list[Status | None], wording: Wording
) -> _Day:
    day = slice(periods.start, periods.stop)
    prices = pool.price[day]
    for_sale = prices[np.isfinite(prices)]
    capacity = pool.capacity[day].max()
    # `fmax` ignores NaN.
    numbers = [
        wording.units(capacity),
        wording.units(pool.booked[day].max()),
        wording.units(np.fmax.reduce(pool.last_year[day])),
        wording.estimate(np.fmax.reduce(pool.forecast[day])),
        wording.price(for_sale.max() if len(for_sale) else np.inf) if capacity else "",
    ]
    return _Day(
        date=wording.date(periods.start),
        is_weekend=wording.edges[periods.start].weekday() >= SATURDAY,
        numbers=numbers,
        status=next((status for status in Status if status in by_period[day]), None),
        is_closed=not capacity,
    )

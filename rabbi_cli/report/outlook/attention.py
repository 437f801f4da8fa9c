"""The dates of an outlook that need attention: few, ranked, and in plain words."""

from enum import Enum
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.outlook import Outlook, PoolOutlook
from rabbi_cli.readers.times import DAY
from rabbi_cli.report.outlook.wording import Wording, from_to
from rabbi_cli.support.formatting import joined
from rabbi_cli.support.tolerances import ROUNDING

#: A period is likely to sell out if its forecast is this share of the capacity, or lacks at most
#: this many units of it.
_NEARLY_FULL = 0.95
_NEARLY_FULL_UNITS = 0.5
#: A price counts as none if it is under this share of the mean rate.
_LOW_PRICE = 0.1
#: Bookings are well behind or ahead of last year's if they differ by this share of the capacity,
#: and by this many units.
_LARGE_GAP_SHARE = 0.15
_LARGE_GAP_UNITS = 2
#: In the ranking, a date counts half as much for each so many days that it is away.
_DAYS_TO_HALVE = 30
#: The most entries that are listed for one status, and the most bookings that an entry names.
_MAX_ENTRIES = 3
_MAX_NAMED = 6


class Status(Enum):
    """Why a period needs attention, from the most urgent reason down."""

    DISPLACED = "Oversold in a closure"
    OVERSOLD = "Oversold"
    SOLD_OUT = "Sold out"
    SELLING_OUT = "Likely to sell out"
    BEHIND = "Well behind"
    AHEAD = "Well ahead"


class Entry(NamedTuple):
    """Consecutive periods of a pool that have the same status."""

    pool: str  #: empty if there is only one
    dates: str
    text: str


class Group(NamedTuple):
    """The entries that are listed for one status."""

    status: Status
    title: str
    entries: list[Entry]  #: in order of time
    unlisted: int  #: how many more there are
    suggests_unconstraining: bool


class _Stretch(NamedTuple):
    pool: PoolOutlook
    status: Status
    periods: range


def statuses(outlook: Outlook, pool: PoolOutlook) -> list[Status | None]:
    """Return each period's most urgent status, if it has any. A closed and empty pool has none."""
    rounding = ROUNDING * outlook.unit
    is_open = pool.capacity > 0
    few_units = np.maximum((1 - _NEARLY_FULL) * pool.capacity, _NEARLY_FULL_UNITS * outlook.unit)
    is_nearly_full = pool.capacity - pool.forecast <= few_units
    large_gap = np.maximum(_LARGE_GAP_SHARE * pool.capacity, _LARGE_GAP_UNITS * outlook.unit)
    gap = pool.booked - pool.last_year
    applies = {
        Status.DISPLACED: pool.displaced > 0,
        Status.OVERSOLD: pool.free < -rounding,
        Status.SOLD_OUT: is_open & (pool.free < outlook.unit - rounding),
        Status.SELLING_OUT: is_open & is_nearly_full,
        Status.BEHIND: is_open & (gap <= -large_gap),
        Status.AHEAD: is_open & (gap >= large_gap),
    }
    return [
        next((status for status in Status if applies[status][period]), None)
        for period in range(len(pool.booked))
    ]


def attention(outlook: Outlook, wording: Wording) -> list[Group]:
    """Return a group for each status that some period has."""
    stretches = []
    for pool in outlook.pools:
        stretches += _stretches(pool, statuses(outlook, pool))

    groups = []
    for status in Status:
        ranked = [stretch for stretch in stretches if stretch.status is status]
        if not ranked:
            continue
        ranked.sort(key=lambda stretch: _importance(outlook, stretch), reverse=True)
        listed = sorted(ranked[:_MAX_ENTRIES], key=lambda stretch: stretch.periods.start)
        entries = []
        for stretch in listed:
            pool_name = stretch.pool.name if len(outlook.pools) > 1 else ""
            entries.append(Entry(pool_name, wording.span(stretch.periods), _text(stretch, wording)))
        group = Group(
            status=status,
            title=_title(status, wording),
            entries=entries,
            unlisted=len(ranked) - len(listed),
            suggests_unconstraining=status is Status.SELLING_OUT and _needs_unconstraining(outlook),
        )
        groups.append(group)
    return groups


def _stretches(pool: PoolOutlook, by_period: list[Status | None]) -> list[_Stretch]:
    stretches = []
    first = 0
    for status, same in groupby(by_period):
        stop = first + len(list(same))
        if status is not None:
            stretches.append(_Stretch(pool, status, range(first, stop)))
        first = stop
    return stretches


def _importance(outlook: Outlook, stretch: _Stretch) -> float:
    """Rank a stretch within its status: a full one by nearness, and others by their size too."""
    pool = stretch.pool
    periods = np.array(stretch.periods)
    if stretch.status is Status.SELLING_OUT:
        # Where all the prices are about 0, the longest and nearest stretches come first.
        size = np.maximum(pool.price[periods], _LOW_PRICE * outlook.mean_rate)
    elif stretch.status in (Status.BEHIND, Status.AHEAD):
        size = np.abs(pool.booked - pool.last_year)[periods]
    else:
        return -stretch.periods.start
    days_away = periods * outlook.calendar.period / DAY
    weight = 0.5 ** (days_away / _DAYS_TO_HALVE)
    return float(size @ weight)


def _needs_unconstraining(outlook: Outlook) -> bool:
    """Whether most dates that will sell out are priced at about 0, for want of the estimate."""
    if outlook.has_turned_away:
        return False
    prices = []
    for pool in outlook.pools:
        is_selling_out = [status is Status.SELLING_OUT for status in statuses(outlook, pool)]
        prices += pool.price[is_selling_out].tolist()
    return bool(np.median(prices) < _LOW_PRICE * outlook.mean_rate)


def _title(status: Status, wording: Wording) -> str:
    if status is Status.BEHIND:
        return f"{status.value} {wording.last_year}"
    if status is Status.AHEAD:
        return f"{status.value} of {wording.last_year}"
    return status.value


def _text(stretch: _Stretch, wording: Wording) -> str:
    """Say what the numbers of a stretch are, and what follows from them."""
    pool = stretch.pool
    periods = np.array(stretch.periods)
    booked = from_to(pool.booked[periods], wording.units)
    capacity = from_to(pool.capacity[periods], wording.units)
    free = pool.free[periods]
    match stretch.status:
        case Status.DISPLACED:
            excess = from_to(pool.displaced[periods], wording.units)
            return f"{excess} too many for a capacity of {capacity}. {_displaced(stretch)}"
        case Status.OVERSOLD:
            return f"{from_to(-free, wording.units)} too many for a capacity of {capacity}."
        case Status.SOLD_OUT:
            return f"{booked} booked."
        case Status.SELLING_OUT:
            prices = from_to(pool.price[periods], wording.price)
            left = from_to(free, wording.units)
            return f"{left} left. Lowest price: {prices} {wording.per_period}."
        case _:
            last_year = wording.estimate(pool.last_year[periods].mean())
            mean = wording.estimate(pool.booked[periods].mean())
            on_average = " on average" if len(periods) > 1 else ""
            return f"{mean} booked{on_average}, against {last_year} at this point."


def _displaced(stretch: _Stretch) -> str:
    names = [
        booking.name
        for booking in stretch.pool.displaced_bookings
        if booking.periods.start < stretch.periods.stop
        and stretch.periods.start < booking.periods.stop
    ]
    if len(names) > _MAX_NAMED:
        names = [*names[:_MAX_NAMED], f"{len(names) - _MAX_NAMED:,} more"]
    return f"Booked then, newest first: {joined(names)}."

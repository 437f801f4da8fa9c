"""The outlook's charts, as SVG paths and the places of their labels.

They aren't drawn by Matplotlib, because a picture's text shrinks with it on a phone. Here only the
paths are stretched, and the labels are text of the page.
"""

import math
from calendar import MONDAY
from datetime import datetime
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.outlook import Outlook, PoolOutlook
from rabbi_cli.report.outlook.wording import Wording
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import readable

#: The height of the paths' coordinates. Their width is the number of periods.
HEIGHT = 1000
#: The fewest and the most labels on the time axis. More don't fit on a phone.
_MIN_DATES = 4
_MAX_DATES = 6
#: A label beyond this share of the time axis would be cut off.
_LAST_LABEL = 0.92
#: The most steps between the labels of the other axis.
_MAX_STEPS = 5
#: The axis of the prices reaches at least this share of the mean rate, so that prices of next to
#: nothing look like it.
_MIN_PRICE_AXIS = 0.5


class Label(NamedTuple):
    """A label of an axis."""

    text: str
    percent: float  #: its distance from the left, or from the bottom


class Chart(NamedTuple):
    """Some values by period."""

    periods: int
    #: The path of each curve or area that has anything to show, by its name.
    paths: dict[str, str]
    dates: list[Label]
    levels: list[Label]


class _Ticks(NamedTuple):
    """The periods that a time axis could label, and the format of their times."""

    periods: list[int]
    format: str


def occupancy_chart(pool: PoolOutlook, periods: int, wording: Wording) -> Chart:
    """Chart the bookings, the forecast, last year and the capacity in the first periods."""
    areas = {"forecast": pool.forecast[:periods], "booked": pool.booked[:periods]}
    curves = {"last_year": pool.last_year[:periods], "capacity": pool.capacity[:periods]}
    levels = _levels(np.nanmax([*areas.values(), *curves.values()]))
    top = levels[-1]
    paths = {name: _area(values / top) for name, values in areas.items()}
    paths |= {name: _curve(values / top) for name, values in curves.items()}
    return _chart(paths, levels, periods, wording)


def price_chart(outlook: Outlook, pool: PoolOutlook, periods: int, wording: Wording) -> Chart:
    """Chart the prices in the first periods, and mark those in which nothing is for sale."""
    prices = pool.price[:periods]
    is_full = np.isinf(prices)
    levels = _levels(prices[~is_full].max(initial=_MIN_PRICE_AXIS * outlook.mean_rate))
    paths = {
        "full": _area(np.where(is_full, 1, np.nan)),
        "price": _area(np.where(is_full, np.nan, prices / levels[-1])),
    }
    return _chart(paths, levels, periods, wording)


def _chart(paths: dict[str, str], levels: Floats, periods: int, wording: Wording) -> Chart:
    return Chart(
        periods=periods,
        paths={name: path for name, path in paths.items() if path},
        dates=_date_labels(wording.edges[:periods], wording.nightly),
        levels=[Label(readable(level), 100 * level / levels[-1]) for level in levels.tolist()],
    )


def _levels(highest: float) -> Floats:
    """Return round numbers from 0 to at least the highest value."""
    highest = highest or 1
    magnitude = 10.0 ** math.floor(math.log10(highest / _MAX_STEPS))
    round_steps = [magnitude * size for size in (1, 2, 5, 10, 20)]
    step = next(step for step in round_steps if step * _MAX_STEPS >= highest)
    return step * np.arange(math.ceil(highest / step) + 1)


def _curve(shares: Floats) -> str:
    """Return a path of steps at these shares of the height, with a gap where one is NaN."""
    commands = []
    is_drawing = False
    for period, share in enumerate(shares.tolist()):
        if math.isnan(share):
            is_drawing = False
            continue
        y = round(HEIGHT * (1 - share))
        commands.append(f"V{y}h1" if is_drawing else f"M{period} {y}h1")
        is_drawing = True
    return "".join(commands)


def _area(shares: Floats) -> str:
    """Return the outline of the area under such steps, or "" if they are all NaN."""
    if np.isnan(shares).all():
        return ""
    return f"{_curve(np.nan_to_num(shares))}V{HEIGHT}H0Z"


def _date_labels(starts: list[datetime], nightly: bool) -> list[Label]:
    """Label where months, weeks, days or hours begin: the longest that there are enough of."""
    periods = range(len(starts))
    hours = [period for period in periods[1:] if starts[period].hour != starts[period - 1].hour]
    days = [period for period in periods[1:] if starts[period].day != starts[period - 1].day]
    if nightly:
        # Tonight is shown whole, so it begins on the axis too.
        days = list(periods)
    mondays = [period for period in days if starts[period].weekday() == MONDAY]
    months = [period for period in days if starts[period].day == 1]

    choices = [
        _Ticks(months, "{0:%b %Y}"),
        _Ticks(mondays, "{0.day} {0:%b}"),
        _Ticks(days, "{0:%a} {0.day}"),
    ]
    if not nightly:
        choices += [_Ticks(hours, "{0:%a %H:%M}"), _Ticks(list(periods), "{0:%H:%M}")]
    with_enough = [ticks for ticks in choices if len(ticks.periods) >= _MIN_DATES]
    ticks = with_enough[0] if with_enough else choices[-1]

    visible = [period for period in ticks.periods if period <= _LAST_LABEL * len(starts)]
    stride = math.ceil(len(visible) / _MAX_DATES)
    return [
        Label(ticks.format.format(starts[period]), 100 * period / len(starts))
        for period in visible[::stride]
    ]

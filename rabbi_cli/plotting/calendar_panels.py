"""One panel of a calendar's figure, with dates along it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as mpl_dates
from matplotlib.axes import Axes

from rabbi_cli.plotting.panels import plain_numbers, position_of
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.style import look

#: The curves that the policies' are set beside.
REFERENCES: dict[str, dict[str, Any]] = {
    "hindsight": {"color": "0.1", "linewidth": 0.8},
    "the log itself": {"color": "0.72", "linewidth": 1.1},
    "capacity": {"color": "0.1", "linewidth": 0.9, "linestyle": (0, (4, 3))},
}


def weekly_rewards(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    _weekly(axes, weeks, study, weeks["reward"], weeks["hindsight"], weeks["log_reward"])
    axes.set_ylim(bottom=min(0, weeks["reward"].min()))


def mean_rates(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    sold = weeks["reward"] + weeks["overbooking_cost"]
    best = weeks["hindsight"] + weeks["hindsight_overbooking_cost"]
    rates = (
        sold / weeks["use"],
        best / weeks["hindsight_use"],
        weeks["log_reward"] / weeks["log_use"],
    )
    _weekly(axes, weeks, study, *rates)


def summed_gains(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    baseline = weeks[weeks["policy"] == study.baseline_of(weeks.iloc[0])].set_index("episode")
    theirs = weeks["episode"].map(baseline["reward"])
    gains = (
        (weeks[name] - theirs).groupby(weeks["policy"]).cumsum() for name in ("reward", "hindsight")
    )
    _weekly(axes, weeks, study, *gains)


def occupancy(axes: Axes, dates: pd.DataFrame, study: Study) -> None:
    """Of one policy and pool."""
    x, colour = _dates(dates["date"]), look(position_of(study, dates["policy"].iloc[0]))["color"]
    axes.plot(x, dates["log_occupied"], **REFERENCES["the log itself"])
    axes.plot(x, dates["occupied"], color=colour, linewidth=0.9)
    axes.plot(x, dates["capacity"], **REFERENCES["capacity"])
    axes.set_ylim(bottom=0)
    _date_ticks(axes)


def _weekly(
    axes: Axes, weeks: pd.DataFrame, study: Study, values: pd.Series, *references: pd.Series
) -> None:
    first = weeks["policy"] == weeks["policy"].iloc[0]
    x, step = _dates(weeks["episode"][first]), -(-int(first.sum()) // 6)
    for line, style in zip(references, REFERENCES.values(), strict=False):
        axes.plot(x, line[first], marker="_" if len(x) == 1 else "", **style)
    for place, own in groups(weeks, ["policy"]):
        position = position_of(study, place["policy"])
        marks = (position % step, step)
        axes.plot(x, values[own.index], markevery=marks, linewidth=1.1, **look(position))
    _date_ticks(axes)


def _dates(texts: pd.Series) -> Any:
    return np.array(texts, "datetime64[D]")


def _date_ticks(axes: Axes) -> None:
    untyped: Any = mpl_dates
    axes.xaxis.set_major_locator(locator := untyped.AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator))
    plain_numbers(axes.yaxis)

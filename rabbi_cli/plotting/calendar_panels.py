"""One panel of a calendar's figure, with dates on the x axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.panels import line_style, long_line
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.ticks import set_date_ticks

_BENCHMARK = {"color": "0.1", "linewidth": 0.8}
#: The styles of the reference curves that the policies are compared with, by label.
REFERENCES: dict[str, dict[str, Any]] = {
    "hindsight optimum": _BENCHMARK,
    "upper bound": _BENCHMARK,
    "actual bookings": {"color": "0.72", "linewidth": 1.1},
    "capacity": {"color": "0.1", "linewidth": 0.9, "linestyle": (0, (4, 3))},
}


def weekly_rewards(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    _weekly(axes, weeks, study, weeks["reward"], weeks["hindsight"], weeks["log_reward"])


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
    baseline_rewards = weeks["episode"].map(baseline["reward"])
    gains = (
        (weeks[name] - baseline_rewards).groupby(weeks["policy"]).cumsum()
        for name in ("reward", "hindsight")
    )
    _weekly(axes, weeks, study, *gains)


def occupancy(axes: Axes, dates: pd.DataFrame, study: Study) -> None:
    """Draw the occupancy of one pool under one policy."""
    x, colour = _dates(dates["date"]), line_style(study, dates["policy"].iloc[0])["color"]
    axes.plot(x, dates["log_occupied"], **REFERENCES["actual bookings"])
    axes.plot(x, dates["occupied"], color=colour, linewidth=0.9)
    axes.plot(x, dates["capacity"], **REFERENCES["capacity"])
    set_date_ticks(axes.xaxis)


def _weekly(
    axes: Axes, weeks: pd.DataFrame, study: Study, values: pd.Series, *references: pd.Series
) -> None:
    first = weeks["policy"] == weeks["policy"].iloc[0]
    x = _dates(weeks["episode"][first])
    styles = REFERENCES[study.benchmark], REFERENCES["actual bookings"]
    for line, style in zip(references, styles, strict=False):
        axes.plot(x, line[first], marker="_" if len(x) == 1 else "", **style)
    for key, rows in groups(weeks, ["policy"]):
        long_line(axes, x, values[rows.index], study, key["policy"])
    set_date_ticks(axes.xaxis)


def _dates(texts: pd.Series) -> Any:
    return np.array(texts, "datetime64[D]")

"""One panel of a figure. Each policy's line carries its label."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.ticker import NullLocator

from rabbi_cli.plotting.labels import wrapped
from rabbi_cli.plotting.study import Study, groups, shown
from rabbi_cli.plotting.style import policy_style
from rabbi_cli.plotting.ticks import set_ticks
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import natural_key

#: The maximum number of tick labels, which would otherwise overlap in a small panel, and the
#: maximum number of characters in all of them before they are slanted.
_MAX_NAMES, _MAX_UPRIGHT_CHARACTERS = 9, 32
#: An x axis whose values span this factor is logarithmic.
_LOG_X_RANGE = 10
#: A long curve has this many markers.
_MARKERS_PER_LINE = 6


class XAxis(NamedTuple):
    column: str
    values: list[Any]  #: of the whole study, so that all panels have the same axis
    log: bool | None


def line_style(study: Study, policy: str) -> dict[str, Any]:
    """Return a policy's line style, which stays the same when other policies are left out."""
    return policy_style(study.run["policies"].index(policy)) | {"label": policy}


def long_line(axes: Axes, x: Any, y: Any, study: Study, policy: str) -> None:
    """Draw a long curve with a few markers, staggered so that it doesn't hide an equal curve."""
    step = -(-len(x) // _MARKERS_PER_LINE)
    marks = (study.policies.index(policy) % step, step)
    axes.plot(x, y, markevery=marks, linewidth=1.1, **line_style(study, policy))


def curves(axes: Axes, table: pd.DataFrame, study: Study, x: XAxis, measure: str) -> None:
    """Draw a line for each policy, with its confidence interval as a band."""
    positions = _positions(axes, x)
    for key, rows in groups(table, ["policy"]):
        along = rows[x.column].map(positions).sort_values(kind="stable")
        rows, style = rows.loc[along.index], line_style(study, key["policy"])
        axes.plot(along, rows[measure], **style)
        low, high = (np.column_stack([along, rows[f"{measure}_{end}"]]) for end in ("low", "high"))
        if (known := ~np.isnan(low[:, 1])).sum() > 1:
            band, alpha = (
                np.vstack([low[known], high[known][::-1]]),
                min(0.2, 1 / len(study.policies)),
            )
            shape: Collection = PolyCollection(
                [band], color=style["color"], alpha=alpha, linewidth=0
            )
        else:
            shape = LineCollection(list(np.stack([low, high], axis=1)), color=style["color"])
        _add_interval(axes, shape, low, high)


def _add_interval(axes: Axes, shape: Collection, low: Floats, high: Floats) -> None:
    """Add an interval with ends [n, 2]. It may reach 0, so a log axis shows only part of it."""
    axes.add_collection(shape, autolim=False)
    log = np.array([axes.get_xscale(), axes.get_yscale()]) == "log"
    axes.update_datalim(np.vstack([np.where(log, np.maximum(low, (low + high) / 4), low), high]))


def _positions(axes: Axes, x: XAxis) -> dict[Any, float]:
    """Set up the x axis, and return the position of each value on it.

    Numbers are placed at their values. Texts are evenly spaced, and so by default is K, which may
    be ∞.
    """
    values = sorted(x.values, key=natural_key)
    numeric = all(not isinstance(value, str) and np.isfinite(value) for value in values)
    if numeric and (x.column != "traces" or x.log is not None):
        if values[0] > 0 and (_LOG_X_RANGE * values[0] <= values[-1] if x.log is None else x.log):
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        elif x.log:
            axes.set_xscale("symlog", linthresh=min((abs(v) for v in values if v), default=1))
        set_ticks(axes.xaxis, values if len(values) <= _MAX_NAMES else ())
        return {value: value for value in values}
    _name_positions(axes, [shown(value) for value in values], _MAX_NAMES)
    return {value: index for index, value in enumerate(values)}


def _name_positions(axes: Axes, names: Sequence[str], max_names: int) -> None:
    ticks = range(0, len(names), -(-len(names) // max_names))
    labels = [wrapped(names[tick], 24, lines=2) for tick in ticks]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(
        ticks, labels, **(slanted if sum(map(len, labels)) > _MAX_UPRIGHT_CHARACTERS else {})
    )


def intervals(axes: Axes, table: pd.DataFrame, study: Study, measure: str) -> None:
    """Draw a row for each policy, with its mean and confidence interval."""
    for key, rows in groups(table, ["policy"]):
        y, style = study.policies.index(key["policy"]), line_style(study, key["policy"])
        low, high = (np.array([[rows[f"{measure}_{end}"].item(), y]]) for end in ("low", "high"))
        _add_interval(
            axes, LineCollection([np.vstack([low, high])], color=style["color"]), low, high
        )
        axes.plot(rows[measure], [y], **style)


def intervals_and_instances(axes: Axes, table: pd.DataFrame, study: Study, measure: str) -> None:
    """Draw the means across instances as `intervals` does, with a dot below for each instance."""
    intervals(axes, table, study, measure)
    cells = study.regret.merge(table[[*study.summary_dimensions, "policy"]])
    for key, rows in groups(cells, ["policy"]):
        y = study.policies.index(key["policy"]) + np.linspace(0.18, 0.38, len(rows))
        colour = line_style(study, key["policy"])["color"]
        axes.plot(rows[measure], y, ".", color=colour, alpha=0.45, markeredgewidth=0)


def dots(axes: Axes, values: pd.DataFrame, study: Study) -> None:
    """Draw a marker for each policy in each row, from values [rows, policies]."""
    for policy in (policy for policy in study.policies if policy in values):
        offset = 0.6 * ((study.policies.index(policy) + 0.5) / len(study.policies) - 0.5)
        style: dict[str, Any] = line_style(study, policy) | {"linestyle": "none"}
        axes.plot(values[policy], np.arange(len(values)) + offset, **style)
    for row in range(1, len(values), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.5", alpha=0.08, linewidth=0)
    axes.grid(False, axis="y")


def rewards(axes: Axes, table: pd.DataFrame, study: Study) -> None:
    _along_episodes(axes, _rewards_by_episode(table), study)


def summed_gains(axes: Axes, table: pd.DataFrame, study: Study) -> None:
    earned = _rewards_by_episode(table)
    gains = earned.sub(earned.get(study.baseline_of(table.iloc[0]), np.nan), axis=0)
    _along_episodes(axes, gains.cumsum(), study)


def _rewards_by_episode(table: pd.DataFrame) -> pd.DataFrame:
    earned = table.pivot(index="episode", columns="policy", values="reward")
    return earned.loc[table["episode"].unique()]


def _along_episodes(axes: Axes, lines: pd.DataFrame, study: Study) -> None:
    for policy in lines:
        long_line(axes, range(len(lines)), lines[policy].to_numpy(), study, policy)
    _name_positions(axes, list(map(str, lines.index)), _MARKERS_PER_LINE)

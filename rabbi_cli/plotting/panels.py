"""One panel of a figure."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.style import look
from rabbi_cli.support.formatting import format_value
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: More labels would overlap in a small panel.
_MOST_TICKS = 9


def position_of(study: Study, policy: str) -> int:
    """A policy keeps its look when others are left out."""
    return study.run["policies"].index(policy)


def wrapped(label: str) -> str:
    return textwrap.fill(label, 40, max_lines=3)


def curves(axes: Axes, table: pd.DataFrame, study: Study, axis: str, measure: str) -> None:
    """A line for each policy, in a band that is its confidence interval."""
    positions = _positions(axes, list(dict.fromkeys(study.regret[axis])), axis)
    for place, rows in groups(table, ["policy"]):
        rows = rows.assign(position=rows[axis].map(positions)).sort_values("position")
        x, style = rows["position"], look(position_of(study, place["policy"]))
        low, high = rows[f"{measure}_low"], rows[f"{measure}_high"]
        axes.plot(x, rows[measure], **style)
        if len(rows) > 1:
            axes.fill_between(
                x,
                low,
                high,
                color=style["color"],
                alpha=min(0.2, 1 / len(study.policies)),
                linewidth=0,
            )
        else:
            axes.vlines(x, low, high, color=style["color"])
    # The whole study decides, so that no panel has another kind of axis than its neighbours.
    values = study.regret[measure]
    if measure in ("regret", "reward") and 0 < 15 * values.min() < values.max():
        axes.set_yscale("log")
        axes.set_ylim(table[measure].min() / 2, 2 * table[measure].max())
        axes.yaxis.set_minor_formatter(FuncFormatter(lambda value, _: ""))
    elif measure == "regret":
        axes.set_ylim(min(0, axes.get_ylim()[0]), 1.05 * max(axes.get_ylim()[1], NEGLIGIBLE))
    plain_numbers(axes.yaxis)


def _positions(axes: Axes, values: list[float | str], axis: str) -> dict[float | str, float]:
    """Numbers stand at their values; texts, and a K that may be infinite, at even steps."""
    numbers = [value for value in values if not isinstance(value, str) and np.isfinite(value)]
    if len(numbers) == len(values) and axis != "traces":
        positions: dict[float | str, float] = {number: number for number in sorted(numbers)}
        if 0 < 8 * min(numbers) <= max(numbers):
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
    else:
        ordered = sorted(values) if axis == "traces" else values
        positions = {value: place for place, value in enumerate(ordered)}
    ticks = list(positions)[:: -(-len(positions) // _MOST_TICKS)]
    labels = [textwrap.fill(format_value(tick), 24, max_lines=2) for tick in ticks]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 32 else {}
    axes.set_xticks([positions[tick] for tick in ticks], labels, **slanted)
    return positions


def intervals(axes: Axes, table: pd.DataFrame, study: Study, measure: str) -> None:
    """A row for each policy, with its mean and confidence interval."""
    for place, rows in groups(table, ["policy"]):
        y, style = study.policies.index(place["policy"]), look(position_of(study, place["policy"]))
        axes.hlines([y], rows[f"{measure}_low"], rows[f"{measure}_high"], color=style["color"])
        axes.plot(rows[measure], [y], **style)
    axes.set_yticks(range(len(study.policies)), map(wrapped, study.policies))
    axes.set_ylim(len(study.policies) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    plain_numbers(axes.xaxis)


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
    step = -(-len(lines) // 6)
    for policy in lines:
        place = position_of(study, policy)
        marks = (place % step, step)
        axes.plot(lines[policy].to_numpy(), markevery=marks, linewidth=1.1, **look(place))
    ticks = range(0, len(lines), step)
    labels = [str(lines.index[tick])[:24] for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=30, ha="right")
    plain_numbers(axes.yaxis)


def plain_numbers(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}".replace("-", "−")))

"""Charts of regret, ratio, reward and gain: against an axis, or by policy or instance."""

import re
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.ticker import NullLocator

from rabbi_cli.plotting.chart import PANELS_PER_FIGURE, Chart, PlotSettings
from rabbi_cli.plotting.panels import draw_dots, line_style, name_positions
from rabbi_cli.plotting.scales import scale_for
from rabbi_cli.plotting.study import Group, Study, given_name, groups, shown
from rabbi_cli.plotting.ticks import set_ticks
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import natural_key

#: The x axes that every run has, with their labels.
AXIS_LABELS = {"horizon": "Horizon T", "scale": "Scale k", "traces": "Historical traces K"}

#: The maximum number of tick labels, which would otherwise overlap in a small panel.
_MAX_TICK_LABELS = 9
#: An x axis whose values span this factor is logarithmic.
_LOG_X_RANGE = 10
#: A confidence band is at most this opaque, and less so if there are many.
_MAX_BAND_OPACITY = 0.2
#: The dots of the instances lie between these distances below their policy's row.
_INSTANCE_OFFSETS = (0.18, 0.38)
#: The most characters of an axis's name in a file name.
_MAX_LENGTH_IN_FILE_NAME = 60


class _XAxis(NamedTuple):
    column: str
    values: list[Any]  #: of the whole study, so that all panels have the same axis
    log: bool | None


def x_axes(study: Study) -> list[str]:
    """The dimensions that vary and can be an x axis. Those that change the horizon come first."""
    return sorted(_varying_axes(study), key=lambda name: name not in study.horizon_dimensions)


def x_axis_named(study: Study, name: str) -> str | None:
    """Return the study's name for the x axis that a user names, or None if there is none."""
    by_given_name = {given_name(axis): axis for axis in (*AXIS_LABELS, *study.run["sweep"])}
    return by_given_name.get(name)


def measure_chart(
    study: Study, measure: str, settings: PlotSettings, averaged: bool = False
) -> Chart:
    """Chart a measure against `settings.x` or, if that is None, by policy.

    Every other dimension that varies gets panels. Instances are averaged if `averaged` is set, or
    if there are many and their panels wouldn't fit.
    """
    panel_dimensions = _panel_dimensions(study, settings.x)
    panels = list(groups(study.regret, panel_dimensions))
    has_too_many = study.many_instances and len(panels) > PANELS_PER_FIGURE
    averaged = (averaged or has_too_many) and "instance" in panel_dimensions
    if averaged:
        panel_dimensions.remove("instance")
        panels = list(groups(study.summary, panel_dimensions))
    if measure == "gain":
        panels = _with_gains(panels)
    if settings.x is None:
        return _chart_by_policy(study, measure, settings, panels, averaged)
    return _chart_against_axis(study, measure, settings, panels, averaged)


def summary_chart(study: Study, settings: PlotSettings) -> Chart:
    """The figure of summary.csv."""
    chart = measure_chart(study, "ratio", settings, averaged=True)
    return replace(chart, name="summary")


def instance_chart(study: Study) -> Chart:
    """Chart each policy's share of the hindsight optimum on each instance."""
    instances = study.regret["instance"].unique().tolist()
    label = measure_label(study, "ratio")

    def draw(axes: Axes, cells: pd.DataFrame) -> None:
        ratios = cells.pivot(index="instance", columns="policy", values="ratio")
        draw_dots(axes, ratios.reindex(instances), study)

    return Chart(
        name="ratio_by_instance",
        title=f"{label} on each instance",
        panels=list(groups(study.regret, study.varying_except("instance"))),
        draw=draw,
        x_label=label,
        y_label="Instance",
        row_names=lambda _: instances,
    )


def _varying_axes(study: Study) -> list[str]:
    axes = ("scale", "traces", *reversed(study.run["sweep"]))
    return [name for name in axes if name in study.varying]


def _panel_dimensions(study: Study, x: str | None) -> list[str]:
    """Return the dimensions that vary, except the one that the x axis shows."""
    if x is None:
        return list(study.varying)
    if x == "horizon" and study.horizon_dimensions:
        return study.varying_except(study.horizon_dimensions[0])
    return study.varying_except(x)


def _with_gains(panels: list[Group]) -> list[Group]:
    """Leave out the panels in which the baseline was skipped, unless that is all of them."""
    return [panel for panel in panels if panel.rows["gain"].notna().any()] or panels


def measure_label(study: Study, measure: str) -> str:
    """Return the label of a measure's axis."""
    if measure == "ratio":
        return f"Share of the {study.benchmark}"
    if measure == "gain":
        label = f"Gain over {study.baseline}"
    elif measure == "regret" and study.has_upper_bound:
        label = "Regret against the upper bound"
    else:
        label = measure.title()
    return f"{label} per week" if study.has_weeks else label


# A row for each policy.


def _chart_by_policy(
    study: Study, measure: str, settings: PlotSettings, panels: list[Group], averaged: bool
) -> Chart:
    label = measure_label(study, measure)
    if averaged:
        title = f"{label}: the mean, and a dot for each instance"
        draw = _draw_intervals_and_instances
        # The scale must suit the dots too.
        drawn = list(groups(study.regret, study.varying_except("instance")))
    else:
        title = label
        draw = _draw_intervals
        drawn = panels
    return Chart(
        name=f"{measure}_by_policy",
        title=title,
        panels=panels,
        draw=partial(draw, study=study, measure=measure),
        x_label=label,
        y_label="",
        scale=scale_for([panel.rows for panel in drawn], measure, settings.log_along_x),
        row_names=lambda _: study.policies,
        names_policies=False,
    )


def _draw_intervals(axes: Axes, table: pd.DataFrame, study: Study, measure: str) -> None:
    """Draw a row for each policy, with its mean and confidence interval."""
    for policy, row in table.groupby("policy", sort=False):
        y = study.policies.index(policy)
        style = line_style(study, policy)
        low = np.array([[row[f"{measure}_low"].item(), y]])
        high = np.array([[row[f"{measure}_high"].item(), y]])
        _add_interval(axes, _bars(low, high, style["color"]), low, high)
        axes.plot(row[measure], [y], **style)


def _draw_intervals_and_instances(
    axes: Axes, table: pd.DataFrame, study: Study, measure: str
) -> None:
    """Draw the means across instances with their intervals, and a dot below for each instance."""
    _draw_intervals(axes, table, study, measure)
    cells = study.regret.merge(table[[*study.summary_dimensions, "policy"]])
    for policy, rows in cells.groupby("policy", sort=False):
        y = study.policies.index(policy) + np.linspace(*_INSTANCE_OFFSETS, len(rows))
        colour = line_style(study, policy)["color"]
        axes.plot(rows[measure], y, ".", color=colour, alpha=0.45, markeredgewidth=0)


# A curve for each policy.


def _chart_against_axis(
    study: Study, measure: str, settings: PlotSettings, panels: list[Group], averaged: bool
) -> Chart:
    x = settings.x
    assert x is not None
    table = study.summary if averaged else study.regret
    axis = _XAxis(x, table[x].unique().tolist(), settings.logx)

    label = measure_label(study, measure)
    x_label = AXIS_LABELS.get(x, given_name(x))
    if x == "horizon" and averaged and "instance" in study.horizon_dimensions:
        x_label = "Mean horizon T"
    # A name that the user chose keeps its capital.
    x_in_title = x_label[0].lower() + x_label[1:] if x in AXIS_LABELS else x_label
    title = f"{label} against {x_in_title}"
    if averaged:
        title += ", averaged over instances"
    return Chart(
        name=f"{measure}_by_{_file_name(study, x)}",
        title=title,
        panels=panels,
        draw=partial(_draw_curves, study=study, x=axis, measure=measure),
        x_label=x_label,
        y_label=label,
        scale=scale_for([panel.rows for panel in panels], measure, settings.logy),
    )


def _file_name(study: Study, axis: str) -> str:
    """Return an axis's part of a file name.

    An index is added where needed, because two axes of a sweep may differ only in characters that a
    file name can't contain.
    """
    name = re.sub(r"[^a-z0-9]+", "_", axis.lower()).strip("_")[:_MAX_LENGTH_IN_FILE_NAME]
    is_unchanged = name == given_name(axis).replace(".", "_")
    if is_unchanged or axis not in study.varying:
        return name
    return f"{name}_{_varying_axes(study).index(axis)}"


def _draw_curves(axes: Axes, table: pd.DataFrame, study: Study, x: _XAxis, measure: str) -> None:
    """Draw a line for each policy, with its confidence interval as a band."""
    position_of = _set_up_x_axis(axes, x)
    opacity = min(_MAX_BAND_OPACITY, 1 / len(study.policies))
    for policy, unsorted in table.groupby("policy", sort=False):
        positions = unsorted[x.column].map(position_of).sort_values(kind="stable")
        rows = unsorted.loc[positions.index]
        style = line_style(study, policy)
        axes.plot(positions, rows[measure], **style)

        low = np.column_stack([positions, rows[f"{measure}_low"]])
        high = np.column_stack([positions, rows[f"{measure}_high"]])
        has_interval = ~np.isnan(low[:, 1])
        shape: Collection
        if has_interval.sum() > 1:
            outline = np.vstack([low[has_interval], high[has_interval][::-1]])
            shape = PolyCollection([outline], color=style["color"], alpha=opacity, linewidth=0)
        else:
            shape = _bars(low, high, style["color"])
        _add_interval(axes, shape, low, high)


def _set_up_x_axis(axes: Axes, x: _XAxis) -> dict[Any, float]:
    """Set the x axis's scale and ticks, and return the position of each value on it.

    Numbers are placed at their values. Texts are evenly spaced, and so by default is K, which may
    be ∞.
    """
    values = sorted(x.values, key=natural_key)
    is_numeric = all(not isinstance(value, str) and np.isfinite(value) for value in values)
    if not is_numeric or (x.column == "traces" and x.log is None):
        name_positions(axes, [shown(value) for value in values], _MAX_TICK_LABELS)
        return {value: index for index, value in enumerate(values)}

    is_wide = _LOG_X_RANGE * values[0] <= values[-1]
    wants_log = is_wide if x.log is None else x.log
    if wants_log and values[0] > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    elif x.log:
        nearest_to_zero = min((abs(value) for value in values if value), default=1)
        axes.set_xscale("symlog", linthresh=nearest_to_zero)
    set_ticks(axes.xaxis, values if len(values) <= _MAX_TICK_LABELS else ())
    return {value: value for value in values}


# Confidence intervals, whose ends `low` and `high` are points [n, 2].


def _bars(low: Floats, high: Floats, colour: str) -> LineCollection:
    return LineCollection(list(np.stack([low, high], axis=1)), color=colour)


def _add_interval(axes: Axes, shape: Collection, low: Floats, high: Floats) -> None:
    """Add the shape of some intervals. They may reach 0, so a log axis shows only part of them."""
    axes.add_collection(shape, autolim=False)
    is_log = np.array([axes.get_xscale(), axes.get_yscale()]) == "log"
    half_of_middle = (low + high) / 4
    lowest_shown = np.where(is_log, np.maximum(low, half_of_middle), low)
    axes.update_datalim(np.vstack([lowest_shown, high]))

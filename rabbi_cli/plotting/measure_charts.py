"""Charts of regret, ratio, reward and gain: against an axis, or by policy or instance."""

import re
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting import panels
from rabbi_cli.plotting.chart import PANELS_PER_FIGURE, Chart, PlotSettings
from rabbi_cli.plotting.scales import scale_for
from rabbi_cli.plotting.study import Study, given_name, groups

AXIS_LABELS = {"horizon": "Horizon T", "scale": "Scale k", "traces": "Historical traces K"}


def x_axes(study: Study) -> list[str]:
    """The dimensions that vary and can be an x axis. Those that change the horizon come first."""
    return sorted(_varying_axes(study), key=lambda name: name not in study.horizon_dimensions)


def _varying_axes(study: Study) -> list[str]:
    axes = ("scale", "traces", *reversed(study.run["sweep"]))
    return [name for name in axes if name in study.varying]


def x_axis_named(study: Study, name: str) -> str | None:
    """Return the study's name for the x axis that a user names, or None if there is none."""
    return {given_name(axis): axis for axis in (*AXIS_LABELS, *study.run["sweep"])}.get(name)


def measure_label(study: Study, measure: str) -> str:
    label = {"ratio": f"Share of the {study.benchmark}", "gain": f"Gain over {study.baseline}"}
    if study.has_upper_bound:
        label["regret"] = "Regret against the upper bound"
    weekly = " per week" if study.episode == "week" and measure != "ratio" else ""
    return label.get(measure, measure.title()) + weekly


def measure_chart(
    study: Study, measure: str, settings: PlotSettings, averaged: bool = False
) -> Chart:
    """Chart a measure against `settings.x` or, if that is None, by policy.

    Every other dimension that varies gets panels. Instances are averaged if `averaged` is set, or
    if there are many and their panels wouldn't fit.
    """
    x, label = settings.x, measure_label(study, measure)
    along = next(iter(study.horizon_dimensions), x) if x == "horizon" else x
    others = study.varying_except(along or "")
    parts = list(groups(study.regret, others))
    averaged = averaged or (study.many_instances and len(parts) > PANELS_PER_FIGURE)
    table = study.summary if (averaged := averaged and "instance" in others) else study.regret
    if averaged:
        parts = list(groups(table, [name for name in others if name != "instance"]))
    tables, mean = [rows for _, rows in parts], ", averaged over instances" if averaged else ""
    if x is None:
        draw = panels.intervals_and_instances if averaged else panels.intervals
        log = settings.logx if settings.logy is None else settings.logy
        if averaged:
            tables = [rows for _, rows in groups(study.regret, others[1:])]
        return Chart(
            name=f"{measure}_by_policy",
            title=f"{label}: the mean, and a dot for each instance" if averaged else label,
            panels=parts,
            draw=partial(draw, study=study, measure=measure),
            x_label=label,
            y_label="",
            scale=scale_for(tables, measure, log),
            rows=lambda _: study.policies,
            names_policies=False,
        )
    axis = panels.XAxis(x, table[x].unique().tolist(), settings.logx)
    x_label = AXIS_LABELS.get(x, given_name(x))
    if x == "horizon" and averaged and "instance" in study.horizon_dimensions:
        x_label = "Mean horizon T"
    against = x_label[0].lower() + x_label[1:] if x in AXIS_LABELS else x_label
    return Chart(
        name=f"{measure}_by_{_file_name(study, x)}",
        title=f"{label} against {against}{mean}",
        panels=parts,
        draw=partial(panels.curves, study=study, x=axis, measure=measure),
        x_label=x_label,
        y_label=label,
        scale=scale_for(tables, measure, settings.logy),
    )


def summary_chart(study: Study, settings: PlotSettings) -> Chart:
    """The figure of summary.csv."""
    chart = measure_chart(study, "ratio", settings, averaged=True)
    return replace(chart, name="summary")


def instance_chart(study: Study) -> Chart:
    """Chart each policy's share of the hindsight optimum on each instance."""

    def draw(axes: Axes, table: pd.DataFrame) -> None:
        ratios = table.pivot(index="instance", columns="policy", values="ratio")
        panels.dots(axes, ratios.reindex(instances), study)

    instances, label = study.regret["instance"].unique().tolist(), measure_label(study, "ratio")
    return Chart(
        name="ratio_by_instance",
        title=f"{label} on each instance",
        panels=list(groups(study.regret, study.varying_except("instance"))),
        draw=draw,
        x_label=label,
        y_label="Instance",
        rows=lambda _: instances,
    )


def _file_name(study: Study, axis: str) -> str:
    """Return an axis's part of a file name.

    An index is added where needed, because two axes of a sweep may differ only in characters that a
    file name can't contain.
    """
    name = re.sub(r"[^a-z0-9]+", "_", axis.lower()).strip("_")[:60]
    plain = name == given_name(axis).replace(".", "_") or axis not in study.varying
    return name if plain else f"{name}_{_varying_axes(study).index(axis)}"

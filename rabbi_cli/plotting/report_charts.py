"""Which figures a report gets."""

import math
from dataclasses import replace
from typing import NamedTuple

from rabbi_cli.plotting.chart import MAX_PANELS, PANELS_PER_FIGURE, Chart, PlotSettings
from rabbi_cli.plotting.detail_charts import accepted_chart, stock_chart
from rabbi_cli.plotting.distribution_chart import distribution_chart
from rabbi_cli.plotting.measure_charts import instance_chart, measure_chart, summary_chart, x_axes
from rabbi_cli.plotting.study import MEASURES, Study
from rabbi_cli.plotting.time_charts import calendar_charts, episode_charts

#: The maximum number of rows, over all panels, in the figure with a row for each instance.
_MAX_INSTANCE_ROWS = 100


class Charts(NamedTuple):
    """A report's charts, by the section of the page that shows them."""

    summary: list[Chart]
    results: list[Chart]
    risk: list[Chart]
    details: list[Chart]


def report_charts(study: Study, settings: PlotSettings) -> Charts:
    """Choose a report's charts.

    `settings.x` is a column of the study. If it is None, each axis that varies gets figures.
    """
    if not study.policies:
        return Charts([], [], [], [])
    axes = [settings.x] if settings.x else x_axes(study)
    # With no axis, the measures are shown by policy.
    for_each_axis = [settings._replace(x=x) for x in axes] or [settings._replace(x=None)]
    summary = [summary_chart(study, for_each_axis[0])] if study.many_instances else []
    return Charts(
        summary=_paged(summary),
        results=_paged(_results(study, for_each_axis)),
        risk=[distribution_chart(study, settings)],
        details=_paged(_details(study)),
    )


def _results(study: Study, for_each_axis: list[PlotSettings]) -> list[Chart]:
    charts = []
    if study.has_weeks:
        charts += calendar_charts(study)
    elif study.run["log"]:
        charts += episode_charts(study)
    if study.many_instances and study.regret.groupby(study.varying).ngroups <= _MAX_INSTANCE_ROWS:
        charts.append(instance_chart(study))
    for settings in for_each_axis:
        charts += [measure_chart(study, measure, settings) for measure in _measures(study)]
    return charts


def _measures(study: Study) -> list[str]:
    """Return the measures that are worth a figure."""
    if study.has_weeks:
        return ["ratio", "reward"] if study.varying else []
    has_gains = study.regret["gain"].fillna(0).any()
    return [measure for measure in MEASURES if measure != "gain" or has_gains]


def _details(study: Study) -> list[Chart]:
    charts = []
    if len(study.types):
        charts.append(accepted_chart(study))
    # A calendar has the occupancy figure instead, which is more informative.
    if len(study.stock) and not study.has_weeks:
        charts.append(stock_chart(study))
    return charts


def _paged(charts: list[Chart]) -> list[Chart]:
    return [page for chart in charts for page in _pages(chart)]


def _pages(chart: Chart) -> list[Chart]:
    """Split a chart with too many panels for one figure."""
    panels = len(chart.panels)
    if panels <= PANELS_PER_FIGURE:
        return [chart]
    count = math.ceil(min(panels, MAX_PANELS) / PANELS_PER_FIGURE)
    note = f" (the first {MAX_PANELS} of {panels} panels)" if panels > MAX_PANELS else ""
    return [
        replace(
            chart,
            name=f"{chart.name}-{page + 1}",
            title=f"{chart.title}, {page + 1} of {count}{note}",
            panels=chart.panels[page * PANELS_PER_FIGURE : (page + 1) * PANELS_PER_FIGURE],
        )
        for page in range(count)
    ]

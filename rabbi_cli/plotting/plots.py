"""Which figures a report gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rabbi_cli.plotting import calendar_panels, panels
from rabbi_cli.plotting.chart import PANELS_PER_FIGURE, Chart, PlotSettings
from rabbi_cli.plotting.detail_charts import accepted_chart, stock_chart
from rabbi_cli.plotting.measure_charts import instance_chart, measure_chart, summary_chart, x_axes
from rabbi_cli.plotting.scales import Scale
from rabbi_cli.plotting.study import MEASURES, Study, groups

#: The maximum number of panels in a chart, over all its figures.
MAX_PANELS = 96
#: The maximum number of rows, over all panels, in the figure with a row for each instance.
_MAX_INSTANCE_ROWS = 100


class Charts(NamedTuple):
    """A report's charts, by the section of the page that shows them."""

    summary: list[Chart]
    results: list[Chart]
    details: list[Chart]


def report_charts(study: Study, settings: PlotSettings) -> Charts:
    """Choose a report's charts.

    `settings.x` is a column of the study. If it is None, each axis that varies gets figures.
    """
    if not study.policies:
        return Charts([], [], [])
    axes: list[str | None] = [settings.x] if settings.x else [*x_axes(study)] or [None]
    summary, results = [], list(_over_time(study))
    if study.many_instances:
        summary = [summary_chart(study, settings._replace(x=axes[0]))]
        if study.regret.groupby(study.varying).ngroups <= _MAX_INSTANCE_ROWS:
            results.append(instance_chart(study))
    for x in axes:
        results += [measure_chart(study, name, settings._replace(x=x)) for name in _measures(study)]
    details = [accepted_chart(study)] if len(study.types) else []
    # A calendar has the occupancy figure instead, which is more informative.
    details += [stock_chart(study)] if len(study.stock) and not len(study.weeks) else []
    sections = summary, results, details
    return Charts(*([page for chart in charts for page in _pages(chart)] for charts in sections))


def _measures(study: Study) -> list[str]:
    if len(study.weeks):
        return ["ratio", "reward"] if study.varying else []
    return [name for name in MEASURES if name != "gain" or study.regret["gain"].fillna(0).any()]


def _over_time(study: Study) -> Iterator[Chart]:
    has_gains = bool(set(study.baselines) & set(study.policies)) and len(study.policies) > 1
    gains = f"Cumulative gain over {study.baseline}" if has_gains else None
    if len(study.weeks):
        yield from _by_date(study, gains)
    elif study.run["log"]:
        parts = list(groups(study.episodes, study.varying))
        if gains:
            draw = partial(panels.summed_gains, study=study)
            yield Chart("gain_by_episode", gains, parts, draw, "Episode", gains)
        draw = partial(panels.rewards, study=study)
        yield Chart("reward_by_episode", "Reward by episode", parts, draw, "Episode", "Reward")


def _by_date(study: Study, gains: str | None) -> Iterator[Chart]:
    weeks = list(groups(study.weeks, study.varying))
    both = (study.benchmark, "actual bookings")

    def weekly(name: str, title: str, draw: Callable[..., None], *references: str) -> Chart:
        draw = partial(draw, study=study)
        return Chart(name, title, weeks, draw, "", title, references=references)

    title, from_zero = "Reward, by the week in which bookings start", Scale(includes=(0,))
    earned = weekly("reward_by_week", title, calendar_panels.weekly_rewards, *both)
    yield replace(earned, y_label="Reward", scale=from_zero)
    if gains:
        yield weekly("gain_by_week", gains, calendar_panels.summed_gains, both[0])
    title = f"Mean rate per {study.unit}"
    yield weekly("rate_by_week", title, calendar_panels.mean_rates, *both)
    pools = ["resource"] * (study.occupancy["resource"].nunique() > 1)
    yield Chart(
        name="occupancy_by_date",
        title="Peak occupancy by date",
        panels=list(groups(study.occupancy, [*study.varying, *pools, "policy"])),
        draw=partial(calendar_panels.occupancy, study=study),
        x_label="",
        y_label="Units in use",
        scale=from_zero,
        names_policies=False,
        references=("actual bookings", "capacity"),
    )


def _pages(chart: Chart) -> Iterator[Chart]:
    if (count := len(chart.panels)) <= PANELS_PER_FIGURE:
        yield chart
        return
    pages = math.ceil(min(count, MAX_PANELS) / PANELS_PER_FIGURE)
    note = f" (the first {MAX_PANELS} of {count} panels)" if count > MAX_PANELS else ""
    for page in range(pages):
        yield replace(
            chart,
            name=f"{chart.name}-{page + 1}",
            title=f"{chart.title}, {page + 1} of {pages}{note}",
            panels=chart.panels[page * PANELS_PER_FIGURE : (page + 1) * PANELS_PER_FIGURE],
        )

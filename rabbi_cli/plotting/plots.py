"""Which figures a report gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rabbi_cli.plotting import calendar_panels, panels
from rabbi_cli.plotting.chart import PANELS_A_FIGURE, Chart, PlotSettings
from rabbi_cli.plotting.detail_charts import accepted_chart, stock_chart
from rabbi_cli.plotting.measure_charts import instance_chart, measure_chart, summary_chart, x_axes
from rabbi_cli.plotting.scales import Scale
from rabbi_cli.plotting.study import MEASURES, Study, groups

#: The most panels of a chart, over all its figures.
MOST_PANELS = 96
#: The most rows, over all panels, of the figure that has one for each instance.
_MOST_INSTANCE_ROWS = 100


class Charts(NamedTuple):
    """By the section of the page that shows them."""

    summary: list[Chart]
    results: list[Chart]
    details: list[Chart]


def report_charts(study: Study, settings: PlotSettings) -> Charts:
    """`settings.x` is a column of the study. Without one, each axis that varies gets figures."""
    if not study.policies:
        return Charts([], [], [])
    axes: list[str | None] = [settings.x] if settings.x else [*x_axes(study)] or [None]
    summary, results = [], list(_over_time(study))
    if study.many_instances:
        summary = [summary_chart(study, settings._replace(x=axes[0]))]
        if study.regret.groupby(study.varying).ngroups <= _MOST_INSTANCE_ROWS:
            results.append(instance_chart(study))
    for x in axes:
        results += [measure_chart(study, name, settings._replace(x=x)) for name in _measures(study)]
    details = [accepted_chart(study)] if len(study.types) else []
    # A calendar's figure of occupancy says more.
    details += [stock_chart(study)] if len(study.stock) and not len(study.weeks) else []
    sections = summary, results, details
    return Charts(*([page for chart in own for page in _pages(chart)] for own in sections))


def _measures(study: Study) -> list[str]:
    if len(study.weeks):
        return ["ratio", "reward"] if study.varying else []
    return [name for name in MEASURES if name != "gain" or study.regret["gain"].fillna(0).any()]


def _over_time(study: Study) -> Iterator[Chart]:
    has_gains = bool(set(study.baselines) & set(study.policies)) and len(study.policies) > 1
    gains = f"Gain over {study.baseline}, summed" if has_gains else None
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
    weeks, both = list(groups(study.weeks, study.varying)), ("hindsight", "the log itself")

    def weekly(name: str, title: str, draw: Callable[..., None], *references: str) -> Chart:
        draw, y_label = partial(draw, study=study), title.partition(", by")[0]
        return Chart(name, title, weeks, draw, "", y_label, references=references)

    title, from_zero = "Earned, by week of the start", Scale(includes=(0,))
    earned = weekly("reward_by_week", title, calendar_panels.weekly_rewards, *both)
    yield replace(earned, scale=from_zero)
    if gains:
        yield weekly("gain_by_week", gains, calendar_panels.summed_gains, both[0])
    title = f"Mean rate for one {study.unit}"
    yield weekly("rate_by_week", title, calendar_panels.mean_rates, *both)
    pools = ["resource"] * (study.occupancy["resource"].nunique() > 1)
    yield Chart(
        name="occupancy_by_date",
        title="The most in use, by date",
        panels=list(groups(study.occupancy, [*study.varying, *pools, "policy"])),
        draw=partial(calendar_panels.occupancy, study=study),
        x_label="",
        y_label="Units in use",
        scale=from_zero,
        names_policies=False,
        references=("the log itself", "capacity"),
    )


def _pages(chart: Chart) -> Iterator[Chart]:
    if (count := len(chart.panels)) <= PANELS_A_FIGURE:
        yield chart
        return
    pages = math.ceil(min(count, MOST_PANELS) / PANELS_A_FIGURE)
    note = f" (the first {MOST_PANELS} of {count} panels)" * (count > MOST_PANELS)
    for page in range(pages):
        yield replace(
            chart,
            name=f"{chart.name}-{page + 1}",
            title=f"{chart.title}, {page + 1} of {pages}{note}",
            panels=chart.panels[page * PANELS_A_FIGURE : (page + 1) * PANELS_A_FIGURE],
        )

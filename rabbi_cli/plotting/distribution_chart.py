"""The chart of the regret's cumulative distribution over the episodes."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.chart import Chart, PlotSettings
from rabbi_cli.plotting.chosen_cases import chosen_cases
from rabbi_cli.plotting.measure_charts import measure_label
from rabbi_cli.plotting.panels import draw_long_line
from rabbi_cli.plotting.scales import SHARES, distribution_scale
from rabbi_cli.plotting.study import Study, groups

#: The most panels in the chart: one row of them.
_MAX_PANELS = 3


def distribution_chart(study: Study, settings: PlotSettings) -> Chart:
    """Chart each policy's empirical distribution function of the regret, in a few cases."""
    cells = chosen_cases(study, study.regret, _MAX_PANELS)
    episodes = study.episodes.merge(cells[[*study.dimensions, "policy"]])
    panels = list(groups(episodes, study.varying))
    return Chart(
        name="distribution",
        title=f"Cumulative distribution of the regret over the {study.episode}s",
        panels=panels,
        draw=partial(_draw_distributions, study=study),
        x_label=measure_label(study, "regret"),
        y_label=f"{study.episode.title()}s with at most this regret",
        scale=distribution_scale([panel.rows for panel in panels], settings.log_along_x),
        is_cumulative=True,
    )


def _draw_distributions(axes: Axes, episodes: pd.DataFrame, study: Study) -> None:
    """Draw a step up for each episode, from 0 at the least regret to 1 at the worst."""
    for policy, rows in episodes.groupby("policy", sort=False):
        regrets = np.sort(rows["regret"].to_numpy(float))
        x = np.concatenate([regrets[:1], regrets])
        shares = np.arange(len(x)) / len(regrets)
        draw_long_line(axes, x, shares, study, policy, drawstyle="steps-post")
    SHARES.finish(axes.yaxis)

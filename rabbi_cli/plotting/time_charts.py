"""Charts of a real log over time: by episode, or by the dates of a calendar."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.chart import Chart
from rabbi_cli.plotting.panels import draw_long_line, line_style, name_positions
from rabbi_cli.plotting.scales import FROM_ZERO
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.style import ACTUAL_BOOKINGS, CAPACITY, REFERENCES
from rabbi_cli.plotting.ticks import set_date_ticks

#: The most episodes that an x axis names.
_MAX_NAMED_EPISODES = 6


def episode_charts(study: Study) -> list[Chart]:
    """Chart the gains and the rewards along a log's episodes."""
    panels = list(groups(study.episodes, study.varying))
    rewards = Chart(
        name="reward_by_episode",
        title="Reward by episode",
        panels=panels,
        draw=partial(_draw_episode_rewards, study=study),
        x_label="Episode",
        y_label="Reward",
    )
    if not _has_gains(study):
        return [rewards]
    gains = Chart(
        name="gain_by_episode",
        title=_gains_title(study),
        panels=panels,
        draw=partial(_draw_episode_gains, study=study),
        x_label="Episode",
        y_label=_gains_title(study),
    )
    return [gains, rewards]


def calendar_charts(study: Study) -> list[Chart]:
    """Chart a calendar's rewards, gains and rates by week, and its occupancy by date."""
    weekly_chart = partial(Chart, panels=list(groups(study.weeks, study.varying)), x_label="")
    rewards = weekly_chart(
        name="reward_by_week",
        title="Reward, by the week in which bookings start",
        draw=partial(_draw_weekly_rewards, study=study),
        y_label="Reward",
        scale=FROM_ZERO,
        references=(study.benchmark, ACTUAL_BOOKINGS),
    )
    gains = weekly_chart(
        name="gain_by_week",
        title=_gains_title(study),
        draw=partial(_draw_weekly_gains, study=study),
        y_label=_gains_title(study),
        references=(study.benchmark,),
    )
    rates_title = f"Mean rate per {study.unit}"
    rates = weekly_chart(
        name="rate_by_week",
        title=rates_title,
        draw=partial(_draw_weekly_rates, study=study),
        y_label=rates_title,
        references=(study.benchmark, ACTUAL_BOOKINGS),
    )
    weekly = [rewards, gains, rates] if _has_gains(study) else [rewards, rates]
    return [*weekly, _occupancy_chart(study)]


def _occupancy_chart(study: Study) -> Chart:
    has_pools = study.occupancy["resource"].nunique() > 1
    by = ["resource", "policy"] if has_pools else ["policy"]
    return Chart(
        name="occupancy_by_date",
        title="Peak occupancy by date",
        panels=list(groups(study.occupancy, [*study.varying, *by])),
        draw=partial(_draw_occupancy, study=study),
        x_label="",
        y_label="Units in use",
        scale=FROM_ZERO,
        names_policies=False,
        references=(ACTUAL_BOOKINGS, CAPACITY),
    )


def _has_gains(study: Study) -> bool:
    """Whether a baseline is shown, and another policy to compare with it."""
    shows_baseline = any(baseline in study.policies for baseline in study.baselines)
    return shows_baseline and len(study.policies) > 1


def _gains_title(study: Study) -> str:
    return f"Cumulative gain over {study.baseline}"


# Panels with episodes along the x axis.


def _draw_episode_rewards(axes: Axes, episodes: pd.DataFrame, study: Study) -> None:
    _draw_by_episode(axes, _rewards_by_episode(episodes), study)


def _draw_episode_gains(axes: Axes, episodes: pd.DataFrame, study: Study) -> None:
    rewards = _rewards_by_episode(episodes)
    baseline = study.baseline_of(episodes.iloc[0])
    gains = rewards.sub(rewards.get(baseline, np.nan), axis=0)
    _draw_by_episode(axes, gains.cumsum(), study)


def _rewards_by_episode(episodes: pd.DataFrame) -> pd.DataFrame:
    """[episodes, policies] the rewards, with the episodes in the log's order."""
    rewards = episodes.pivot(index="episode", columns="policy", values="reward")
    return rewards.loc[episodes["episode"].unique()]


def _draw_by_episode(axes: Axes, values: pd.DataFrame, study: Study) -> None:
    for policy in values:
        draw_long_line(axes, range(len(values)), values[policy].to_numpy(), study, policy)
    name_positions(axes, [str(episode) for episode in values.index], _MAX_NAMED_EPISODES)


# Panels with dates along the x axis.


def _draw_weekly_rewards(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    references = {study.benchmark: weeks["hindsight"], ACTUAL_BOOKINGS: weeks["log_reward"]}
    _draw_by_week(axes, weeks, study, weeks["reward"], references)


def _draw_weekly_gains(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    is_baseline = weeks["policy"] == study.baseline_of(weeks.iloc[0])
    baseline_rewards = weeks["episode"].map(weeks[is_baseline].set_index("episode")["reward"])

    def summed_gain(rewards: pd.Series) -> pd.Series:
        return (rewards - baseline_rewards).groupby(weeks["policy"]).cumsum()

    references = {study.benchmark: summed_gain(weeks["hindsight"])}
    _draw_by_week(axes, weeks, study, summed_gain(weeks["reward"]), references)


def _draw_weekly_rates(axes: Axes, weeks: pd.DataFrame, study: Study) -> None:
    """A rate is what the bookings pay, before any cost of overbooking is subtracted."""
    revenue = weeks["reward"] + weeks["overbooking_cost"]
    hindsight_revenue = weeks["hindsight"] + weeks["hindsight_overbooking_cost"]
    references = {
        study.benchmark: hindsight_revenue / weeks["hindsight_use"],
        ACTUAL_BOOKINGS: weeks["log_reward"] / weeks["log_use"],
    }
    _draw_by_week(axes, weeks, study, revenue / weeks["use"], references)


def _draw_by_week(
    axes: Axes,
    weeks: pd.DataFrame,
    study: Study,
    values: pd.Series,
    references: dict[str, pd.Series],
) -> None:
    """Draw the reference curves and each policy's values. All have a value for each row."""
    # The references are the same for all policies.
    is_first_policy = weeks["policy"] == weeks["policy"].iloc[0]
    dates = _as_dates(weeks["episode"][is_first_policy])
    # A line through one point would be invisible.
    marker = "_" if len(dates) == 1 else ""
    for name, reference in references.items():
        axes.plot(dates, reference[is_first_policy], marker=marker, **REFERENCES[name])
    for policy, rows in weeks.groupby("policy", sort=False):
        draw_long_line(axes, dates, values[rows.index], study, policy)
    set_date_ticks(axes.xaxis)


def _draw_occupancy(axes: Axes, occupancy: pd.DataFrame, study: Study) -> None:
    """Draw the occupancy of one pool under one policy."""
    dates = _as_dates(occupancy["date"])
    colour = line_style(study, occupancy["policy"].iloc[0])["color"]
    axes.plot(dates, occupancy["log_occupied"], **REFERENCES[ACTUAL_BOOKINGS])
    axes.plot(dates, occupancy["occupied"], color=colour, linewidth=0.9)
    axes.plot(dates, occupancy["capacity"], **REFERENCES[CAPACITY])
    set_date_ticks(axes.xaxis)


def _as_dates(texts: pd.Series) -> Any:
    return np.array(texts, "datetime64[D]")

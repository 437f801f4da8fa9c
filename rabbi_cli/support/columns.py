"""The columns of the result tables. The columns for a sweep's axes follow these."""

from collections.abc import Container

#: With the axes of the sweep, these identify a cell.
CELL_COLUMNS = ("instance", "scale", "horizon", "traces", "policy")
EPISODE_COLUMNS = (*CELL_COLUMNS, "episode", "requests", "served", "reward", "hindsight", "regret")
REGRET_COLUMNS = (
    *CELL_COLUMNS,
    "episodes",
    *("reward", "reward_low", "reward_high", "hindsight"),
    *("regret", "regret_low", "regret_high"),
    *("ratio", "ratio_low", "ratio_high"),
    *("gain", "gain_low", "gain_high"),
    *("fluid", "tuned"),
)
SLOPE_COLUMNS = ("instance", "traces", "policy", "slope", "slope_low", "slope_high")
#: No axis of a sweep may have one of these names. Any other column is renamed if an axis has its
#: name.
RESERVED = (*EPISODE_COLUMNS, *REGRET_COLUMNS, *SLOPE_COLUMNS)

TYPE_COLUMNS = (*CELL_COLUMNS, "type", "requests", "served", "reward")
STOCK_COLUMNS = (*CELL_COLUMNS, "resource", "period", "stock")
#: A calendar's totals for the requests of `arrivals.turned_away`. Older folders lack them.
TURNED_AWAY_TOTALS = (
    *("turned_away", "turned_away_reward", "turned_away_use"),
    *("estimated_reward", "hindsight_estimated_reward"),
)
#: A calendar's totals for each week, besides those in `EPISODE_COLUMNS`.
WEEK_TOTALS = (
    *("use", "overbooking_cost", "cancelled", "upgraded"),
    *("refused", "refused_full", "refused_reward", "refused_use"),
    *("hindsight_use", "hindsight_overbooking_cost", "log_reward", "log_use"),
    *TURNED_AWAY_TOTALS,
)
WEEK_COLUMNS = (*CELL_COLUMNS, "episode", *WEEK_TOTALS)
#: The most units in use on a date: with the policy, in hindsight, and with the actual bookings.
OCCUPANCY_PEAKS = ("occupied", "hindsight_occupied", "log_occupied")
OCCUPANCY_COLUMNS = (*CELL_COLUMNS, "resource", "date", "capacity", *OCCUPANCY_PEAKS)
#: The tables of a run besides `episodes` and `regret`. Only a run on a calendar has the last two.
DETAIL_TABLES = {
    "types": TYPE_COLUMNS,
    "stock": STOCK_COLUMNS,
    "weeks": WEEK_COLUMNS,
    "occupancy": OCCUPANCY_COLUMNS,
}
#: The columns of the detail tables that hold text, apart from `CELL_COLUMNS`.
TEXTS = ("type", "resource", "date")

GROWTH_COLUMNS = (*SLOPE_COLUMNS, "order")
RANKING_COLUMNS = (*CELL_COLUMNS, "gap", "gap_low", "gap_high", "may_be_best")
RISK_COLUMNS = (*CELL_COLUMNS, "median", "p90", "p99", "tail_mean", "worst", "worst_episode")
SUMMARY_COLUMNS = (
    *("scale", "traces", "policy", "instances"),
    *("ratio", "ratio_low", "ratio_high", "wins"),
)
#: The tables that `rabbi report` adds.
REPORT_TABLES = {
    "growth": GROWTH_COLUMNS,
    "ranking": RANKING_COLUMNS,
    "risk": RISK_COLUMNS,
    "summary": SUMMARY_COLUMNS,
}


def column_name(name: str, axes: Container[str]) -> str:
    """Return a column's name, with underscores appended if an axis of the sweep has that name."""
    while name in axes:
        name += "_"
    return name

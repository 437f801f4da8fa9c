"""The columns of the result tables. A sweep's axes come after them."""

from collections.abc import Mapping
from typing import Any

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
#: No axis of a sweep may have one of these names. All other columns give way to an axis.
RESERVED = (*EPISODE_COLUMNS, *REGRET_COLUMNS, *SLOPE_COLUMNS)

TYPE_COLUMNS = (*CELL_COLUMNS, "type", "requests", "served", "reward")
STOCK_COLUMNS = (*CELL_COLUMNS, "resource", "period", "stock")
WEEK_COLUMNS = (
    *(*CELL_COLUMNS, "episode", "use", "overbooking_cost", "cancelled", "upgraded"),
    *("refused", "refused_full", "refused_reward", "refused_use"),
    *("hindsight_use", "hindsight_overbooking_cost", "log_reward", "log_use"),
)
OCCUPANCY_COLUMNS = (
    *(*CELL_COLUMNS, "resource", "date", "capacity"),
    *("occupied", "hindsight_occupied", "log_occupied"),
)
#: The tables of a run besides `episodes` and `regret`. Only a calendar has the last two.
DETAIL_TABLES = {
    "types": TYPE_COLUMNS,
    "stock": STOCK_COLUMNS,
    "weeks": WEEK_COLUMNS,
    "occupancy": OCCUPANCY_COLUMNS,
}
#: Those of their own columns that hold text.
TEXTS = ("type", "resource", "date")

GROWTH_COLUMNS = (*SLOPE_COLUMNS, "order")
RANKING_COLUMNS = (*CELL_COLUMNS, "gap", "gap_low", "gap_high", "may_be_best")
SUMMARY_COLUMNS = (
    *("scale", "traces", "policy", "instances"),
    *("ratio", "ratio_low", "ratio_high", "wins"),
)
REPORT_TABLES = {"growth": GROWTH_COLUMNS, "ranking": RANKING_COLUMNS, "summary": SUMMARY_COLUMNS}


def column_name(name: str, run: Mapping[str, Any]) -> str:
    """A column gives way to an axis of the sweep that has its name."""
    while name in run["sweep"]:
        name += "_"
    return name

"""The columns of the result tables. A sweep's axes come after them."""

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
GROWTH_COLUMNS = ("instance", "traces", "policy", "slope", "slope_low", "slope_high")
